"""The figures in docs/suggestions.md.

python -m benchmarks.suggestions DATA WORK [SEED]

DATA holds the folders cohort, trainees and recordings. WORK keeps the left-out norms between runs: empty it
after a change to how norms are built.
"""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.assessment.assess import Assessment, AssessmentOptions, assess
from zserver.analysis.fft.kind import KIND
from zserver.bands import MAIN_BANDS
from zserver.bench.deviation import deviation_uv
from zserver.errors import ZServerError
from zserver.norms.build import build_table, trend_for
from zserver.norms.cohort import CohortOptions, Member, read_cohort
from zserver.norms.gather import BuildOptions, gather
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.table import save_table
from zserver.norms.validation import CENTRES, cross_validate
from zserver.scores import Score
from zserver.settings import MONTAGES, Scoring
from zserver.sites import SITES

FOLDS = 10
FEW_SITES = ("C3", "C4", "P3", "P4")
#: The recordings' people, by the start of their files' names. The patients' ages are unknown.
AGES = {"eegmat-01": 18, "mumtaz-21": 28, "eegmmidb": 47}
USUAL_AGE = 24
BANDS_HZ = {band.name: (band.low_hz, band.high_hz) for band in MAIN_BANDS[:4]}


def left_out(
    cohort: Path, work: Path, by_site: bool = False
) -> Iterator[tuple[Member, Scoring, AssessmentOptions]]:
    """Each usable recording in each montage, with FFT and live norms that were built without its person."""
    members = read_cohort(cohort, CohortOptions())
    how = {kind: BuildOptions(kind, cache=work / "cache", jobs=1) for kind in (KIND, INSTANTANEOUS)}
    used = {one["file"] for one in gather(members, how[KIND]).recordings}
    # Dealt by site, so that the ten people with eyes open are left out one at a time.
    people = list(dict.fromkeys(one.person for one in sorted(members, key=lambda one: (one.site, one.age))))
    folds = {str(fold): people[fold::FOLDS] for fold in range(FOLDS)}
    if by_site:
        folds = {one.site: [other.person for other in members if other.site == one.site] for one in members}
    for fold, out in folds.items():
        tables = {kind: work / f"{kind.name}-{fold}.npz" for kind in how}
        for kind, path in tables.items():
            if not path.is_file():
                gathered = gather([one for one in members if one.person not in out], how[kind])
                save_table(build_table(gathered, trend_for(cohort), path.stem), path)
        for member in (one for one in members if one.person in out and one.path.name in used):
            for montage in MONTAGES if member.reference == "linked-ears" else MONTAGES[1:]:
                scoring = Scoring(member.age, member.eyes, montage=montage, norms=tables[KIND])
                yield member, scoring, AssessmentOptions(live_norms=tables[INSTANTANEOUS])


def with_excess(recording: Recording, score: Score, random: np.random.Generator) -> Recording:
    samples_uv, channels, rate_hz = recording.read(), recording.channels, recording.rate_hz
    added_uv = deviation_uv(samples_uv, channels, rate_hz, score, BANDS_HZ[score.band], False, random)
    return Recording.from_array(samples_uv + added_uv, channels, rate_hz, recording.reference)


def selected(assessment: Assessment) -> tuple[str, ...]:
    return assessment.protocol.select if assessment.protocol else ()


def suggestions(cohort: Path, work: Path, random: np.random.Generator) -> None:
    """Each recording as it is, and with an excess at a random site and band, or two with eyes open."""
    tallies: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    offered: dict[str, set[str]] = defaultdict(set)
    for member, scoring, options in left_out(cohort, work):
        whole = open_recording(member.path)
        recordings = {f"eyes {member.eyes}, {scoring.montage}": whole}
        if scoring.montage == "linked-ears":
            samples_uv = whole.read()[:, [whole.channels.index(site) for site in FEW_SITES]]
            recordings["four sites"] = Recording.from_array(
                samples_uv, FEW_SITES, whole.rate_hz, whole.reference
            )
        for name, recording in recordings.items():
            tally, plain = tallies[name], assess(recording, scoring, options)
            tally["offered"].append(bool(plain.protocol))
            if plain.protocol:
                offered[member.person].add(name)
            if plain.distance["percentile"] is not None:
                tally["percentile"].append(plain.distance["percentile"])
            sites = [site for site in SITES if site in recording.channels]
            for _ in range(2 if recording is whole and member.eyes == "open" else 1):
                score = Score("abs_power", str(random.choice(list(BANDS_HZ))), (str(random.choice(sites)),))
                changed = assess(with_excess(recording, score, random), scoring, options)
                ids = selected(changed)
                found = score.id in ids or score._replace(measure="rel_power").id in ids
                tally["found"].append(found and len(ids) <= 8)
                tally["found as absolute power"].append(score.id in ids and len(ids) <= 8)
                if recording is whole:
                    tallies[score.band]["found"].append(found)
                if ids:
                    tally["scores"].append(len(ids))
                if changed.distance["percentile"] is not None:
                    tally["unusual with excess"].append(changed.distance["percentile"] > 95)
    for name, tally in sorted(tallies.items()):
        print(name)
        for what, values in tally.items():
            if what == "percentile":
                quartiles, over = np.percentile(values, [25, 50, 75]).round(), sum(v > 95 for v in values)
                print(f"  distance: quartiles {quartiles}, {over} of {len(values)} over 95")
            elif what == "scores":
                print(f"  scores: median {np.median(values):g}, at most {max(values)}")
            else:
                print(f"  {what}: {sum(values)} of {len(values)}, {np.mean(values):.0%}")
    print("Offered a protocol:", {person: sorted(names) for person, names in offered.items()})


def short_recordings(cohort: Path, work: Path) -> None:
    """The first seconds of each recording, in its own montage."""
    offered = defaultdict(list)
    for member, scoring, options in left_out(cohort, work):
        if scoring.montage == member.reference:
            whole = open_recording(member.path)
            for seconds in (30, 60, 120):
                samples_uv = whole.read()[: round(seconds * whole.rate_hz)]
                part = Recording.from_array(samples_uv, whole.channels, whole.rate_hz, whole.reference)
                with contextlib.suppress(ZServerError):
                    offered[seconds].append(bool(assess(part, scoring, options).protocol))
    for seconds, outcomes in offered.items():
        print(f"The first {seconds} s: {sum(outcomes)} of {len(outcomes)} offered")


def other_laboratories(cohort: Path, work: Path) -> None:
    """Each site's people with eyes closed, by norms from the other two sites."""
    found = defaultdict(list)
    for member, scoring, options in left_out(cohort, work, by_site=True):
        if member.eyes == "closed" and scoring.montage != "laplacian":
            assessment = assess(open_recording(member.path), scoring, options)
            found[member.site, scoring.montage].append(
                (assessment.protocol, assessment.distance["percentile"])
            )
    for name, rows in found.items():
        percentiles = [round(percentile) for _, percentile in rows if percentile is not None]
        print(name, f"offered: {sum(bool(one) for one, _ in rows)} of {len(rows)}; distances: {percentiles}")


def others(data: Path) -> None:
    """With the shipped norms, in linked ears."""
    for path in sorted([*data.glob("trainees/*.edf"), *data.glob("recordings/*.edf")]):
        age = next((age for start, age in AGES.items() if path.name.startswith(start)), USUAL_AGE)
        try:
            assessment = assess(
                open_recording(path), Scoring(age, "open" if "open" in path.name else "closed")
            )
        except ZServerError as error:
            print(f"{path.name}: {error}")
            continue
        summary = assessment.summary()
        print(f"{path.name}: {len(selected(assessment))} scores. {summary['suggestion']['text']}")
        print(f"  {summary['distance']['text']}")


def tails(cohort: Path, work: Path) -> None:
    """The percentages below −4, −3 and −2 and above +2, +3 and +4, on the links and as scored."""
    gathered = gather(read_cohort(cohort, CohortOptions()), BuildOptions(KIND, cache=work / "cache", jobs=1))
    sides = (CENTRES < -4, CENTRES < -3, CENTRES < -2, CENTRES > 2, CENTRES > 3, CENTRES > 4)
    for trial in cross_validate(gathered, trend_for(cohort)):
        for measure in ("coherence", "phase") if trial.held_out is None else ():
            for scored in (False, True):
                shares = (f"{100 * trial.distribution(measure, scored)[side].sum():.2f}" for side in sides)
                print(f"{trial.title}, {measure}, {'scored' if scored else 'link'}:", *shares)


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:3])
    work.mkdir(parents=True, exist_ok=True)
    cohort, seed = data / "cohort" / "cohort.csv", int(sys.argv[3]) if sys.argv[3:] else 0
    tails(cohort, work)
    others(data)
    other_laboratories(cohort, work)
    short_recordings(cohort, work)
    suggestions(cohort, work, np.random.default_rng(seed))
