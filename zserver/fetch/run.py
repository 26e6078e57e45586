"""A whole fetch: list the sets, summarise their recordings, fit the tables and install them."""

import errno
import os
import shutil
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from wakepy import keep as wakefulness

from zserver.errors import ZServerError
from zserver.fetch.catalogue import SETS, PublicSet
from zserver.fetch.openneuro import NoAnswer, OpenNeuro, Unavailable
from zserver.fetch.plan import DEFAULT_JOBS, TABLES_BYTES, Plan, disk_needed
from zserver.fetch.progress import (
    RESUMES,
    TICK_S,
    Progress,
    Stop,
    Tell,
    in_background,
    stoppable,
    with_trouble,
)
from zserver.fetch.sample import in_sample_order
from zserver.fetch.selection import Listing
from zserver.fetch.summarising import Summariser, offline, summary_keys
from zserver.fetch.tables import Cohort, fit_family, install
from zserver.fetch.work import check_disk, holding_work, kept_bytes
from zserver.norms.cache import Cache
from zserver.norms.table import load_description
from zserver.saving import check_writable
from zserver.sessions.named_files import NORMS
from zserver.wording import listed


class Fetched(NamedTuple):
    #: Among the data folder's norms.
    name: str
    #: Where the main table was written.
    tables: list[Path]
    people: int
    recordings: int
    left_out: list[dict[str, str]]
    warnings: list[str]
    notes: list[str]
    licence: str
    #: Of summaries, from which another fetch goes on.
    kept_bytes: int

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        return self._asdict() | {"tables": list(map(str, self.tables))}


def fetch_norms(
    plan: Plan,
    data_dir: Path,
    out: Path | None = None,
    *,
    cache: Path | None = None,
    jobs: int | None = None,
    keep: bool = False,
    progress: Tell | None = None,
    stop: Stop | None = None,
) -> Fetched:
    """Install a family of tables in the data folder's norms, and write it to `out` too.

    However it ends, the same call goes on from there. The summaries are kept for a larger fetch, unless the
    tables hold everybody and `keep` is false.
    """
    if jobs is not None and jobs < 1:
        raise ZServerError(f"`jobs` is {jobs}; give 1 or more.")
    if out is not None and (out.suffix != NORMS.suffix or out.is_dir()):
        raise ZServerError(f"`out` is {out}; give a file name that ends in {NORMS.suffix}.")
    jobs, tell = jobs or min(os.cpu_count() or 1, DEFAULT_JOBS), stoppable(progress, stop)
    folder = NORMS.folder_of(data_dir, None)
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        for place in (folder, *([out.parent] if out else [])):
            _check_place(place)
        with holding_work(cache) as work, wakefulness.running(on_fail="pass"):
            summaries = Cache(work / "summaries", compact=True)
            with closing(OpenNeuro()) as server:
                cohort = summarise_sets(plan, server, work, summaries, jobs, tell)
            main, warnings = fit_family(cohort, summaries, work / "tables", tell)
            tables = [folder / f"{cohort.name}{NORMS.suffix}", *([out] if out else [])]
            for table in tables:
                install(main, table)
            is_everybody = len(plan.sets) == len(SETS) and plan.sample is None and not cohort.left_out
            shutil.rmtree(work if is_everybody and not keep else main.parent, ignore_errors=True)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        raise ZServerError(
            f"The disk is full. Free some space, and try again. {RESUMES}", code="disk-full"
        ) from error
    about = load_description(tables[0])["provenance"]
    used = about["recordings"]
    warnings = [*_shortfalls(cohort, used), *warnings]
    people = len({one["person"] for one in used})
    return Fetched(
        cohort.name, tables, people, len(used), about["left_out"], warnings, about["notes"], plan.licence,
        kept_bytes(cache),
    )  # fmt: skip


def _check_place(folder: Path) -> None:
    """Now, and not after hours of work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)
    except OSError as error:
        raise ZServerError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from error
    check_disk(folder, TABLES_BYTES)


def summarise_sets(plan: Plan, server: OpenNeuro, work: Path, cache: Cache, jobs: int, tell: Tell) -> Cohort:
    listings, people, notes = {}, [], []
    for number, public_set in enumerate(plan.sets):
        set_id, listing = public_set.id, in_background(_list, server, public_set, work)
        while True:
            text = with_trouble(f"Listing the files of {set_id}.", server.trouble)
            tell(Progress("listing", number, len(plan.sets), text))
            if wait([listing], TICK_S).done:
                break
        listings[set_id] = listing.result()
        own, reasons = listings[set_id].people(work / set_id, plan.max_p_factor)
        people += own
        not_taken = listed(f"{count} for {why}" for why, count in reasons.items())
        notes.append(f"{set_id}: {public_set.note}" + (f" Not taken: {not_taken}." if reasons else ""))
    sample = in_sample_order(people)[: plan.sample]
    wanted = [one for person in sample for one in listings[person.set_id].wanted(person)]

    missing = []
    for one in wanted:
        tell(Progress("listing", len(plan.sets), len(plan.sets), "Checking what is already summarised."))
        if not all(map(cache.entry, summary_keys(one))):
            missing.append(one)
    check_disk(work, disk_needed(sum(one.size for one in missing), sum(len(one.tasks) for one in missing)))
    summariser = Summariser(server, listings, work, cache, wanted)
    summariser.run(missing, jobs, tell)
    lost = {one.key: {"file": one.name, "reason": reason} for one, reason in summariser.lost}
    left_out = [lost[one.key] for one in wanted if one.key in lost]
    return Cohort(plan, [one for one in wanted if one.key not in lost], left_out, notes)


def _list(server: OpenNeuro, public_set: PublicSet, work: Path) -> Listing:
    try:
        listing = Listing(public_set, server.files(public_set.id, public_set.version))
        server.download(listing.participants, work / public_set.id)
    except NoAnswer as error:
        raise offline(error) from error
    except Unavailable as error:
        raise ZServerError(
            f"OpenNeuro does not give {public_set.id}, version {public_set.version}: {error}. "
            "Leave out that set, or try again with a newer zserver."
        ) from error
    return listing


def _shortfalls(cohort: Cohort, used: Sequence[dict[str, Any]]) -> list[str]:
    warnings = [f"{one['file']} is left out: {one['reason'].rstrip('.')}." for one in cohort.left_out]
    passed = Counter(one["site"] for one in used)
    fetched = Counter(one.person.set_id for one in cohort.recordings for _ in one.tasks)
    return warnings + [
        f"Only {passed[set_id]} of the {count} recordings of {set_id} passed the screening."
        for set_id, count in fetched.items()
        if 2 * passed[set_id] < count
    ]
