"""The `zserver` command: its list of subcommands, and how failures are shown."""

import sys
from typing import Annotated

import typer

from zserver.cli import assessment, bench, info, norms, score, serve, sessions, sources, spectra, streams
from zserver.cli.options import with_groups
from zserver.cli.output import say
from zserver.errors import ZServerError
from zserver.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Real-time Z-score EEG biofeedback. Not a medical device."""
    if version:
        print(__version__)
        raise typer.Exit


# Commands
app.command("bench")(bench.bench)
app.command("demo")(serve.demo)
app.command("serve")(with_groups(serve.serve))
app.command("score")(with_groups(score.score))
app.command("report")(with_groups(assessment.report))
app.command("compare")(with_groups(assessment.compare))
app.command("batch")(with_groups(assessment.batch))
app.command("steady-state")(with_groups(spectra.steady_state))
app.command("hms")(with_groups(spectra.hms))
app.command("calibrate")(with_groups(spectra.calibrate))
app.add_typer(norms.app, name="norms")
app.add_typer(sessions.app, name="sessions")
app.command("info")(with_groups(info.info))
app.command("streams")(streams.streams)
app.command("play")(with_groups(streams.play))
app.command("sources")(with_groups(sources.sources))


def main() -> None:
    try:
        app(prog_name="zserver")
    except ZServerError as error:
        say(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        place = f" {error.filename}:" if error.filename else ""
        say(f"Error:{place} {error.strerror or error}. Check the path, its permissions and the free space.")
        sys.exit(1)
