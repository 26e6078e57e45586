"""`zserver streams` and `zserver play`."""

import contextlib
import itertools
from typing import Annotated

import typer

from zserver.cli.options import EegFile, Json
from zserver.cli.output import print_json, print_table, say, warn
from zserver.settings import InputOptions
from zserver.sites import SITES


def streams(
    json: Json = False,
    wait: Annotated[float, typer.Option(min=0.1, max=60, metavar="SECONDS", help="How long to look.")] = 1.5,
) -> None:
    """List the LSL streams that could carry EEG."""
    from zserver.acquisition.discovery import WHAT_TO_CHECK, list_streams

    found = list_streams(wait)
    if not found:
        say(f"No stream was found. {WHAT_TO_CHECK}")
    if json:
        print_json(found)
    elif found:
        print_table(
            ("Name", "Type", "Hz", "Columns", "10-20 sites", "Reference", "Host", "Source id"),
            (
                (
                    stream["name"],
                    stream["type"],
                    f"{stream['rate']:g}",
                    stream["channel_count"],
                    len(set(stream["channels"]) & set(SITES)),
                    stream["reference"] or "",
                    stream["host"],
                    stream["source_id"],
                )
                for stream in found
            ),
        )
        warn(f"{stream['name']}: {stream['problem']}" for stream in found if stream["problem"])


def play(
    file: EegFile,
    options: InputOptions,
    name: Annotated[str | None, typer.Option(help="The stream's name.", show_default="the file's")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
) -> None:
    """Send a recording as an LSL stream in real time."""
    from zserver.acquisition import player
    from zserver.acquisition.files import open_recording
    from zserver.acquisition.outlet import Outlet

    recording = open_recording(file, options)
    warn(recording.warnings)
    name = file.stem if name is None else name
    passes = itertools.count() if loop else range(1)
    outlet = Outlet(name, recording.channels, recording.rate_hz, reference=recording.reference)
    say(f"Playing {len(recording.channels)} channels at {recording.rate_hz:g} Hz as {name!r}. Ctrl+C stops.")
    with outlet, contextlib.suppress(KeyboardInterrupt):
        player.play((chunk for _ in passes for chunk in recording.chunks()), outlet)
