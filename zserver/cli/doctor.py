"""`zserver doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from zserver.cli.assessment import check_suffix
from zserver.cli.options import DataDir, Json
from zserver.cli.output import print_json, say, write_page
from zserver.cli.serve import PORT


def doctor(
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save the report, as text or as .json.")
    ] = None,
    data_dir: DataDir = None,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The server's port.")] = PORT,
) -> None:
    """Check LSL, streams, ports, disk and speed. The report holds no personal data."""
    from json import dumps

    from zserver.doctor.run import check_up
    from zserver.folders import default_data_dir

    check_suffix(out, ".txt", ".json", ".md", ".log")
    say("Checking. This takes some seconds, or a minute if the engine has yet to be compiled.")
    result = check_up(data_dir or default_data_dir(), port)
    if json:
        print_json(result)
    else:
        print(result["report"], end="")
    if out:
        write_page(out, dumps(result, indent=1) if out.suffix.lower() == ".json" else result["report"])
    if result["status"] == "problem":
        raise typer.Exit(1)
