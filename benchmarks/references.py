"""Whether real EEG scores the same against other references, and how well an unstated one is inferred.

    python -m benchmarks.references DATA_FOLDER

The folder holds cohort/, trainees/ and recordings/. The recordings have linked ears and no ear channels, so
one person's real A2-A1 channel stands in for everyone's.
"""

import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from zserver import Pipeline, Recording, Scoring, open_recording
from zserver.acquisition.zero_channel import EVIDENCE_S
from zserver.analysis.assessment.assess import assess
from zserver.analysis.sources.maps import source_maps
from zserver.bands import RATE_HZ
from zserver.sites import SITES
from zserver.textfiles import read_table

Array = NDArray[np.float64]

PEOPLE = (
    "trainees/21_open", "trainees/23_closed", "trainees/25_open", "trainees/28_closed", "trainees/30_open",
    "cohort/eegmat-01_closed", "cohort/eegmat-07_closed", "cohort/mumtaz-01_open",
)  # fmt: skip
#: The reference, whether it is stored, and the montage.
CASES = (
    ("Cz", True, "linked-ears"), ("Pz", False, "linked-ears"), ("A1", False, "linked-ears"),
    ("Cz", False, "average"), ("Pz", True, "laplacian"),
)  # fmt: skip
SECONDS = 120


def sites_of(path: Path) -> Array:
    recording = open_recording(path)
    return recording.read()[: SECONDS * RATE_HZ, [recording.channels.index(site) for site in SITES]]


def saved_against(sites_uv: Array, ears_uv: Array, reference: str, stored: bool) -> tuple[Array, list[str]]:
    names, half_uv = [*SITES, "A1", "A2"], np.resize(ears_uv, len(sites_uv)) / 2
    samples_uv = np.column_stack([sites_uv, -half_uv, half_uv])
    samples_uv -= samples_uv[:, [names.index(reference)]]
    kept = [index for index, name in enumerate(names) if stored or name != reference]
    return samples_uv[:, kept], [f"{names[index]}-{reference}" for index in kept]


def as_edf(samples_uv: Array, labels: list[str], path: Path) -> Recording:
    """In 16 bits, over the range of the whole recording."""
    top = float(np.ceil(np.abs(samples_uv).max()))
    signals = [
        edfio.EdfSignal(column, RATE_HZ, label=label, physical_dimension="uV", physical_range=(-top, top))
        for label, column in zip(labels, samples_uv.T, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return open_recording(path)


def z_scores(recording: Recording, scoring: Scoring) -> dict[str, Array]:
    pipeline = Pipeline(recording.channels, recording.rate_hz, scoring)
    live = np.concatenate([pipeline.process(chunk).z[::16] for chunk in recording.chunks()])
    known = np.isfinite(live)
    z = {"live": live, "live mean": np.nansum(live, axis=0) / np.where(known.any(0), known.sum(0), np.nan)}
    z["report"] = np.array([one.z for one in assess(recording, scoring).scores])
    if scoring.montage == "average":
        z["sources"] = source_maps(recording, scoring).voxel_z
    return z


def differences(data: Path, scratch: Path) -> Iterator[tuple[str, str, Array, float]]:
    """The form, the kind of score, its differences from the original, and the share known in only one."""
    ears = edfio.read_edf(data / "recordings" / "mumtaz-01_closed_256hz.edf").get_signal("EEG A2-A1")
    ears_uv = resample_poly(ears.data, 1, 2)
    for person in PEOPLE:
        sites_uv, originals = sites_of(data / f"{person}.edf"), {}
        for reference, stored, montage in CASES:
            scoring = Scoring(24, person.rpartition("_")[2], montage)
            if montage not in originals:
                originals[montage] = z_scores(Recording.from_array(sites_uv, SITES, RATE_HZ), scoring)
            samples_uv, labels = saved_against(sites_uv, ears_uv, reference, stored)
            copies = {
                "exact": Recording.from_array(samples_uv, labels, RATE_HZ),
                "EDF": as_edf(samples_uv, labels, scratch / "copy.edf"),
            }
            if reference == "Pz" or montage == "average":
                # Once for each montage: what rounding alone does.
                copies["EDF of the original"] = as_edf(sites_uv, list(SITES), scratch / "original.edf")
            for form, copy in copies.items():
                for kind, z in z_scores(copy, scoring).items():
                    original = originals[montage][kind]
                    apart = np.abs(z - original)
                    yield form, kind, apart[np.isfinite(apart)], np.mean(np.isnan(z) != np.isnan(original))


def inferences(data: Path) -> Iterator[tuple[str, bool]]:
    """With no reference stated and one site zero: the case, and whether the site was taken for it."""
    rows = read_table(data / "cohort" / "cohort.csv", ["file"])
    for path in [*(data / "cohort" / row["file"] for row in rows), *sorted(data.glob("trainees/*.edf"))]:
        whole_uv = sites_of(path)
        for length, sites_uv in (("file", whole_uv), ("stream", whole_uv[: EVIDENCE_S * RATE_HZ])):
            for site in ("Cz", "Pz"):
                references = {
                    "the reference": sites_uv[:, SITES.index(site)],
                    "dead, as recorded": 0 * sites_uv[:, 0],
                    "dead, against the average": sites_uv.mean(axis=1),
                    "dead, against FCz": sites_uv[:, [SITES.index("Fz"), SITES.index("Cz")]].mean(axis=1),
                }
                for case, reference_uv in references.items():
                    samples_uv = sites_uv - reference_uv[:, None]
                    samples_uv[:, SITES.index(site)] = 0
                    taken = Recording.from_array(samples_uv, SITES, RATE_HZ).reference == site
                    yield f"{length}: {site} is {case}", taken


def main(data: Path) -> None:
    counts = Counter(inferences(data))
    for case in sorted({case for case, _ in counts}):
        print(f"{case}: inferred in {counts[case, True]} of {counts[case, True] + counts[case, False]}")
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for form, kind, apart, unmatched in differences(data, Path(scratch)):
            found[form, kind].append(
                (apart.max(initial=0), np.mean(apart > 0.05) if len(apart) else 0, unmatched)
            )
    for (form, kind), figures in found.items():
        worst, beyond, unmatched = np.max(figures, axis=0)
        print(
            f"{form}, {kind}: at worst {worst:.2g} Z apart, {beyond:.3%} beyond 0.05, "
            f"and {unmatched:.3%} withheld in only one"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
