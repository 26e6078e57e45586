"""`zserver report`, `zserver compare` and `zserver batch`."""

import functools
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zserver.cli.cohorts import EyesClosed, EyesOpen, Mastoids, Where, tasks_of
from zserver.cli.offers import offer_better_norms
from zserver.cli.options import GROUPS, EegFile, Jobs, Json, Scheduler, check_not_input
from zserver.cli.output import print_json, print_table, progress, say, warn
from zserver.cli.wording import norms_in_words
from zserver.errors import ZServerError, check_choice
from zserver.functions import functions
from zserver.saving import atomic_write, saving_together
from zserver.settings import EYES, MONTAGES, InputOptions, Scoring

if TYPE_CHECKING:
    from zserver.analysis.comparison.batch import Method
    from zserver.analysis.comparison.files import Analysis

_fft = functools.partial(typer.Option, rich_help_panel="FFT")
_maps = functools.partial(typer.Option, rich_help_panel="Maps")
_voxels = functools.partial(typer.Option, rich_help_panel="Sources")

Sources = Annotated[bool, _voxels("--sources", help="Voxels instead of the scalp.")]
Inverse = Annotated[str, _voxels("--method", metavar="eloreta|sloreta", help="The inverse.")]
Root = Annotated[bool, _voxels("--root", help="Current density instead of its square.")]
Bins = Annotated[bool, typer.Option("--bins", help="Each 0.5 Hz bin instead of each band.")]

_NO_NORMS = (
    "A comparison uses no norms, so of the scoring options only --montage, --amplifier and --artifacts "
    "count. To choose a cohort's rows by --eyes, use `zserver batch`."
)


@dataclass(frozen=True)
class FftFlags:
    selections: Annotated[
        Path | None, _fft(metavar="FILE", help="A table of start and end seconds.", show_default="automatic")
    ] = None
    annotation: Annotated[str | None, _fft(metavar="TEXT", help="Select the annotations with this text.")] = (
        None
    )
    overlap: Annotated[
        bool, _fft("--overlap/--successive", help="Epochs overlap by 75 %, or not at all.")
    ] = True
    splice_correction: Annotated[bool, _fft(help="Align the joints and filter from 1 to 40 Hz.")] = True

    def method(self, scoring: Scoring, options: InputOptions) -> "Method":
        from zserver.analysis.comparison.batch import Method
        from zserver.analysis.fft.selections import Choice, read_spans
        from zserver.analysis.fft.spectra import FftOptions

        choice = Choice(None if self.selections is None else read_spans(self.selections), self.annotation)
        return Method(scoring, options, choice, FftOptions(self.overlap, self.splice_correction))


GROUPS[FftFlags] = FftFlags


def report(
    file: EegFile,
    scoring: Scoring,
    options: InputOptions,
    flags: FftFlags,
    out: Annotated[
        Path | None, typer.Option(metavar="REPORT.html", help="Tables and a protocol go beside it.")
    ] = None,
    sites: Annotated[
        str | None, typer.Option(metavar="P4,C4", help="Suggest a protocol within these.")
    ] = None,
    live_norms: Annotated[
        Path | None,
        typer.Option(
            help="Instantaneous norms; --norms is the FFT table.", show_default="its family's, or shipped"
        ),
    ] = None,
    analysis: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Also save an analysis file.")
    ] = None,
    json: Json = False,
    person: Annotated[str, typer.Option(metavar="NAME", help="For the report's heading.")] = "",
    practitioner: Annotated[str, typer.Option(metavar="NAME", help="For the report's heading.")] = "",
    complaint: Annotated[
        list[str] | None,
        typer.Option(metavar="FUNCTION", help="Such as attention, worst first; repeatable."),
    ] = None,
) -> None:
    """Assess a recording with FFT Z scores, and suggest a protocol. It diagnoses nothing."""
    if out is None and not json:
        raise ZServerError("Say where the report goes, with --out REPORT.html.")
    check_suffix(out, ".html", ".htm")
    _check_analysis_out("--analysis", analysis)
    complaints = tuple(complaint or ())
    for name in complaints:
        check_choice("--complaint", name, functions())

    from zserver.acquisition.files import open_recording
    from zserver.analysis.assessment.assess import AssessmentOptions, assess
    from zserver.analysis.assessment.heading import Heading
    from zserver.analysis.assessment.report import (
        companions,
        further_sections,
        set_aside_protocol,
        write_report,
    )
    from zserver.analysis.comparison.files import save_analysis

    for path in (out, *companions(out).values()) if out else ():
        check_not_input(path, file, flags.selections)
    method, recording = flags.method(scoring, options), open_recording(file, options)
    offer_better_norms(scoring, kind="fft", channels=recording.channels)
    named = None if sites is None else tuple(site.strip() for site in sites.split(","))
    assessment = assess(
        recording, scoring, AssessmentOptions(method.choice, method.fft, named, live_norms, complaints)
    )
    sections, summary = further_sections(recording, scoring, assessment), assessment.summary()
    with saving_together():
        if out and (kept := set_aside_protocol(assessment, out)):
            say(f"The earlier protocol is kept as {kept}.")
        heading = Heading(person, taken=datetime.now().isoformat(), practitioner=practitioner)
        written = write_report(assessment, sections, out, heading) if out else []
        if analysis:
            save_analysis(assessment.analysis(), analysis)
            written.append(analysis)
    warn(assessment.warnings)
    say(norms_in_words(summary["norms"]))
    if written:
        say(f"Wrote {', '.join(map(str, written))}.")
    if json:
        scores = {one.score.id: one.describe() for one in assessment.scores}
        bins = {one.score.id: {"value": one.value, "z": one.z, "basis": one.basis} for one in assessment.bins}
        print_json(
            summary
            | {"scores": scores, "bins": bins}
            | {name: about for name, (_, about) in sections.items()}
        )
        return
    print(summary["suggestion"]["text"])
    print(summary["distance"]["text"])
    print(
        "{beyond} of {scores} scores are beyond 2 SD; chance gives {expected:.0f}.".format(
            **summary["chance"]
        )
    )
    rows = ((d["id"], f"{d['z']:+.1f}", "yes" if d["reliable"] else "no") for d in summary["deviations"][:10])
    print_table(("Score", "Z", "Reliable"), rows)
    if out and assessment.protocol:
        say(f"Review {companions(out)['protocol']}, then train it with `zserver serve --protocol`.")
    else:
        say("No protocol is suggested.")


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="A recording, analysis file, group file or folder.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another of the same kind. Differences are A - B.")],
    scoring: Scoring,
    options: InputOptions,
    flags: FftFlags,
    test: Annotated[
        str, typer.Option(metavar="welch|paired|anova|rm-anova|correlation", help="The test.")
    ] = "welch",
    select: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Planned comparisons; repeatable.")
    ] = None,
    correction: Annotated[str, typer.Option(metavar="fdr|none", help="none needs --select.")] = "fdr",
    bins: Bins = False,
    out: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Maps; a table goes beside them.")
    ] = None,
    show: Annotated[
        str, _maps(metavar="difference|percent|statistic", help="What is drawn beside p.")
    ] = "difference",
    map_scale: Annotated[
        str, _maps(metavar="change|map|global|manual", help="The colours' range.")
    ] = "change",
    limit: Annotated[float | None, _maps(help="Where the colours end, by hand.")] = None,
    sources: Sources = False,
    method: Inverse = "eloreta",
    root: Root = False,
    nifti: Annotated[Path | None, _voxels(metavar="DIR", help="Write the voxel maps as NIfTI.")] = None,
    json: Json = False,
) -> None:
    """Test what differs between two recordings or two groups. No norms are used."""
    from zserver.analysis.comparison import compare as statistics
    from zserver.analysis.comparison.output import MapStyle, comparison_page, comparison_table, write_volumes

    plan = statistics.Plan(
        test, tuple(select or ()) or None, correction, bins, method if sources else None, root
    )
    style = MapStyle(map_scale, limit, show)
    if nifti and not sources:
        raise ZServerError("--nifti writes voxels; add --sources.")
    check_suffix(out, ".html", ".htm", ".tsv")
    for path in (out, out.with_suffix(".tsv")) if out else ():
        check_not_input(path, a, b, flags.selections)
    if scoring != Scoring(montage=scoring.montage, amplifier=scoring.amplifier, artifacts=scoring.artifacts):
        warn([_NO_NORMS])
    how = flags.method(scoring, options)
    comparison = statistics.compare(_side(a, how), _side(b, how), plan)
    with saving_together():
        if out:
            contents = {out.with_suffix(".tsv"): comparison_table(comparison)}
            if out.suffix.lower() != ".tsv":
                contents[out] = comparison_page(comparison, style).encode("utf-8")
            for path, content in contents.items():
                with atomic_write(path) as file:
                    file.write(content)
        if nifti:
            write_volumes(comparison, nifti)
    if out:
        say(f"Wrote {', '.join(map(str, contents))}.")
    warn(comparison.warnings)
    summary = comparison.summary()
    if json:
        print_json(summary | {"scores": comparison.rows()})
        return
    print(summary["text"])
    print(
        f"{summary['below_alpha']} of {summary['tested']} scores have p < 0.05; chance gives about "
        f"{summary['expected']:.0f}."
        + (f" {summary['discoveries']} remain after correction." * (correction == "fdr"))
    )
    names = ("a", "b", "difference", "p", "p_corrected")
    rows = ((row["id"], *(f"{row[name]:.3g}" for name in names)) for row in summary["largest"][:10])
    print_table(("Score", "A", "B", "A - B", "p", "Corrected"), rows)


def batch(
    recordings: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER_OR_CSV",
            help="A folder, a BIDS folder, a table with a file column, or one recording.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="GROUP.npz", help="The group file; its means go beside it.")],
    options: InputOptions,
    flags: FftFlags,
    where: Where = None,
    eyes: Annotated[
        str | None, typer.Option(metavar="|".join(EYES), help="Only this eyes condition.")
    ] = None,
    montage: Annotated[str, typer.Option(metavar="|".join(MONTAGES), help="The montage.")] = MONTAGES[0],
    amplifier: Annotated[Path | None, typer.Option(help="A profile from `zserver calibrate`.")] = None,
    bins: Bins = False,
    sources: Sources = False,
    method: Inverse = "eloreta",
    root: Root = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
    eyes_closed: EyesClosed = None,
    eyes_open: EyesOpen = None,
    mastoids: Mastoids = False,
) -> None:
    """Analyse many recordings into a file each and a group file, for `zserver compare`."""
    from zserver.analysis.comparison.batch import Entry, analysis_of, is_cohort, list_entries, run_batch
    from zserver.analysis.comparison.compare import Plan
    from zserver.analysis.comparison.files import save_analysis
    from zserver.analysis.comparison.output import group_table

    _check_analysis_out("--out", out)
    plan = Plan(bins=bins, sources=method if sources else None, root=root)
    how = replace(flags.method(Scoring(montage=montage, amplifier=amplifier), options), mastoids=mastoids)
    tasks = tasks_of(eyes_closed, eyes_open)
    if not is_cohort(recordings) and not (where or eyes or tasks):
        analysis = analysis_of(Entry(recordings, recordings.stem, how))
        save_analysis(analysis, out)
        warn(analysis.warnings)
        say(f"Wrote {out}.")
        if json:
            print_json({"people": [], "failed": [], "warnings": analysis.warnings})
        return
    folder, means = out.with_name(f"{out.stem}-recordings"), out.with_name(f"{out.stem}-means.tsv")
    with saving_together():
        with progress("Analysing") as advance:
            group, failed = run_batch(
                out.stem, list_entries(recordings, how, where, tasks, eyes), folder, jobs, scheduler, advance
            )
        save_analysis(group, out)
        with atomic_write(means) as file:
            file.write(group_table(group, plan))
    warn(group.warnings)
    say(f"Wrote {out}, {means} and {folder}: {len(group.people)} analysed, {len(failed)} left out.")
    if json:
        print_json({"people": group.people, "failed": failed, "warnings": group.warnings})


def _side(path: Path, method: "Method") -> "Analysis":
    from zserver.analysis.comparison.batch import Entry, analysis_of, is_cohort, list_entries, run_batch

    if not is_cohort(path):
        return analysis_of(Entry(path, path.stem, method))
    with progress("Analysing") as advance:
        return run_batch(path.resolve().name, list_entries(path, method), report=advance).group


def check_suffix(out: Path | None, *suffixes: str) -> None:
    """So that a slip of the hand cannot replace a file of another kind."""
    if out and out.suffix.lower() not in suffixes:
        raise ZServerError(f"--out is {out}; give a file name that ends in {' or '.join(suffixes)}.")


def _check_analysis_out(flag: str, path: Path | None) -> None:
    """Before the long work, and so that a slip of the hand cannot replace a recording or a norm table."""
    from zserver.analysis.comparison.files import is_analysis_file

    if path is not None and path.exists() and path.stat().st_size and not is_analysis_file(path):
        raise ZServerError(
            f"{flag} {path} exists and is not an analysis file; give another name, such as group.npz."
        )
