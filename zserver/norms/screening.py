"""Whether a recording is fit to stand behind a norm, and if not, why."""

from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from zserver.acquisition.files import Recording
from zserver.acquisition.quality import assess
from zserver.bands import RATE_HZ
from zserver.engine.engine import Engine
from zserver.norms.fitting import MIN_PEOPLE
from zserver.norms.instantaneous import run_engine

#: Only the start of a long recording is screened.
SCREENED_S = 600
MIN_CLEAN_S = 20
#: A baseline may be that short in all, with this much clean. It then carries a warning.
MIN_BASELINE_CLEAN_S = 5
TOO_LITTLE = "too little clean signal"
#: The typical channel's RMS from 1 to 30 Hz, which is about 5 to 40 µV in healthy people.
SCALE_UV = (1.5, 100.0)
#: Children have about three times an adult's amplitude, so only a larger ratio to the cohort is a fault.
SCALE_RATIO = 5.0
#: The second-by-second power of two copies correlates above this, whatever their rate, gain or format.
DUPLICATE_CORRELATION = 0.95
FINGERPRINT_S = 30


class Screen(NamedTuple):
    #: Why the recording cannot be used; empty if it can.
    faults: list[str]
    clean_s: float = 0.0
    scale_uv: float = 0.0
    fingerprint: list[float] | None = None

    @property
    def unusable(self) -> bool:
        """Whether it cannot even serve as the person's own baseline, where lines and bridges may recur."""
        return self.clean_s < MIN_BASELINE_CLEAN_S or not SCALE_UV[0] <= self.scale_uv <= SCALE_UV[1]


def screen(engine: Engine, recording: Recording) -> Screen:
    """Everything that can be told from one recording alone."""
    pieces, clean = [], np.zeros(len(engine.channels))
    for scored in run_engine(engine, recording):
        pieces.append(scored.signal.samples_uv)
        clean += (scored.faults == 0).sum(axis=0)
        if sum(map(len, pieces)) >= SCREENED_S * RATE_HZ:
            break
    engine.reset()
    samples_uv, clean_s = np.concatenate(pieces), float(np.median(clean)) / RATE_HZ
    too_little = f"{TOO_LITTLE}: {clean_s:.0f} s, where {MIN_CLEAN_S} s are needed"
    if len(samples_uv) < MIN_CLEAN_S * RATE_HZ:
        return Screen([too_little], clean_s)

    band_uv = signal.sosfilt(
        signal.butter(4, (1, 30), "bandpass", fs=RATE_HZ, output="sos"), samples_uv, axis=0
    )
    seconds = band_uv[: len(band_uv) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ, band_uv.shape[1])
    powers = np.mean(seconds**2, axis=1)
    scale_uv = float(np.sqrt(np.median(powers)))

    faults = _lines_and_bridges(samples_uv, engine.channels)
    if not SCALE_UV[0] <= scale_uv <= SCALE_UV[1]:
        faults = [
            f"wrong scale: {scale_uv:.3g} µV RMS, outside {SCALE_UV[0]:g} to {SCALE_UV[1]:g}; check the unit"
        ]
    elif clean_s < MIN_CLEAN_S:
        faults.append(too_little)
    course = np.log(powers[2:FINGERPRINT_S, :4] + 1e-12)
    course -= course.mean(axis=0)
    return Screen(faults, clean_s, scale_uv, course.ravel().round(4).tolist())


def faults_in_company(
    names: Sequence[str], screens: Sequence[Screen], sites: Sequence[str] | None = None
) -> list[list[str]]:
    """Each recording's faults, with those that only show beside the others: duplicates and an odd scale."""
    faults = [list(one.faults) for one in screens]
    usable = [index for index, one in enumerate(screens) if not one.faults]
    typical_uv = _typical_uv(
        [screens[i].scale_uv for i in usable], [sites[i] if sites else "" for i in usable]
    )
    prints = np.zeros((len(screens), max((len(one.fingerprint or ()) for one in screens), default=0)))
    for index, own_typical_uv in zip(usable, typical_uv, strict=True):
        # Ranks, or two strangers with a large artifact in the same second would look alike.
        fingerprint = stats.rankdata(screens[index].fingerprint)
        fingerprint -= fingerprint.mean()
        fingerprint /= np.linalg.norm(fingerprint) or 1
        ratio = screens[index].scale_uv / own_typical_uv
        likeness = prints[:, : len(fingerprint)] @ fingerprint
        if likeness.max() > DUPLICATE_CORRELATION:
            faults[index].append(f"a duplicate of {names[int(likeness.argmax())]}")
        elif not 1 / SCALE_RATIO < ratio < SCALE_RATIO:
            faults[index].append(
                f"wrong scale: {ratio:.2g} times the cohort's typical amplitude; check the unit"
            )
        else:
            prints[index, : len(fingerprint)] = fingerprint
    return faults


def _typical_uv(scales_uv: Sequence[float], sites: Sequence[str]) -> list[float]:
    """For each recording, its site's median scale. A site too small to have one takes the cohort's."""
    by_site: dict[str, list[float]] = {}
    for scale_uv, site in zip(scales_uv, sites, strict=True):
        by_site.setdefault(site, []).append(scale_uv)
    medians = {site: median(own if len(own) >= MIN_PEOPLE else scales_uv) for site, own in by_site.items()}
    return [medians[site] for site in sites]


def _lines_and_bridges(samples_uv: NDArray[np.float64], channels: Sequence[str]) -> list[str]:
    """These two pass the engine's gate, so they would go into the norm as if they were EEG."""
    problems = [(name, one) for name, own in assess(samples_uv, RATE_HZ, channels).items() for one in own]
    faults = []
    if bridged := [name for name, problem in problems if problem.kind == "bridged"]:
        faults.append(f"bridged electrodes: {', '.join(bridged)}")
    if lines := Counter(problem.frequency_hz for _, problem in problems if problem.kind == "line"):
        hertz = lines.most_common(1)[0][0]
        faults.append(f"a narrow interference line near {hertz:.1f} Hz, in {lines.total()} channels")
    return faults
