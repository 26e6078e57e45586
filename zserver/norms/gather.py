"""From a cohort's files to screened summaries, grouped by eyes condition and montage."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.mastoids import MASTOIDS
from zserver.engine.amplifier import load_equaliser
from zserver.errors import ZServerError, check_choice
from zserver.norms.cache import Cache, Entry
from zserver.norms.cohort import Member
from zserver.norms.fitting import MIN_PEOPLE, Sample
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.kinds import Kind
from zserver.norms.measuring import Task, measure
from zserver.norms.parallel import map_in_order
from zserver.norms.screening import Screen, faults_in_company
from zserver.settings import EYES, FILTERS, InputOptions
from zserver.wording import counted

#: Called with (done, total).
Progress = Callable[[int, int], None]


def no_progress(done: int, total: int) -> None:
    """For callers that show none."""


@dataclass(frozen=True)
class BuildOptions:
    kind: Kind = INSTANTANEOUS
    filter: str = FILTERS[0]
    #: Empty takes all that the kind has.
    montages: tuple[str, ...] = ()
    input: InputOptions = field(default_factory=InputOptions)
    #: None takes the user's cache folder.
    cache: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_choice("`filter`", self.filter, FILTERS)
        for montage in self.montages:
            check_choice("`montage`", montage, self.kind.montages)

    @property
    def chosen_montages(self) -> tuple[str, ...]:
        return tuple(m for m in self.kind.montages if not self.montages or m in self.montages)


class Pool(NamedTuple):
    """The recordings of one eyes condition and montage."""

    eyes: str
    montage: str
    channels: tuple[str, ...]
    ids: tuple[str, ...]
    samples: list[Sample]


class Gathered(NamedTuple):
    options: BuildOptions
    pools: list[Pool]
    #: JSON values: the recordings used, and those left out with the reason.
    recordings: list[dict[str, Any]]
    left_out: list[dict[str, str]]
    notes: list[str]


def gather(members: Sequence[Member], options: BuildOptions, progress: Progress = no_progress) -> Gathered:
    cache = Cache(options.cache)
    return pool_entries(members, _measure_all(members, options, cache, progress), options, cache)


def pool_entries(
    members: Sequence[Member], entries: Sequence[Entry], options: BuildOptions, cache: Cache
) -> Gathered:
    """From each member's entry in the cache. The recordings themselves are no longer needed."""
    names, sites = [member.name for member in members], [member.site for member in members]
    faults = faults_in_company(names, [entry.screen for entry in entries], sites)

    used, left_out = [], []
    for member, entry, reasons in zip(members, entries, faults, strict=True):
        if reasons or not entry.layouts:
            reason = "; ".join(reasons) or next(iter(entry.unserved.values()))
            left_out.append({"file": member.name, "reason": reason})
        else:
            used.append((member, entry))
    unserved = Counter(pair for _, entry in used for pair in entry.unserved.items())
    notes = [
        f"{count} recordings do not serve the {montage} montage. {why}"
        for (montage, why), count in unserved.items()
    ]
    stand_ins = Counter(note for _, entry in used for note in entry.notes)
    notes += [f"{counted(count, 'recording')}: {note}" for note, count in stand_ins.items()]

    pools = []
    for eyes in EYES:
        for montage in options.chosen_montages:
            chosen = [(m, entry) for m, entry in used if m.eyes == eyes and montage in entry.layouts]
            people = len({member.person for member, _ in chosen})
            if people >= MIN_PEOPLE:
                pools.append(_pool(eyes, montage, chosen, cache))
            elif people:
                notes.append(
                    f"Eyes {eyes}, {montage} is left out: a norm needs {MIN_PEOPLE} people, not {people}."
                )
    if not pools:
        reasons = [f"{item['file']}: {item['reason']}" for item in left_out[:10]]
        lines = [f"No eyes condition has the {MIN_PEOPLE} usable people that a norm needs.", *reasons, *notes]
        raise ZServerError(
            "\n".join([*lines, "Add or mend recordings; for one person, use `zserver norms baseline`."])
        )
    recordings = [
        {"file": m.name, "person": m.person, "age": m.age, "eyes": m.eyes, "site": m.site,
         "clean_s": round(entry.screen.clean_s), "calibrated": m.amplifier is not None,
         "mastoids": MASTOIDS in entry.notes}
        for m, entry in used
    ]  # fmt: skip
    return Gathered(options, pools, recordings, left_out, notes)


def _measure_all(
    members: Sequence[Member], options: BuildOptions, cache: Cache, progress: Progress
) -> list[Entry]:
    equalisers = {path: load_equaliser(path) for path in {member.amplifier for member in members}}
    # Absolute paths, because workers have other working folders.
    tasks = [
        Task(
            m._replace(path=m.path.absolute()),
            options.kind,
            options.filter,
            options.chosen_montages,
            options.input,
            equalisers[m.amplifier],
        )
        for m in members
    ]
    entries = [
        cache.find(task) if task.member.age else _failed("no age in participants.tsv") for task in tasks
    ]
    missing = [index for index, entry in enumerate(entries) if entry is None]
    done = len(tasks) - len(missing)
    progress(done, len(tasks))
    results = map_in_order(measure, [tasks[index] for index in missing], options.jobs, options.scheduler)
    for index, result in zip(missing, results, strict=True):
        entries[index] = _failed(result) if isinstance(result, str) else cache.add(tasks[index], result)
        done += 1
        progress(done, len(tasks))
    return [entry for entry in entries if entry is not None]


def _failed(reason: str) -> Entry:
    return Entry("", Screen([reason]), {}, {})


def _pool(eyes: str, montage: str, chosen: Sequence[tuple[Member, Entry]], cache: Cache) -> Pool:
    """Recordings may have different channels: a score is kept where at least half of them have it."""
    counts = Counter(entry.layouts[montage] for _, entry in chosen)
    holders: tuple[Counter[str], Counter[str]] = (Counter(), Counter())
    for layout, count in counts.most_common():
        for holder, names in zip(holders, cache.layout(layout), strict=True):
            holder.update(dict.fromkeys(names, count))
    ids, channels = (tuple(name for name, n in holder.items() if 2 * n >= len(chosen)) for holder in holders)
    if not ids:
        raise ZServerError("The recordings have no channel in common. Build one table for each kind of cap.")

    columns = {}
    for layout in counts:
        own = {score_id: column for column, score_id in enumerate(cache.layout(layout)[0])}
        columns[layout] = None if tuple(own) == ids else np.array([own.get(score_id, -1) for score_id in ids])

    def load(entry: Entry) -> NDArray[np.floating]:
        quantiles, order = cache.quantiles(entry.key, montage), columns[entry.layouts[montage]]
        return quantiles if order is None else np.where(order >= 0, quantiles[:, order], np.nan)

    samples = [Sample(m.person, m.age or 0, m.site, partial(load, entry)) for m, entry in chosen]
    return Pool(eyes, montage, channels, ids, samples)
