"""`zserver norms fetch`: norms from public sets. No other command goes online."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zserver.cli.options import DataDir, Json
from zserver.cli.output import print_json, print_table, say, warn
from zserver.errors import ZServerError
from zserver.fetch.catalogue import MAX_P_FACTOR, list_sets

if TYPE_CHECKING:
    from zserver.fetch.progress import Progress, Tell

#: Without a terminal, a stage's progress is printed in this many steps.
_PRINTED_STEPS = 50


def fetch(
    sets: Annotated[
        list[str] | None, typer.Argument(metavar="SET...", help="Ids from --list, or all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tables here too (.npz, and six beside it).")
    ] = None,
    show_list: Annotated[bool, typer.Option("--list", help="List the sets, without going online.")] = False,
    people: Annotated[
        int | None, typer.Option(metavar="N", help="A sample balanced by age.", show_default="everybody")
    ] = None,
    max_p_factor: Annotated[
        float, typer.Option(help="Leave out children whose score of psychiatric symptoms is higher.")
    ] = MAX_P_FACTOR,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before downloading.")] = False,
    data_dir: DataDir = None,
    cache: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where downloads and summaries are kept, to resume from."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep the summaries even once everybody is in.")
    ] = False,
    clear: Annotated[bool, typer.Option("--clear", help="Delete the summaries. The tables stay.")] = False,
    jobs: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="one a core, up to 4")
    ] = None,
    json: Json = False,
) -> None:
    """Download public resting EEG from OpenNeuro, and build norms for ages 5 to 71. It resumes."""
    from zserver.fetch.plan import plan_fetch, size_text
    from zserver.fetch.work import clear_work, kept_bytes
    from zserver.folders import default_data_dir

    if show_list:
        _print_sets(json)
        return
    if clear:
        if sets:
            raise ZServerError("--clear deletes the summaries and fetches nothing; give it without a set.")
        freed = kept_bytes(cache)
        clear_work(cache)
        say(f"Deleted {size_text(freed)} of summaries and downloads.")
        if json:
            print_json({"freed_bytes": freed})
        return

    plan = plan_fetch(sets or (), people, max_p_factor)
    say("\n\n".join(plan.statement()) + "\n")
    if kept := kept_bytes(cache):
        say(f"An earlier fetch left {size_text(kept)} of work. What it summarised is not downloaded again.\n")
    if not yes and sys.stdin and sys.stdin.isatty() and not typer.confirm("Download?", err=True):
        raise ZServerError("Nothing was downloaded. For a smaller download, give --people, such as 120.")

    from zserver.fetch.progress import RESUMES
    from zserver.fetch.run import fetch_norms

    try:
        with _shown_progress() as tell:
            fetched = fetch_norms(
                plan, data_dir or default_data_dir(), out, cache=cache, jobs=jobs, keep=keep, progress=tell
            )
    except KeyboardInterrupt:
        raise ZServerError(f"The fetch was stopped. {RESUMES}") from None
    warn(fetched.warnings)
    if json:
        print_json(fetched.describe())
    else:
        print(f"{fetched.name}: {fetched.people} people are in the tables.", *fetched.notes, sep="\n\n")
    say(f"\nWrote {' and '.join(map(str, fetched.tables))}, with the other kinds of table beside.")
    say(
        "The console now offers them, and so does --norms. `zserver norms show FILE` lists what was left out."
    )
    if fetched.kept_bytes:
        say(
            f"{size_text(fetched.kept_bytes)} of summaries are kept for a larger fetch; --clear deletes them."
        )


def _print_sets(json: bool) -> None:
    from zserver.fetch.plan import size_text

    if json:
        print_json(list_sets())
        return
    rows = (
        (one["id"], one["name"], one["people"], "{} to {}".format(*one["ages"]), ", ".join(one["eyes"]),
         size_text(one["bytes"]), one["licence"])
        for one in list_sets()
    )  # fmt: skip
    print_table(("Set", "Name", "People", "Ages", "Eyes", "Size", "Licence"), rows)


@contextmanager
def _shown_progress() -> Iterator["Tell"]:
    """A bar for each stage on a terminal. A log gets lines, since a bar would only show at the end."""
    from rich import progress as rich
    from rich.console import Console

    console, printed, tasks = Console(stderr=True), set(), {}
    columns = (
        rich.BarColumn(),
        rich.TimeRemainingColumn(),
        rich.TextColumn("{task.description}", markup=False),
    )
    bars = rich.Progress(*columns, console=console, redirect_stdout=False, speed_estimate_period=600)

    def draw(now: "Progress") -> None:
        if now.stage not in tasks:
            tasks[now.stage] = bars.add_task("", total=now.total)
        bars.update(tasks[now.stage], completed=now.done, description=now.text)

    def log(now: "Progress") -> None:
        if (step := (now.stage, int(now.done) * _PRINTED_STEPS // max(now.total, 1))) not in printed:
            printed.add(step)
            say(now.text)

    with bars if console.is_terminal else nullcontext():
        yield draw if console.is_terminal else log
