import itertools

import numpy as np
from scipy import signal

from zserver.acquisition.simulator import AGE, CYCLE_S, EYES, RATE_HZ, simulate
from zserver.folders import shipped
from zserver.pipeline import Pipeline
from zserver.scores import MEASURES
from zserver.settings import Scoring
from zserver.sites import SITES


def scored(seconds, excess):
    pipeline = Pipeline(SITES, RATE_HZ, Scoring(AGE, EYES))
    blocks = [pipeline.process(chunk) for chunk in itertools.islice(simulate(excess=excess), seconds)][5:]
    times_s = np.concatenate([block.times_s[::8] for block in blocks])
    z = np.concatenate([block.z[::8] for block in blocks])
    return times_s, lambda pattern: z[:, pipeline.select([pattern]).columns]


def test_the_signal_has_the_stored_cross_spectra():
    samples_uv = np.concatenate([chunk.samples_uv for chunk in itertools.islice(simulate(excess=0), 300)])
    with np.load(shipped("norms") / "simulator.npz") as stored:
        wanted = stored["cross_uv2_per_hz"][8:60].sum(axis=0)
    _, cross = signal.csd(samples_uv.T, samples_uv[:, SITES.index("Pz")], RATE_HZ, nperseg=2 * RATE_HZ)
    assert np.allclose(
        cross[:, 8:60].sum(axis=1), wanted[SITES.index("Pz")], rtol=0.05, atol=0.03 * wanted.real.max()
    )


def test_without_the_excess_the_trainee_passes_the_gate_and_scores_near_zero():
    _, z = scored(120, excess=0)
    assert np.isfinite(z("*")).mean() > 0.99
    for measure in MEASURES:
        means = np.nanmean(z(f"{measure}/*"), axis=0)
        assert abs(means.mean()) < 0.25
        assert np.abs(means).max() < 1


def test_the_excess_swells_past_the_threshold_on_the_right_and_fades_away():
    times_s, z = scored(3 * CYCLE_S, excess=1)
    assert np.isfinite(z("*")).mean() > 0.99
    from_peak_s = np.abs(times_s % CYCLE_S - CYCLE_S / 2)
    assert np.nanmean(z("abs_power/theta/P4")[from_peak_s < 3]) > 2.5
    assert abs(np.nanmean(z("abs_power/theta/P4")[from_peak_s > 17])) < 0.6
    assert abs(np.nanmean(z("abs_power/theta/P3")[from_peak_s < 3])) < 0.6
