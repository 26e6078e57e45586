"""`zserver norms`: make and check norm tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from zserver.analysis.norm_kinds import KINDS, kind_named
from zserver.cli.cohorts import EyesClosed, EyesOpen, Mastoids, Where, cohort_option, tasks_of
from zserver.cli.options import GROUPS, EegFile, Jobs, Json, Scheduler, with_groups
from zserver.cli.output import print_json, print_table, progress, say, warn
from zserver.errors import ZServerError, check_choice
from zserver.settings import EYES, FILTERS, MONTAGES, InputOptions

if TYPE_CHECKING:
    from zserver.norms.gather import Gathered

app = typer.Typer(no_args_is_help=True, help="Make and check norm tables.")

Cohort = Annotated[Path, typer.Argument(metavar="COHORT", help="A cohort CSV file, or a BIDS folder.")]
TableOut = Annotated[Path, typer.Option("--out", metavar="FILE", help="The table to write (.npz).")]
KindName = Annotated[str, typer.Option("--kind", metavar="|".join(KINDS), help="The kind of scores.")]
Filter = Annotated[str, typer.Option(metavar="|".join(FILTERS), help="The band filters.")]


@dataclass(frozen=True)
class CohortFlags:
    """What `build` and `validate` share."""

    cohort: Cohort
    kind: KindName = "instantaneous"
    filter: Filter = FILTERS[0]
    montage: Annotated[
        list[str] | None, typer.Option(metavar="|".join(MONTAGES), help="Only these.", show_default="all")
    ] = None
    eyes_closed: EyesClosed = None
    eyes_open: EyesOpen = None
    where: Where = None
    mastoids: Mastoids = False
    amplifier: Annotated[
        list[str] | None,
        cohort_option(metavar="SITE=PROFILE", help="A site's profile from `zserver calibrate`."),
    ] = None
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where measured recordings are kept, to resume from.")
    ] = None
    jobs: Jobs = None
    scheduler: Scheduler = None


def build(
    flags: CohortFlags,
    out: TableOut,
    options: InputOptions,
    name: Annotated[str | None, typer.Option(help="Shown beside scores.", show_default="the file's")] = None,
    credit: Annotated[str, typer.Option(help="The data's sources and licences, kept in the table.")] = "",
    json: Json = False,
) -> None:
    """Build a table from healthy people's resting EEG. An interrupted build resumes."""
    from zserver.norms.build import build_table, trend_for
    from zserver.norms.table import save_table

    check_out(out, ".npz")
    gathered = _gather(flags, options)
    with progress("Fitting") as report:
        table = build_table(gathered, trend_for(flags.cohort), name or out.stem, credit, report)
    save_table(table, out)
    show(out, json=json)
    say(f"Wrote {out}; score with --norms. To check it, run `zserver norms validate` on the same cohort.")


def validate(
    flags: CohortFlags,
    options: InputOptions,
    out: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="A page of tables and plots.")] = None,
    folds: Annotated[
        int | None,
        typer.Option(help="Leave people out in this many groups.", show_default="singly, up to 100"),
    ] = None,
    json: Json = False,
) -> None:
    """Score each person, and each site, against norms fitted without them."""
    from zserver.norms.build import trend_for
    from zserver.norms.validation import cross_validate
    from zserver.norms.validation_page import COLUMNS, cells, write_page

    if out is not None:
        check_out(out, ".html")
    gathered = _gather(flags, options)
    with progress("Cross-validating") as report:
        trials = cross_validate(gathered, trend_for(flags.cohort), folds, report)
    if out is not None:
        write_page(out, gathered, trials)
        say(f"Wrote {out}.")
    if json:
        print_json({"trials": [trial.describe() for trial in trials], "left_out": gathered.left_out})
        return
    for trial in trials:
        print(f"\n{trial.title}")
        print_table(("Measure", *COLUMNS), ((m, *cells(trial.figures(m))) for m in trial.measures))
    _print_left_out(gathered.left_out)


def show(
    table: Annotated[Path | None, typer.Argument(metavar="[FILE]", show_default="the shipped table")] = None,
    kind: KindName = "instantaneous",
    filter: Filter = FILTERS[0],
    json: Json = False,
) -> None:
    """Say what a table holds, who stands behind it, and what was left out."""
    from zserver.norms.description import describe_table
    from zserver.norms.select import shipped_table

    check_choice("--filter", filter, FILTERS)
    about = describe_table(table or shipped_table(kind_named(kind), filter))
    if json:
        print_json(about)
        return
    what = "personal baseline" if about["baseline"] else f"{about['kind']} norms"
    print(f"{about['name']}: {what}" + (f", {about['filter']} filter" if about["filter"] else ""))
    print(f"SHA-256 {about['sha256']}\n")
    header = ("Eyes", "Montage", "Channels", "Scores", "People", "Measured at ages", "Thin at ages")
    print_table(header, map(_group_row, about["groups"]))
    if about["sites"]:
        print()
        sites = about["sites"].items()
        print_table(
            ("Site", "People", "Ages"),
            ((k, v["people"], "{:g} to {:g}".format(*v["ages"])) for k, v in sites),
        )
    for line in (about.get("credit"), *about.get("notes", ())):
        if line:
            print(f"\n{line}")
    _print_left_out(about.get("left_out", []))


def baseline(
    file: EegFile,
    out: TableOut,
    options: InputOptions,
    eyes: Annotated[str | None, typer.Option(metavar="|".join(EYES), help="The eyes condition.")] = None,
    montage: Annotated[
        str | None, typer.Option(metavar="|".join(MONTAGES), help="The montage.", show_default="as recorded")
    ] = None,
    filter: Filter = FILTERS[0],
    amplifier: Annotated[Path | None, typer.Option(help="A profile from `zserver calibrate`.")] = None,
    json: Json = False,
) -> None:
    """Make a personal table from a few minutes of one person's EEG, on any channels."""
    from zserver.acquisition.files import open_recording
    from zserver.engine.amplifier import load_equaliser
    from zserver.norms.build import build_baseline
    from zserver.norms.table import save_table

    check_out(out, ".npz")
    recording = open_recording(file, options)
    warn(recording.warnings)
    save_table(build_baseline(recording, out.stem, montage, eyes, filter, load_equaliser(amplifier)), out)
    show(out, json=json)
    say(f"Wrote {out}. With --norms, scores are relative to this recording and not to other people.")


def check_out(out: Path, suffix: str) -> None:
    """Before the long work, and so that a slip of the hand cannot replace a recording or the cohort file."""
    if out.is_dir() or (out.is_file() and out.suffix.lower() != suffix and out.stat().st_size):
        raise ZServerError(f"--out {out} exists and would be lost; give a file name that ends in {suffix}.")


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for item in given or ():
        if "=" not in item:
            raise ZServerError(f"{flag} is {item!r}; write it as NAME=VALUE.")
    return dict(item.split("=", 1) for item in given or ())


def _gather(flags: CohortFlags, options: InputOptions) -> "Gathered":
    from zserver.norms.cohort import CohortOptions, read_cohort
    from zserver.norms.gather import BuildOptions, gather

    tasks = tasks_of(flags.eyes_closed, flags.eyes_open)
    amplifiers = {site: Path(path) for site, path in _pairs("--amplifier", flags.amplifier).items()}
    members = read_cohort(
        flags.cohort, CohortOptions(tasks, flags.where or (), options.reference, amplifiers, flags.mastoids)
    )
    montages = tuple(flags.montage or ())
    how = BuildOptions(
        kind_named(flags.kind), flags.filter, montages, options, flags.cache, flags.jobs, flags.scheduler
    )
    with progress("Measuring recordings") as report:
        return gather(members, how, report)


def _group_row(group: dict[str, Any]) -> tuple[object, ...]:
    ages = (
        ", ".join(str(row["age"]) for row in group["coverage"] if row["status"] == status) or "-"
        for status in ("measured", "thin")
    )
    return (
        group["eyes"] or "any",
        group["montage"],
        len(group["channels"]),
        group["scores"],
        group["people"],
        *ages,
    )


def _print_left_out(left_out: list[dict[str, str]]) -> None:
    if left_out:
        print()
        print_table(("Left out", "Why"), ((item["file"], item["reason"]) for item in left_out))


GROUPS[CohortFlags] = CohortFlags
for command in (build, validate, show, baseline):
    app.command()(with_groups(command))
