"""Runs `zserver norms fetch` against a mock of all three sets, through faults, and checks the age curve.

python -m benchmarks.fetch [PEOPLE] [FOLDER]

With a FOLDER that an earlier run has filled, it only fits and checks the tables again.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from fnmatch import fnmatch
from itertools import compress, product
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from benchmarks.lifespan import BETWEEN_PEOPLE_SD
from tests.openneuro import GAINS, MockOpenNeuro, own_level, person_id, resting_uv, true_level, write_sets
from zserver.acquisition.files import Recording
from zserver.analysis.norm_kinds import kind_named
from zserver.bands import RATE_HZ
from zserver.fetch.catalogue import SETS
from zserver.fetch.openneuro import ADDRESS_VARIABLE, OpenNeuro
from zserver.fetch.plan import plan_fetch
from zserver.fetch.run import summarise_sets
from zserver.fetch.sample import Person, in_sample_order
from zserver.fetch.tables import gather_kind
from zserver.fetch.work import work_folder
from zserver.norms.build import build_table
from zserver.norms.cache import Cache
from zserver.norms.fitting import Sample
from zserver.norms.gather import Gathered, Pool
from zserver.norms.kinds import Kind
from zserver.norms.select import select_norm
from zserver.norms.table import load_description, load_table, save_table
from zserver.settings import EYES, FILTERS, MONTAGES, Scoring
from zserver.signal_path import SignalPath
from zserver.sites import EARS, SITES

CHECKED_AGES = (6, 8, 11, 15, 20, 25, 30, 40, 55, 70)
SECONDS = 30
DRAWS = 8
#: The sets' real ages. The children's are given to a fraction of a year, and the adults' in whole years.
AGES = {
    one.id: [age + (n % 10 / 10 if one.id == "ds005505" else 0) for n, age in enumerate(one.ages)]
    for one in SETS.values()
}
EVERYBODY = [
    Person(set_id, person_id(set_id, n), age) for set_id, ages in AGES.items() for n, age in enumerate(ages)
]


def file_names(person: Person) -> list[str]:
    return [Path(pattern.format(person=person.id)).name for pattern in SETS[person.set_id].recordings]


def run_command(folder: Path, people: int, kill_when: Callable[[], bool] = lambda: False) -> None:
    command = [
        sys.executable,
        "-m",
        "zserver",
        "norms",
        "fetch",
        "all",
        "--people",
        str(people),
        "--jobs",
        "1",
    ]
    command += ["--out", str(folder / "out.npz"), "--data-dir", str(folder / "data"), "--cache", str(folder)]
    process, memory, disk, cpu_s = psutil.Popen(command, stdin=subprocess.DEVNULL), [], 0, 0.0
    while process.poll() is None:
        with suppress(OSError, psutil.Error):
            files = (path for path in (work_folder(folder) / "downloads").rglob("*") if path.is_file())
            sizes = [path.stat().st_size for path in files]
            disk, cpu_s = max(disk, sum(sizes)), sum(process.cpu_times()[:2])
            memory.append((bool(sizes), process.memory_info().rss / 1e6))
        if kill_when():
            process.kill()
        time.sleep(0.1)
    if process.returncode and not kill_when():
        raise subprocess.CalledProcessError(process.returncode, command)
    busy = [mb for downloading, mb in memory if downloading]
    thirds = ", ".join(f"{third.max(initial=0):.0f}" for third in np.array_split(busy, 3))
    print(
        f"Exit status {process.returncode} after {cpu_s:.0f} s of CPU. Peak downloads: {disk / 1e6:.0f} MB."
    )
    print(f"Peak memory: {max(mb for _, mb in memory):.0f} MB; in each third of summarising, {thirds} MB.")


def run_with_faults(mock: MockOpenNeuro, folder: Path, sample: Sequence[Person]) -> None:
    cut, corrupt, spoiled, held = (file_names(sample[len(sample) * n // 8])[0] for n in range(1, 5))
    mock.faults |= {cut: ["cut", 503], corrupt: ["corrupt"], spoiled: ["corrupt"] * 99, held: ["hold"]}
    mock.faults["graphql"] = [502]

    @functools.cache
    def kill_time() -> float:
        return time.monotonic() + 1

    run_command(folder, len(sample), lambda: not mock.faults[held] and time.monotonic() > kill_time())
    print("Tables after the kill:", [path.name for path in folder.rglob("*.npz")])
    run_command(folder, len(sample))
    for fault, name in (
        ("Cut", cut),
        ("Corrupt once", corrupt),
        ("Always corrupt", spoiled),
        ("Killed", held),
    ):
        print(f"{fault}: asked for from bytes {[start for asked, start in mock.requests if asked == name]}")
    asked = Counter(name for name, _ in mock.requests if name.endswith((".edf", ".set")))
    again = [name for name, count in asked.items() if count > 1 and name not in (cut, corrupt, spoiled, held)]
    size = sum(path.stat().st_size for path in mock.folder.rglob("*_eeg.*"))
    print(f"{len(asked)} recordings, {size / 1e6:.0f} MB. Others that were asked for twice: {again}")


@functools.cache
def typical_links(kind: Kind, filter: str, montage: str) -> tuple[list[str], NDArray[np.floating]]:
    """The absolute powers of new recordings with the ln power 2. Another level only adds a constant."""
    channels, rows = (*SITES, *EARS), []
    for seed in range(4):
        recording = Recording.from_array(resting_uv(2, len(channels), SECONDS, seed), channels, RATE_HZ)
        links = kind.links(recording, SignalPath(montage, filter=filter, artifacts="withhold"))
        columns = power_columns(links.ids)
        rows.append(links.rows[:, columns])
    return [links.ids[column] for column in columns], np.concatenate(rows)


def power_columns(ids: Sequence[str], site: str = "*") -> list[int]:
    return [column for column, score_id in enumerate(ids) if fnmatch(score_id, f"abs_power/*/{site}")]


def curve_z(
    table: Path, kind: Kind, eyes: str, montage: str, filter: str = FILTERS[0]
) -> NDArray[np.floating]:
    """At each checked age, the mean absolute-power Z of a person on the true curve. It should be 0."""
    ids, rows = typical_links(kind, filter, montage)
    z = []
    for age in CHECKED_AGES:
        scoring = Scoring(age, eyes, montage, filter, table, extrapolate=True)
        norm = select_norm(scoring, (*SITES, *EARS), kind)
        known = np.isin(ids, norm.ids)
        z.append(
            np.nanmean(norm.zmap_for([*compress(ids, known)])(rows[:, known] + true_level(age, eyes) - 2))
        )
    return np.array(z)


def print_row(label: str, z: NDArray[np.floating]) -> None:
    print(f"{label:44}", *(f"{one:+5.2f}" for one in z), f"  largest {np.abs(z).max():.2f}", flush=True)


def with_levels(gathered: Gathered, people: dict[Person, float]) -> Gathered:
    """The same summaries, dealt to these people and moved to their levels. One site keeps it quick."""

    def dealt(pool: Pool) -> Pool:
        columns, by_set = power_columns(pool.ids, "Cz"), {}
        for one in pool.samples:
            level = true_level(one.age, pool.eyes) + own_level(*one.person.split("/"))
            by_set.setdefault(one.site, []).append(one.load()[:, columns] - np.float32(level))
        samples = []
        for n, (person, own) in enumerate(people.items()):
            if summaries := by_set.get(person.set_id):
                moved = summaries[n % len(summaries)] + np.float32(true_level(person.age, pool.eyes) + own)
                samples.append(Sample(person.set_id + person.id, person.age, person.set_id, moved.view))
        return pool._replace(ids=tuple(pool.ids[column] for column in columns), samples=samples)

    return gathered._replace(pools=[dealt(pool) for pool in gathered.pools])


def separate_chance(folder: Path, sample: Sequence[Person]) -> None:
    """Fits the summaries again, to tell the method's error from the luck of who was recorded."""
    work, trend = work_folder(folder), load_table(folder / "out.npz").trend
    cache, rng = Cache(work / "summaries"), np.random.default_rng(0)
    with closing(OpenNeuro()) as server:
        cohort = summarise_sets(plan_fetch(["all"], len(sample)), server, work, cache, 1, lambda _: None)

    def refitted(gathered: Gathered, people: dict[Person, float]) -> dict[str, NDArray[np.floating]]:
        save_table(build_table(with_levels(gathered, people), trend, "Refitted"), folder / "refitted.npz")
        return {eyes: curve_z(folder / "refitted.npz", kind, eyes, "average") for eyes in EYES}

    def balanced(people: Sequence[Person]) -> dict[Person, float]:
        in_order = sorted(people, key=lambda one: (one.set_id, one.age))
        return {person: BETWEEN_PEOPLE_SD * (-1) ** n for n, person in enumerate(in_order)}

    for kind in map(kind_named, ("instantaneous", "fft")):
        gathered = gather_kind(cohort, cache, kind, FILTERS[0])
        options = replace(gathered.options, kind=replace(kind, features=None))
        gathered = gathered._replace(
            options=options, pools=[p for p in gathered.pools if p.montage == "average"]
        )
        for people in (sample, EVERYBODY):
            for eyes, z in refitted(gathered, balanced(people)).items():
                print_row(f"{kind.name}, {eyes}, {len(people)} balanced", z)
        levels = rng.normal(0, BETWEEN_PEOPLE_SD, (DRAWS, len(EVERYBODY)))
        draws = [refitted(gathered, dict(zip(EVERYBODY, own, strict=True))) for own in levels]
        for eyes in EYES:
            rms = np.sqrt(np.mean([draw[eyes] ** 2 for draw in draws], axis=0))
            print_row(f"{kind.name}, {eyes}, {len(EVERYBODY)}, RMS of {DRAWS} draws", rms)


def main(people: int, folder: Path) -> None:
    sample, is_new = in_sample_order(EVERYBODY)[:people], not (folder / "out.npz").is_file()
    if is_new:
        write_sets(folder / "sets", AGES, SECONDS, real_rates=True, only={one[:2] for one in sample})
    with MockOpenNeuro(folder / "sets") as mock:
        os.environ[ADDRESS_VARIABLE] = mock.url
        if is_new:
            run_with_faults(mock, folder, sample)
        else:
            run_command(folder, people)
        fitted = load_description(folder / "out.npz")["provenance"]["site_gains"]
        print("Gains:", *(f"{one['site']} {one['gain']} (true {GAINS[one['site']]})" for one in fitted))
        print(f"{'Mean absolute-power Z at age':44}", *(f"{age:5}" for age in CHECKED_AGES))
        for name, filter in (*product(["instantaneous"], FILTERS), ("fft", FILTERS[0])):
            for eyes, montage in product(EYES, MONTAGES):
                z = curve_z(folder / "out.npz", kind_named(name), eyes, montage, filter)
                print_row(f"{name if name == 'fft' else filter}, {eyes}, {montage}", z)
        separate_chance(folder, sample)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(int((sys.argv[1:] or [240])[0]), Path((sys.argv[2:] or [temporary])[0]))
