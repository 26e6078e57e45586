"""`zserver info`."""

from zserver.cli.options import EegFile, Json
from zserver.cli.output import print_json, print_table, warn
from zserver.settings import InputOptions


def info(file: EegFile, options: InputOptions, json: Json = False) -> None:
    """Show what a recording holds, as zserver reads it."""
    from zserver.acquisition.files import open_recording
    from zserver.acquisition.files.summary import summarise

    summary = summarise(open_recording(file, options))
    if json:
        print_json(summary)
        return
    facts = {
        "Length": f"{summary['samples']} samples at {summary['rate']:g} Hz, {summary['seconds']:.1f} s",
        "Unit": summary["unit_note"],
        "Reference": f"{summary['reference']}, {summary['reference_note']}",
        "Ears": ", ".join(summary["ears"]) or "none",
        "Left out": ", ".join(summary["left_out"]) or "nothing",
        "Annotations": len(summary["annotations"]),
    }
    print_table(["File", file.name], facts.items())
    print()
    spreads = ["missing" if sd is None else f"{sd:.3f}" for sd in summary["sd_uv"]]
    print_table(["Channel", "SD (µV)"], zip(summary["channels"], spreads, strict=True))
    warn(summary["warnings"])
