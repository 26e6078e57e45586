"""Download, check, summarise and delete: a few recordings at a time, so that the disk never fills."""

import shutil
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zserver.acquisition.labels import LINKED_EARS
from zserver.analysis.norm_kinds import family_kinds
from zserver.errors import ZServerError
from zserver.fetch import plan
from zserver.fetch.catalogue import SETS
from zserver.fetch.openneuro import NoAnswer, OpenNeuro, Unavailable, bytes_received
from zserver.fetch.progress import RESUMES, TICK_S, Progress, Tell, in_background, with_trouble
from zserver.fetch.selection import PARTICIPANTS, Listing, Wanted
from zserver.live.worker import new_pool
from zserver.norms.cache import Cache
from zserver.norms.cohort import CohortOptions, read_cohort
from zserver.norms.measuring import Measured, Task, measure_all
from zserver.settings import InputOptions

#: Recordings that are downloaded beyond those being summarised, so that neither waits for the other.
AHEAD = 3
#: Once more than this share of a set's recordings is lost, and more than this many, the fetch stops.
MAX_LOST_SHARE, FEW_LOST = 0.1, 2


def summary_keys(wanted: Wanted) -> Iterator[str]:
    for eyes in wanted.tasks:
        yield from (wanted.summary_key(eyes, kind, filter) for kind, filter in family_kinds())


def summarise_recording(wanted: Wanted, root: Path) -> list[Measured] | str:
    """In the order of `summary_keys`, or why it cannot be read. `root` holds just this recording."""
    mastoids = SETS[wanted.person.set_id].mastoids
    summaries: list[Measured] = []
    for eyes, task in wanted.tasks.items():
        try:
            member = read_cohort(root, CohortOptions({task: eyes}, mastoids=mastoids))[0]
        except ZServerError as error:
            return str(error).replace(str(root), root.name)
        tasks = []
        for kind, filter in family_kinds():
            montages = tuple(montage for montage in kind.montages if mastoids or montage != LINKED_EARS)
            tasks.append(Task(member, kind, filter, montages, InputOptions(), None))
        if isinstance(measured := measure_all(tasks), str):
            return measured
        summaries += measured
    return summaries


class Summariser:
    def __init__(
        self,
        server: OpenNeuro,
        listings: Mapping[str, Listing],
        work: Path,
        cache: Cache,
        wanted: Sequence[Wanted],
    ) -> None:
        self._server, self._listings, self._work, self._cache = server, listings, work, cache
        self._wanted, self._downloads = wanted, work / "downloads"
        #: Why each recording that could not be had, or read, is left out.
        self.lost: list[tuple[Wanted, str]] = []

    def run(self, missing: Sequence[Wanted], jobs: int, tell: Tell) -> None:
        """Put the summaries of these in the cache."""
        begun = self._keep_only(missing)
        waiting = deque(sorted(missing, key=lambda one: one.key not in begun))
        downloading: dict[Future[Any], Wanted] = {}
        computing: dict[Future[Any], Wanted] = {}
        ready: deque[Wanted] = deque()
        with _workers(jobs) as workers:
            while (held := [*downloading.values(), *ready, *computing.values()]) or waiting:
                if waiting and _has_room(held, waiting[0], jobs):
                    downloading[in_background(self._download, waiting[0])] = waiting[0]
                    waiting.popleft()
                    continue
                # A pool's own queue is kept empty, since what is in it cannot be called back.
                while ready and len(computing) < jobs:
                    one = ready.popleft()
                    computing[workers.submit(summarise_recording, one, self._root(one))] = one
                tell(self._progress(waiting, held))
                for future in wait([*downloading, *computing], TICK_S, FIRST_COMPLETED).done:
                    if future in computing:
                        self._finish(computing.pop(future), future.result())
                    elif reason := future.result():
                        self._finish(downloading.pop(future), reason)
                    else:
                        ready.append(downloading.pop(future))
        tell(self._progress((), ()))

    def _keep_only(self, missing: Sequence[Wanted]) -> set[str]:
        """Delete what an earlier fetch left and this one does not need. Gives the keys of the rest."""
        self._downloads.mkdir(exist_ok=True)
        left, needed = {path.name for path in self._downloads.iterdir()}, {one.key for one in missing}
        for key in left - needed:
            shutil.rmtree(self._downloads / key, ignore_errors=True)
        return left & needed

    def _root(self, wanted: Wanted) -> Path:
        """A BIDS folder for this recording alone."""
        return self._downloads / wanted.key / wanted.person.set_id

    def _download(self, wanted: Wanted) -> str | None:
        """None, or why this recording cannot be had."""
        if not wanted.files:
            return "OpenNeuro does not list it"
        root, set_id = self._root(wanted), wanted.person.set_id
        root.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self._work / set_id / PARTICIPANTS, root / PARTICIPANTS)
        for file in wanted.files:
            try:
                self._server.download(file, root)
            except Unavailable as error:
                if isinstance(error, NoAnswer) and not self._server.serves(
                    self._listings[set_id].participants
                ):
                    raise offline(error) from error
                return str(error) if file.path == wanted.path else f"{Path(file.path).name}: {error}"
        return None

    def _finish(self, wanted: Wanted, result: list[Measured] | str) -> None:
        if not isinstance(result, str):
            for key, measured in zip(summary_keys(wanted), result, strict=True):
                self._cache.store(key, measured)
        shutil.rmtree(self._root(wanted).parent, ignore_errors=True)
        if isinstance(result, str):
            self._lose(wanted, result)

    def _lose(self, wanted: Wanted, reason: str) -> None:
        self.lost.append((wanted, reason))
        set_id = wanted.person.set_id
        lost = sum(one.person.set_id == set_id for one, _ in self.lost)
        if lost > max(FEW_LOST, MAX_LOST_SHARE * sum(one.person.set_id == set_id for one in self._wanted)):
            raise ZServerError(
                f"{lost} recordings of {set_id} could not be had, which is too many to build norms without. "
                f"The last was {wanted.name}: {reason.rstrip('.')}. Try again later, or leave out that set. "
                f"{RESUMES}"
            )

    def _progress(self, waiting: Sequence[Wanted], held: Sequence[Wanted]) -> Progress:
        total, total_bytes = len(self._wanted), sum(one.size for one in self._wanted)
        done = total - len(waiting) - len(held)
        received = total_bytes - sum(one.size for one in (*waiting, *held))
        received += sum(bytes_received(file, self._root(one)) for one in held for file in one.files)
        text = f"{done} of {total} recordings, {plan.size_text(received)} of {plan.size_text(total_bytes)}."
        return Progress(
            "downloading", done, total, with_trouble(text, self._server.trouble), received, total_bytes
        )


def offline(error: NoAnswer) -> ZServerError:
    return ZServerError(
        f"OpenNeuro cannot be reached ({error}). Check the internet connection, and try again. {RESUMES}",
        code="offline",
    )


def _has_room(held: Sequence[Wanted], next_one: Wanted, jobs: int) -> bool:
    size = sum(one.size for one in (*held, next_one))
    return not held or (len(held) < jobs + AHEAD and size <= plan.DOWNLOAD_BYTES)


@contextmanager
def _workers(jobs: int) -> Iterator[Executor]:
    try:
        with new_pool(jobs) if jobs > 1 else ThreadPoolExecutor(1) as workers:
            yield workers
    except (BrokenExecutor, MemoryError) as error:
        raise ZServerError(
            f"Summarising was cut short, perhaps for lack of memory. Try again with fewer `jobs`. {RESUMES}",
            code="cut-short",
        ) from error
