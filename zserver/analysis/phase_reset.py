"""Phase reset: how often and how long the phase difference of two sites shifts, and how long it locks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import Recording
from zserver.analysis.fft.selections import Span
from zserver.bands import BANDS, RATE_HZ
from zserver.engine.amplifier import load_equaliser
from zserver.engine.engine import ENGINE_VERSION, Engine
from zserver.engine.jit import kernel
from zserver.errors import ZServerError, check_choice
from zserver.norms.family import family_of
from zserver.norms.kinds import Kind, Links
from zserver.norms.select import select_norm
from zserver.pages import render
from zserver.scores import Score
from zserver.settings import MONTAGES, Scoring
from zserver.signal_path import SignalPath, Taps

#: 5° a centisecond.
SHIFT_DEG_PER_S = 500.0
UNITS = {"shift_duration": "ms", "lock_duration": "ms", "reset_rate": "/s"}
#: With less clean signal, or fewer shifts, chance decides the means.
MIN_CLEAN_S, MIN_SHIFTS = 10, 3
LISTED = 10

_SHIFT_STEP = np.radians(SHIFT_DEG_PER_S / RATE_HZ)
UNKNOWN, LOCKED, SHIFTING = range(3)


class Shift(NamedTuple):
    #: Seconds into the recording, with the filter's delay taken off.
    start_s: float
    end_s: float


@dataclass(frozen=True)
class PhaseReset:
    """Totals for each pair of channels and band, shaped (pairs, bands)."""

    channels: tuple[str, ...]
    shifts: NDArray[np.int64]
    shifting_s: NDArray[np.float64]
    locked_s: NDArray[np.float64]

    @property
    def ids(self) -> list[str]:
        pairs = list(combinations(self.channels, 2))
        return [Score(measure, band.name, pair).id for measure in UNITS for pair in pairs for band in BANDS]

    def values(self) -> NDArray[np.float64]:
        """(measures, pairs, bands) in UNITS.

        A mean duration is the total time over the number of shifts. Averaging only whole locks would favour
        short ones, since artifacts cut the long ones more often.
        """
        clean_s = self.shifting_s + self.locked_s
        clean_s[clean_s < MIN_CLEAN_S] = np.nan
        shifts = np.where(np.isfinite(clean_s) & (self.shifts >= MIN_SHIFTS), self.shifts, np.nan)
        return np.array([1e3 * self.shifting_s / shifts, 1e3 * self.locked_s / shifts, self.shifts / clean_s])

    def links(self) -> NDArray[np.float64]:
        """(scores,), following `ids`."""
        return np.log(np.where(self.shifts >= MIN_SHIFTS, self.values(), np.nan)).ravel()


def phase_reset(
    recording: Recording,
    montage: str = MONTAGES[0],
    equaliser: Taps | None = None,
    spans: Sequence[Span] | None = None,
    gain: float = 1.0,
) -> PhaseReset:
    """Every pair's totals over the time that the artifact gate passes, within `spans` if they are given.

    The gate's limits follow `gain`.
    """
    engine = _engine(recording, SignalPath(montage, equaliser=equaliser))
    engine.gain = gain
    if len(engine.channels) < 2:
        raise ZServerError("Phase reset is between two sites, and this recording has one.")
    pairs = np.array(list(combinations(range(len(engine.channels)), 2)))
    totals = np.zeros((3, len(pairs) * len(BANDS)), np.int64)
    last = np.full(totals.shape[1], UNKNOWN, np.uint8)
    for states in _states(recording, engine, pairs, spans):
        _count(states.reshape(len(states), len(last)), last, *totals)
    shifts, shifting, locked = totals.reshape(3, len(pairs), len(BANDS))
    return PhaseReset(tuple(engine.channels), shifts, shifting / RATE_HZ, locked / RATE_HZ)


def find_shifts(
    recording: Recording, first: str, second: str, band: str, montage: str = MONTAGES[0]
) -> list[Shift]:
    """When the phase difference of two channels shifts in a band, leaving out shifts cut by an artifact."""
    names = [band.name for band in BANDS]
    check_choice("band", band, names)
    engine = _engine(recording, SignalPath(montage, (first, second)))
    if len(set(engine.channels)) < 2:
        raise ZServerError(f"Name two different channels, of: {', '.join(recording.channels)}.")
    states = np.concatenate(list(_states(recording, engine, np.array([[0, 1]]), None)))[
        :, 0, names.index(band)
    ]
    runs = np.flatnonzero(np.diff(states == SHIFTING, prepend=False, append=False)).reshape(-1, 2)
    padded = np.append(states, UNKNOWN)
    whole = runs[(padded[runs[:, 0] - 1] == LOCKED) & (padded[runs[:, 1]] == LOCKED)]
    return [Shift(*times) for times in ((whole - 1) / RATE_HZ - engine.delays_s()[band]).tolist()]


def _engine(recording: Recording, path: SignalPath) -> Engine:
    """Blinks are left out, not corrected: the correction's coming and going would itself shift phases."""
    return Engine(recording.channels, recording.rate_hz, replace(path, artifacts="withhold"))


def _states(
    recording: Recording, engine: Engine, pairs: NDArray[np.intp], spans: Sequence[Span] | None
) -> Iterator[NDArray[np.uint8]]:
    """Chunk by chunk, the state (samples, pairs, bands) of the step up to each sample."""
    delays_s = np.array(list(engine.delays_s().values()))
    edges_s = None if spans is None else np.sort(np.array(spans, dtype=float).reshape(-1, 2), axis=0).T
    last, done = np.full((1, len(engine.channels), len(BANDS)), np.nan, np.complex64), 0
    for chunk in recording.chunks():
        if chunk.after_gap:
            engine.reset()
        bands = engine.process(chunk.samples_uv, bands=True).bands
        assert bands is not None
        sequence = np.concatenate([last, bands])
        turns = np.angle(bands * sequence[:-1].conj())
        if edges_s is not None:
            times_s = (done + np.arange(len(bands)))[:, None] / RATE_HZ - delays_s
            begun, ended = (np.searchsorted(edges, times_s) for edges in edges_s)
            turns = np.where((begun > ended)[:, None], turns, np.nan)
        states = np.empty((len(bands), len(pairs), len(BANDS)), np.uint8)
        _classify(turns, pairs, states)
        yield states
        last, done = sequence[-1:], done + len(bands)


@kernel
def _classify(turns: NDArray, pairs: NDArray, states: NDArray) -> None:
    for row in range(len(turns)):
        for pair in range(len(pairs)):
            first, second, out = turns[row, pairs[pair, 0]], turns[row, pairs[pair, 1]], states[row, pair]
            for band in range(len(out)):
                # The unwrapped difference changes by the difference of the turns, taken the short way round.
                step = abs(first[band] - second[band])
                shifting = (step >= _SHIFT_STEP) & (step <= 2 * np.pi - _SHIFT_STEP)
                out[band] = UNKNOWN if np.isnan(step) else SHIFTING if shifting else LOCKED


@kernel
def _count(states: NDArray, last: NDArray, shifts: NDArray, shifting: NDArray, locked: NDArray) -> None:
    for row in range(len(states)):
        for k in range(len(last)):
            state = states[row, k]
            shifts[k] += (last[k] == LOCKED) & (state == SHIFTING)
            shifting[k] += state == SHIFTING
            locked[k] += state == LOCKED
            last[k] = state


def section(
    recording: Recording, scoring: Scoring, spans: Sequence[Span] | None = None, gain: float = 1.0
) -> tuple[str, dict[str, Any]]:
    """The report's section, as HTML and as JSON values."""
    montage = scoring.montage or MONTAGES[0]
    reset = phase_reset(recording, montage, load_equaliser(scoring.amplifier), spans, gain)
    ids, values = reset.ids, reset.values()
    if np.isnan(values).all():
        raise ZServerError(
            f"Phase reset needs {MIN_CLEAN_S} s of clean signal at two sites; record for longer."
        )
    try:
        norm = select_norm(replace(scoring, norms=family_of(scoring)), reset.channels, KIND)
        z, about, no_norm = norm.zmap_for(ids)(reset.links()), norm.describe(), None
    except ZServerError as error:
        z, about, no_norm = np.full(len(ids), np.nan), None, str(error)
    scores = {
        score_id: {"value": value, "z": score}
        for score_id, value, score in zip(ids, values.ravel().tolist(), z.tolist(), strict=True)
    }
    largest = [column for column in np.argsort(-np.abs(z))[:LISTED] if np.isfinite(z[column])]
    medians = (
        np.ma.median(np.ma.masked_invalid(a), axis=1).filled(np.nan)
        for a in (values, z.reshape(values.shape))
    )
    html = render(
        "phase_reset.html",
        bands=zip(BANDS, np.stack(list(medians), axis=-1).transpose(1, 0, 2).tolist(), strict=True),
        largest=[
            {"id": ids[c], "unit": UNITS[Score.parse(ids[c]).measure], **scores[ids[c]]} for c in largest
        ],
        scored=np.count_nonzero(np.isfinite(z)),
        beyond=np.count_nonzero(np.abs(z) > 2),
        norm=about,
        no_norm=no_norm,
    )
    return html, {"norm": about, "scores": scores}


def _links(recording: Recording, path: SignalPath) -> Links:
    reset = phase_reset(recording, path.montage, path.equaliser)
    return Links(reset.ids, reset.links()[None], reset.channels)


KIND = Kind("phase-reset", f"1.{ENGINE_VERSION}", _links, instantaneous=False)
