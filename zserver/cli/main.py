"""The `zserver` command: its list of subcommands, and how failures are shown."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from zserver.cli import (
    assessment,
    bench,
    fetch,
    info,
    norms,
    records,
    score,
    serve,
    sessions,
    sources,
    spectra,
    streams,
)
from zserver.cli.options import with_groups
from zserver.cli.output import say
from zserver.cli.wording import REMEDIES
from zserver.errors import ZServerError
from zserver.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Real-time Z-score EEG biofeedback. Not a medical device."""
    if version:
        print(__version__)
        raise typer.Exit


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Training": [serve.demo, serve.serve, streams.streams, streams.play],
    "Records": [records.backup, records.restore],
    "Recordings": [info.info, score.score, assessment.report, assessment.compare, assessment.batch],
    "Further analyses": [sources.sources, spectra.steady_state, spectra.hms],
    "Norms and equipment": [spectra.calibrate, bench.bench],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(with_groups(command))
app.add_typer(sessions.app, name="sessions", rich_help_panel="Training")
norms.app.command()(fetch.fetch)
app.add_typer(norms.app, name="norms", rich_help_panel="Norms and equipment")


def main() -> None:
    try:
        app(prog_name="zserver")
    except ZServerError as error:
        say(f"Error: {error} {REMEDIES.get(error.code, '')}".rstrip())
        sys.exit(1)
    except OSError as error:
        place = f" {error.filename}:" if error.filename else ""
        say(f"Error:{place} {error.strerror or error}. Check the path, its permissions and the free space.")
        sys.exit(1)
