"""What the artifact stage keeps, removes and withholds.

Run: python -m benchmarks.artifacts COHORT/cohort.csv UNCLEANED_EYES_OPEN_RECORDING...
The recordings have the 19 sites at 128 Hz. With the `bench` extra, meegkit's ASR is measured too.
"""

import importlib.util
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from tests import spoilers
from tests.spoilers import Run, blink_rows, run, since
from zserver.acquisition.files import open_recording
from zserver.cli.output import print_table
from zserver.engine.faults import LASTING, Fault, fault_names
from zserver.sites import SITES
from zserver.textfiles import read_table

Samples = NDArray[np.float64]
AFTER_BLINKS = [f"abs_power/{band}/{site}" for band in ("delta", "theta") for site in ("Fz", "F3", "Cz")]
#: A person counts for a comparison if both of its sides have this many rows.
MIN_ROWS = 5 * spoilers.ROWS_PER_S


def asr(samples_uv: Samples, cutoff: float) -> Samples:
    """Calibrated on the first minute, and fed 1/8 s at a time, which it needs whole: a delay of that long."""
    from meegkit.asr import ASR

    samples_uv = signal.sosfilt(signal.butter(2, 0.5, "high", fs=128, output="sos"), samples_uv, axis=0)
    cleaner = ASR(sfreq=128, cutoff=cutoff)
    cleaner.fit(samples_uv[: 60 * 128].T)
    return np.concatenate([cleaner.transform(part.T).T for part in samples_uv.reshape(-1, 16, len(SITES))])


def compare_methods(people: dict[str, Samples]) -> None:
    methods = {name: (name, None) for name in ("fixed", "withhold", "correct")}
    if importlib.util.find_spec("meegkit"):
        methods |= {f"ASR, cutoff {cutoff}": ("withhold", cutoff) for cutoff in (5, 20)}
    before = {name: run(samples_uv, select="*", artifacts="fixed") for name, samples_uv in people.items()}
    summary, each = [], []
    for method, (artifacts, cutoff) in methods.items():
        valid, errors, moves, started_s = [], [], [], time.perf_counter()
        for name, samples_uv in people.items():
            got = run(asr(samples_uv, cutoff) if cutoff else samples_uv, select="*", artifacts=artifacts)
            after, away = blink_rows(samples_uv)
            valid.append(since(got.valid, 60).mean())
            errors.append(
                [_mean(got.of(score)[after]) - _mean(got.of(score)[away]) for score in AFTER_BLINKS]
            )
            moves.append(_mean((got.z - before[name].z)[away]))
            if method == "correct":
                cells = f"{since(before[name].valid, 60).mean():.0%}", f"{valid[-1]:.0%}"
                each.append((name, *cells, " ".join(f"{e:+.2f}" for e in errors[-1]), _causes(got)))
        elsewhere = np.array(["Fp" not in score for score in got.ids])
        kinds = np.array([score.rpartition("/")[0] for score in got.ids])
        by_kind = [np.nanmean(np.array(moves)[:, (kinds == kind) & elsewhere], axis=1) for kind in set(kinds)]
        figures = np.nanmedian(errors, axis=0), np.nanmean(moves, axis=0)[elsewhere], by_kind
        largest = (f"{np.nanmax(np.abs(figure)):.2f}" for figure in figures)
        summary.append(
            (method, f"{np.median(valid):.0%}", *largest, f"{time.perf_counter() - started_s:.0f}")
        )
    heads = "Valid", "After blinks", "Away: a score, all people", "Away: a measure, one person", "Seconds"
    print_table(("Method", *heads), summary)
    print_table(
        ("Person", "Fixed", "Correct", "After blinks: delta, theta at Fz F3 Cz", "Withheld for"), each
    )


def _mean(rows: NDArray) -> NDArray:
    return np.where(np.isfinite(rows).sum(axis=0) >= MIN_ROWS, np.nanmean(rows, axis=0), np.nan)


def _causes(got: Run) -> str:
    flags = np.bitwise_or.reduce(since(got.faults, 60), axis=1)
    shares = {fault_names(fault)[0]: np.mean(flags & fault.value > 0) for fault in Fault}
    return ", ".join(f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.05)


def cohort_losses(cohort: list[tuple[str, Samples]]) -> None:
    runs = [
        [run(samples_uv, eyes=eyes, artifacts=artifacts) for artifacts in ("fixed", "correct")]
        for eyes, samples_uv in cohort
    ]
    old, new = (np.concatenate([pair[side].valid for pair in runs]) for side in (0, 1))
    lasting = np.concatenate([(pair[1].faults & LASTING.value).any(axis=1) for pair in runs])
    print(f"Cohort: {old.mean():.1%} valid with the fixed gate, and {new.mean():.1%} now.")
    print(
        f"Of the first, the brain checks take {lasting[old].mean():.2%}, and all {1 - new[old].mean():.1%}."
    )


def added_signals(hosts: list[Samples], low_passed: list[Samples]) -> None:
    rows: dict[str, list[float]] = {}

    def note(label: str, flags: NDArray) -> None:
        rows.setdefault(label, []).append(float(np.mean(flags)))

    def given(samples_uv: Samples, score: str) -> NDArray[np.bool_]:
        return np.isfinite(run(samples_uv, eyes="closed").of(f"abs_power/{score}"))

    for host in hosts:
        for name, (_, samples_uv, times_s) in spoilers.false_signals(host).items():
            got = run(samples_uv, times_s=times_s, eyes="closed")
            note(f"{name}: rewarded after 30 s", got.on[times_s[:: spoilers.EVERY] > 30])
        for site, sine, start_s in (("T3", False, 0), ("F3", False, 0), ("P4", True, 0), ("F7", False, 60)):
            got = run(spoilers.with_focal_delta(host, site, sine, start_s), eyes="closed")
            note(
                f"delta {'sine' if sine else 'noise'} at {site} from {start_s} s: valid", since(got.valid, 60)
            )
        pops_s = np.arange(60, 160, 10)
        for height_uv in (100, 150, 300):
            scored = given(spoilers.with_pops(host, "C3", height_uv, pops_s), "delta/C3")
            note(f"pops of {height_uv} µV: delta given", [since(scored, at + 0.2, at + 1) for at in pops_s])
        for height_uv, hz in ((150, 0.3), (300, 0.2), (100, 0.5)):
            scored = given(spoilers.with_sweat(host, "F3", height_uv, hz), "delta/F3")
            note(f"sweat of {height_uv} µV at {hz} Hz: delta given", since(scored, 10))
    for label, some, low_pass_hz in (("", hosts, None), (", low-passed", low_passed, 35)):
        for host in some:
            times_s = spoilers.seconds_of(host)
            tense = (times_s > 60) & (times_s % 15 < 5)
            for where, sites, site in (("T3", "T3", "T3"), ("F7", "F7", "F7"), ("all sites", SITES, "F7")):
                scored = given(spoilers.with_muscle(host, sites, tense, low_pass_hz), f"high_beta/{site}")
                note(f"muscle at {where}{label}: high beta given", scored[tense[:: spoilers.EVERY]])
    shares = [(label, *(f"{f(shares):.1%}" for f in (np.median, min, max))) for label, shares in rows.items()]
    print_table(("Added to real EEG", "Median", "Least", "Most"), shares)


def main(cohort_csv: Path, files: list[Path]) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    people = {file.stem: open_recording(file).read() for file in files}
    members = read_table(cohort_csv, ["file", "eyes"])
    cohort = [(row["eyes"], open_recording(cohort_csv.parent / row["file"]).read()) for row in members]
    compare_methods(people)
    cohort_losses(cohort)
    whole = [samples_uv for eyes, samples_uv in cohort if eyes == "closed" and len(samples_uv) >= 160 * 128]
    added_signals(whole[::6], list(people.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
