"""`zserver sources`."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from zserver.cli.offers import offer_better_norms
from zserver.cli.options import EegFile, Json
from zserver.cli.output import print_json, print_table, say, warn
from zserver.cli.wording import norms_in_words
from zserver.errors import ZServerError
from zserver.settings import InputOptions, Scoring

_file = functools.partial(typer.Option, rich_help_panel="Files to write")


def sources(
    file: EegFile,
    options: InputOptions,
    scoring: Scoring,
    band: Annotated[str, typer.Option(help="A band's name, or a frequency from 1Hz to 30Hz.")] = "alpha",
    method: Annotated[str, typer.Option(metavar="eloreta|sloreta", help="The inverse.")] = "eloreta",
    root: Annotated[bool, typer.Option("--root", help="Give current density, not its square.")] = False,
    selections: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Analyse these spans: columns start and end, in seconds."),
    ] = None,
    out: Annotated[Path | None, _file(metavar="PAGE.html", help="Slices and tables.")] = None,
    nifti: Annotated[Path | None, _file(metavar="FILE.nii", help="The band's power map.")] = None,
    nifti_z: Annotated[Path | None, _file(metavar="FILE.nii", help="The band's Z map.")] = None,
    text: Annotated[Path | None, _file(metavar="FILE.tsv", help="Every voxel, band and frequency.")] = None,
    json: Json = False,
) -> None:
    """Estimate where in the cortex a band's activity arises. With --age and --eyes, give Z scores too."""
    from zserver.acquisition.files import open_recording
    from zserver.analysis.fft.selections import read_spans
    from zserver.analysis.sources.export import NIFTI_ENDINGS, check_ending, write_nifti, write_text
    from zserver.analysis.sources.maps import band_row, signal_problems, source_maps
    from zserver.analysis.sources.section import page
    from zserver.saving import atomic_write, saving_together

    row = band_row(band)
    # Before the long work, and so that a slip of the hand cannot replace a recording.
    for path, endings in (
        (out, (".html",)),
        (nifti, NIFTI_ENDINGS),
        (nifti_z, NIFTI_ENDINGS),
        (text, (".tsv", ".txt")),
    ):
        if path:
            check_ending(path, endings)
            if path.resolve() in (file.resolve(), selections and selections.resolve()):
                raise ZServerError(f"{path} is an input, and would be lost; give another name.")
    recording = open_recording(file, options)
    offer_better_norms(scoring, kind="voxel", channels=recording.channels)
    maps = source_maps(
        recording, scoring, method.lower(), root, read_spans(selections) if selections else None
    )
    summary = maps.summary(band)
    warnings = [*recording.warnings, *signal_problems(recording, maps.gain), *maps.warnings]
    if nifti_z and not summary["z_peak"]:
        raise ZServerError("--nifti-z needs voxel Z scores: give --age, --eyes and a band's name.")

    with saving_together():
        if out:
            html = page(maps, band, file.name, warnings)
            with atomic_write(out) as target:
                target.write(html.encode("utf-8"))
        if nifti:
            write_nifti(nifti, maps.voxels[row])
        if nifti_z:
            write_nifti(nifti_z, maps.voxel_z[row])
        if text:
            write_text(text, maps.columns())
    for path in filter(None, (out, nifti, nifti_z, text)):
        say(f"Wrote {path}.")

    norms = maps.describe_norm()
    about = {"method": maps.method, "unit": maps.unit, "clean_s": maps.clean_s, "norms": norms}
    if json:
        print_json(summary | about | {"warnings": warnings})
    else:
        _print_summary(summary | about)
        warn(warnings)


def _print_summary(summary: dict[str, Any]) -> None:
    print("{band} by {method} from {clean_s:.0f} s of EEG, in {unit}".format_map(summary))
    titles = {"peak": "Most power", "z_peak": "Largest Z", "ratio_peak": "Largest multiple of the norm"}
    for key, title in titles.items():
        if peak := summary[key]:
            place = ", ".join(f"{mm:g}" for mm in summary[f"{key}_mni"])
            print(
                f"{title}: {peak['area']}, {peak['hemisphere']} {peak['lobe']}, MNI {place} mm: {_cell(peak)}"
            )
    print("With 19 electrodes, a peak may lie 2 cm or more from its source.")
    if summary["norms"]:
        print(norms_in_words(summary["norms"]))
    print()
    areas = summary["areas"]
    numbers = dict.fromkeys(name[:-1] for name in areas)
    rows = ((n, areas[n + "L"]["lobe"], _cell(areas[n + "L"]), _cell(areas[n + "R"])) for n in numbers)
    print_table(("Area", "Lobe", "Left", "Right"), rows)


def _cell(score: dict[str, Any]) -> str:
    return f"{score['value']:.3g}" + (f" (Z {score['z']:+.1f})" if math.isfinite(score["z"]) else "")
