"""`zserver score`."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from zserver.cli.offers import offer_better_norms
from zserver.cli.options import EegFile, Json, ProtocolName, check_not_input
from zserver.cli.output import print_json, progress, say, warn
from zserver.cli.wording import norms_in_words
from zserver.settings import InputOptions, Scoring


def score(
    file: EegFile,
    out: Annotated[Path, typer.Option(help="The .csv or .npz file to write.")],
    scoring: Scoring,
    options: InputOptions,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Scores to write; repeatable.",
            show_default="*, and the protocol's amplitudes",
        ),
    ] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Write a row every N samples at 128 Hz.")] = 16,
    protocol: ProtocolName = None,
    json: Json = False,
) -> None:
    """Run a recording through the live path and write its scores and rewards."""
    # Otherwise Python looks for garbage hundreds of times while it loads the libraries.
    gc.set_threshold(100_000)
    from zserver.acquisition.files import open_recording
    from zserver.analysis.score_file import score_file
    from zserver.feedback.protocol import load_protocol

    check_not_input(out, file, scoring.norms)
    recording, rule = open_recording(file, options), load_protocol(protocol)
    offer_better_norms(scoring, channels=recording.channels)
    with progress("Scoring") as advance:
        summary = score_file(recording, out, scoring, rule, select, every, advance)
    warn(summary["warnings"])
    say(norms_in_words(summary["norms"]))
    say(
        f"Wrote {out}: {summary['seconds']:.0f} s, {summary['valid_share']:.0%} valid, "
        f"{summary['reward_share']:.0%} rewarded."
    )
    if json:
        print_json(summary)
