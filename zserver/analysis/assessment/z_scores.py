"""One recording's Z scores: from its spectra against FFT norms, and as the live path would average them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import Recording
from zserver.analysis.assessment.scored import Scored
from zserver.analysis.fft.analyse import Analysed, prepare_as
from zserver.analysis.fft.gain import by_id, gain_of, screening_gain, without_gain
from zserver.analysis.fft.kind import KIND, spectra_links
from zserver.analysis.fft.measures import (
    BIN_BANDS,
    FFT_BANDS,
    Measures,
)
from zserver.analysis.fft.selections import Span, select
from zserver.analysis.fft.spectra import CrossSpectra, cross_spectra
from zserver.bands import MAIN_BANDS, RATE_HZ
from zserver.engine.amplifier import load_equaliser
from zserver.engine.engine import Engine
from zserver.engine.faults import hertz_mask
from zserver.errors import ZServerError
from zserver.norms.gain_meter import links_by_id
from zserver.norms.instantaneous import run_engine
from zserver.norms.kinds import Links
from zserver.norms.level import Level
from zserver.norms.select import Norm, select_norm
from zserver.norms.table import load_table
from zserver.scores import Score
from zserver.settings import Scoring
from zserver.sites import SITES

#: Live scores hardly change in 8 samples.
_LIVE_STEP = 8
_HERTZ = {band.name: hertz_mask(band.low_hz, band.high_hz) for band in (*FFT_BANDS, *BIN_BANDS)}
_MAIN_HERTZ = hertz_mask(MAIN_BANDS[0].low_hz, MAIN_BANDS[-1].high_hz)
_WITHOUT_NORMS = "compare two recordings, which tests what changed, and needs no norms."


def fft_norm(recording: Recording, scoring: Scoring) -> Norm:
    """Someone with a headset or a baseline can have no report, and is told what they can have."""
    recording.channels.refuse_bipolar()
    if scoring.norms is None and not set(SITES) & set(recording.channels):
        raise ZServerError(
            f"A report needs 10-20 sites, and {recording.name} names none. If its electrodes were at such "
            f"sites, name them in column order with `channels`. Otherwise {_WITHOUT_NORMS}"
        )
    if scoring.norms and load_table(Path(scoring.norms)).baseline:
        raise ZServerError(
            "`norms` is a personal baseline, and a report compares with other people. "
            f"Leave out `norms`. Or {_WITHOUT_NORMS}"
        )
    return select_norm(scoring, recording.channels, KIND)


def fft_screening_gain(
    recording: Recording, scoring: Scoring, norm: Norm, spans: Sequence[Span] | None = None
) -> float:
    def links_at(gain: float) -> Links:
        selections = select(prepare_as(recording, scoring, gain), spans)
        return spectra_links(cross_spectra(selections, recording.rate_hz))

    return screening_gain(recording, norm.level, links_at)


def fft_gain(spectra: CrossSpectra, norm: Norm, analysed: Analysed) -> float | None:
    """The factor to remove, if one is to be."""
    return _sound_gain(by_id(spectra_links(spectra)), norm.level, analysed) if norm.level else None


def _sound_gain(links: dict[str, float], level: Level, analysed: Analysed) -> float:
    """Of the bands that no line, noise or repeat spoils."""
    spoiled = analysed.prepared.spoiled_hertz
    sound = (name for name in level.ids if name in links and not _is_spoiled(Score.parse(name), spoiled))
    return gain_of({name: links[name] for name in sound}, level)


def fft_z(spectra: CrossSpectra, norm: Norm, gain: float | None = None) -> dict[str, list[float]]:
    """By id, the Z scores of the whole, the first half and the second half."""
    middle = len(spectra.weights) // 2
    spans = slice(None), slice(middle), slice(middle, None)
    parts = [without_gain(spectra_links(spectra, part), gain) for part in spans]
    covered = set(norm.ids)
    columns = [column for column, name in enumerate(parts[0].ids) if name in covered]
    ids = [parts[0].ids[column] for column in columns]
    z = norm.zmap_for(ids)(np.concatenate([part.rows for part in parts])[:, columns])
    return dict(zip(ids, z.T.tolist(), strict=True))


def as_scored(
    table: Measures, spectra: CrossSpectra, z: dict[str, list[float]], live: dict[str, float], norm: Norm
) -> list[Scored]:
    values, scored = table.values(spectra.mean(), spectra.top_hz).tolist(), []
    for score, name, value in zip(table.scores.scores, table.scores.ids, values, strict=True):
        if math.isfinite(value):
            whole, first, second = z.get(name, (np.nan,) * 3)
            basis = norm.basis_of(name) if math.isfinite(whole) else None
            scored.append(Scored(score, value, whole, live.get(name, np.nan), (first, second), basis))
    return scored


def without_spoiled(scores: list[Scored], spoiled_hertz: dict[str, np.uint64]) -> list[Scored]:
    """Take the Z scores from those that rest on a line, noise or a repeat. Their values stay."""
    nothing = np.nan, np.nan, (np.nan, np.nan)
    return [
        Scored(one.score, one.value, *nothing) if _is_spoiled(one.score, spoiled_hertz) else one
        for one in scores
    ]


def _is_spoiled(score: Score, spoiled_hertz: dict[str, np.uint64]) -> bool:
    if not spoiled_hertz:
        return False
    heard = [_HERTZ[name] for name in score.band.split(":")] + [_MAIN_HERTZ] * (score.measure == "rel_power")
    return any(mask & spoiled_hertz.get(place, 0) for mask in heard for place in score.places)


def mean_live_z(recording: Recording, scoring: Scoring, analysed: Analysed) -> dict[str, float]:
    norm = select_norm(scoring, analysed.selections.channels)
    path = replace(norm.signal_path, equaliser=load_equaliser(scoring.amplifier), artifacts=scoring.artifacts)
    engine = Engine(recording.channels, recording.rate_hz, path)
    engine.set_zmap(norm.zmap_for(engine.scores.ids))
    wanted = np.zeros(len(analysed.prepared.samples_uv) + RATE_HZ, dtype=bool)
    for start_s, end_s in analysed.selections.spans:
        wanted[round(start_s * RATE_HZ) : round(end_s * RATE_HZ) : _LIVE_STEP] = True
    if norm.level:
        probe = Engine(recording.channels, recording.rate_hz, path)
        engine.gain = _live_gain(probe, recording, analysed, wanted, norm.level)
    total, count, seen = np.zeros(len(engine.scores)), np.zeros(len(engine.scores)), 0
    for block in run_engine(engine, recording):
        rows = block.z[wanted[seen : seen + len(block.z)]]
        total += np.nansum(rows, axis=0)
        count += np.isfinite(rows).sum(axis=0)
        seen += len(block.z)
    return dict(zip(engine.scores.ids, (total / np.where(count, count, np.nan)).tolist(), strict=True))


def _live_gain(
    engine: Engine, recording: Recording, analysed: Analysed, wanted: NDArray[np.bool_], level: Level
) -> float:
    """From each band's median over the wanted samples, since the live norms' level is a median too."""
    engine.gain, parts, seen = analysed.screening_gain, [], 0
    for chunk in recording.chunks(seconds=2):
        if chunk.after_gap:
            engine.reset()
        ln_power, _ = engine.main_band_links(chunk.samples_uv)
        parts.append(ln_power[wanted[seen : seen + len(ln_power)]])
        seen += len(ln_power)
    medians = np.ma.median(np.ma.masked_invalid(np.concatenate(parts)), axis=0).filled(np.nan)
    return engine.gain * _sound_gain(links_by_id(medians, engine.channels), level, analysed)
