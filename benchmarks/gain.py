"""The figures for scoring with the overall gain removed.

Run: python benchmarks/gain.py DATA, a folder with `recordings`, `cohort` and `trainees`.
"""

import csv
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from zserver import Pipeline, Protocol, Recording, Scoring, ZServerError, open_recording
from zserver.analysis.assessment.assess import assess
from zserver.bands import RATE_HZ
from zserver.bench.contingency import measure_contingency
from zserver.cli.output import print_table
from zserver.settings import MONTAGES

SCALES = (0.5, 3)
TRAINEE_AGE, TRAINEES = 35, 6
PROTOCOLS = {
    "guided, 2 scores": Protocol(method="guided", select=("abs_power/theta/[CP]4",)),
    "guided, 40 scores": Protocol(method="guided", select=("abs_power/*/[CP][34]",)),
    "z-tune, 2 scores": Protocol(select=("abs_power/theta/[CP]4",)),
}


def scaled(recording: Recording, scale: float) -> Recording:
    return Recording.from_array(scale * recording.read(), recording.channels, recording.rate_hz)


def live(recording: Recording, scoring: Scoring, select: str = "abs_power/*") -> tuple[np.ndarray, ...]:
    """The selected Z scores, validity and reward at every sample."""
    pipeline = Pipeline(recording.channels, recording.rate_hz, scoring, PROTOCOLS["z-tune, 2 scores"])
    columns = pipeline.select([select]).columns
    blocks = (pipeline.process(chunk) for chunk in recording.chunks(1))
    parts = [(block.z[:, columns], block.rewards.valid, block.rewards.on) for block in blocks]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def reported(recording: Recording, scoring: Scoring, measure: str = "abs_power") -> np.ndarray:
    """(scores, 2): the FFT Z and the live column."""
    scores = assess(recording, scoring).scores
    return np.array([(one.z, one.instantaneous_z) for one in scores if one.score.id.startswith(measure)])


def under_scaling(data: Path) -> None:
    rows = []
    for path in sorted((data / "recordings").glob("*.edf")):
        recording = open_recording(path)
        scoring = Scoring(30, "open" if "open" in path.name else "closed", remove_gain=True)
        (z, valid, on), report = live(recording, scoring, "*"), reported(recording, scoring, "")
        for scale in SCALES:
            other = scaled(recording, scale)
            other_z, other_valid, other_on = live(other, scoring, "*")
            differing = (np.isnan(z) != np.isnan(other_z)).any(axis=1) | (valid != other_valid)
            largest = np.nanmax(abs(z - other_z)), np.nanmax(abs(report - reported(other, scoring, "")))
            counts = differing.sum(), (on != other_on).sum()
            rows.append([path.name, scale, *(f"{value:.1g}" for value in largest), *counts])
    print_table(("Recording", "Scale", "Live Z", "Report Z", "Validity differs", "Reward differs"), rows)


def unmatched(data: Path) -> None:
    rows = []
    for eyes in ("closed", "open"):
        recording = open_recording(data / "recordings" / f"eegmmidb-004_{eyes}_160hz.edf")
        for montage in MONTAGES:
            for remove_gain in (False, True):
                scoring = Scoring(47, eyes, montage, remove_gain=remove_gain)
                z = live(recording, scoring)[0]
                means = np.nanmean(z), *np.nanmean(reported(recording, scoring), axis=0)
                scored = f"{np.isfinite(z[12 * RATE_HZ :]).mean():.0%}"
                rows.append([eyes, montage, remove_gain, *(f"{mean:+.2f}" for mean in means), scored])
    print_table(("Eyes", "Montage", "Removed", "Live", "FFT", "Live column", "Scored after 12 s"), rows)


def cohort(data: Path) -> None:
    """These people are in the norms, so this checks the scale of Z and not the norms."""
    with (data / "cohort" / "cohort.csv").open() as file:
        people, rows = [one for one in csv.DictReader(file) if one["reference"] != "average"], []
    for eyes in ("closed", "open"):
        for remove_gain in (False, True):
            live_z, fft_z, waits_s = [], [], []
            for person in (one for one in people if one["eyes"] == eyes):
                recording = open_recording(data / "cohort" / person["file"])
                scoring = Scoring(float(person["age"]), eyes, remove_gain=remove_gain)
                z = live(recording, scoring)[0]
                live_z.append(z[::8].ravel())
                waits_s.append(np.isfinite(z).any(axis=1).argmax() / RATE_HZ)
                fft_z.append(reported(recording, scoring)[:, 0])
            pooled = np.concatenate(live_z), np.concatenate(fft_z)
            figures = (f"{np.nanmean(z):+.2f} ± {np.nanstd(z):.2f}" for z in pooled)
            rows.append(
                [eyes, remove_gain, len(fft_z), *figures, f"{np.median(waits_s):g}, {max(waits_s):g}"]
            )
    print_table(("Eyes", "Removed", "Recordings", "Live", "FFT", "First score, s: median, most"), rows)


def contingency(data: Path) -> None:
    recordings = list(map(open_recording, sorted((data / "trainees").glob("*_closed.edf"))[:TRAINEES]))
    plain, rows = Scoring(TRAINEE_AGE, "closed"), []
    for name, protocol in PROTOCOLS.items():
        pairs = []
        for seed, recording in enumerate(recordings):
            try:
                runs = [
                    measure_contingency(recording, scoring, protocol, "abs_power/theta/P4", seed=seed)
                    for scoring in (plain, replace(plain, remove_gain=True))
                ]
            except ZServerError:
                continue
            pairs.append([run[key] for key in ("contingency", "valid_share") for run in runs])
        rows.append([name, len(pairs), *(f"{value:.2f}" for value in np.mean(pairs, axis=0))])
    print_table(("Protocol", "People", "Contingency", "Removed", "Valid", "Removed"), rows)


if __name__ == "__main__":
    for part in (unmatched, under_scaling, contingency, cohort):
        part(Path(sys.argv[1]))
