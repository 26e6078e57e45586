"""The `zserver` command: its list of subcommands, and how failures are shown."""

import atexit
import gc
import sys
from collections.abc import Callable
from typing import Annotated

import typer
from typer.main import get_command

from zserver.cli import (
    assessment,
    bench,
    doctor,
    fetch,
    info,
    norms,
    records,
    score,
    serve,
    sessions,
    sources,
    spectra,
    start,
    streams,
)
from zserver.cli.options import with_groups
from zserver.cli.output import say
from zserver.cli.windows import prepare_output, with_paths_expanded
from zserver.cli.wording import REMEDIES
from zserver.errors import ZServerError
from zserver.native import dll_failure
from zserver.version import __version__

_SHELL_EXPANDS_NOTHING = sys.platform == "win32"

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Real-time Z-score EEG biofeedback. Not a medical device."""
    if version:
        print(__version__)
        raise typer.Exit


_PANELS: dict[str, list[Callable[..., None]]] = {
    "Training": [start.start, serve.demo, serve.serve, streams.streams, streams.play],
    "Records": [records.backup, records.restore],
    "Recordings": [info.info, score.score, assessment.report, assessment.compare, assessment.batch],
    "Further analyses": [sources.sources, spectra.steady_state, spectra.hms],
    "Norms and equipment": [spectra.calibrate, bench.bench, doctor.doctor],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(with_groups(command))
app.add_typer(sessions.app, name="sessions", rich_help_panel="Training")
norms.app.command()(fetch.fetch)
app.add_typer(norms.app, name="norms", rich_help_panel="Norms and equipment")


def main() -> None:
    # Python's last garbage collections would walk through all of numba and SciPy, for over half a second.
    atexit.register(gc.freeze)
    prepare_output()
    words = sys.argv[1:]
    if _SHELL_EXPANDS_NOTHING:
        words = list(with_paths_expanded(words, get_command(app)))
    try:
        # typer leaves the words alone only if it is given them.
        app(words, prog_name="zserver")
    except ZServerError as error:
        say(f"Error: {error} {REMEDIES.get(error.code, '')}".rstrip())
        sys.exit(1)
    except Exception as error:
        if not (message := dll_failure(error) or (isinstance(error, OSError) and _file_failure(error))):
            raise
        say(f"Error: {message}")
        sys.exit(1)


def _file_failure(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    # On Windows a file that is open elsewhere gives the same error as one that is forbidden.
    held = " Close any program that has it open." if isinstance(error, PermissionError) else ""
    return f"{place}{error.strerror or error}.{held} Check the path, its permissions and the free space."
