from functools import cache

import numpy as np
import pytest

from zserver.engine.engine import Engine
from zserver.engine.faults import Fault
from zserver.norms.select import select_norm
from zserver.settings import Scoring
from zserver.signal_path import SignalPath
from zserver.sites import SITES

TIME_S = np.arange(18 * 128) / 128
EVENT = slice(6 * 128, 7 * 128)
P4 = SITES.index("P4")

#: The fault, and what it makes of one second of a channel.
FAULTS = {
    "nan": (Fault.MISSING, lambda x: x * np.nan),
    "infinity": (Fault.MISSING, lambda x: x + np.inf),
    "flat": (Fault.FLAT, lambda x: x * 0),
    "nearly flat": (Fault.FLAT, lambda x: x / 300),
    "railed": (Fault.RAILED, lambda x: x * 0 + 187_500),
    "spike": (Fault.DEFLECTION, lambda x: x + 700_000 * (np.arange(128) == 64)),
    "pop": (Fault.DEFLECTION, lambda x: x + 400 * np.hanning(128)),
    "muscle": (Fault.MUSCLE, lambda x: x + np.random.default_rng(2).normal(0, 30, 128)),
}


def noise():
    return np.random.default_rng(0).normal(0, 5, (len(TIME_S), 19))


@cache
def zmap(montage, ids):
    return select_norm(Scoring(18, "closed", montage), SITES).zmap_for(ids)


def score(x, montage="linked-ears", artifacts="correct"):
    engine = Engine(SITES, 128, SignalPath(montage, artifacts=artifacts))
    engine.set_zmap(zmap(montage, engine.scores.ids))
    return engine, engine.process(x)


def spoiled(scored, row):
    return {site for site, flags in zip(SITES, scored.faults[row], strict=True) if flags}


def test_nothing_is_scored_until_the_filters_settle():
    _, scored = score(noise())
    assert np.isnan(scored.z[:384]).all()
    assert (scored.faults[:384] == Fault.SETTLING).all()
    assert np.isfinite(scored.z[384:]).all()


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_withholds_its_own_channel_until_it_is_forgotten(name, resting_uv):
    fault, damage = FAULTS[name]
    x = resting_uv[: len(TIME_S)].copy()
    engine, clean = score(x)
    x[EVENT, P4] = damage(x[EVENT, P4])
    _, hurt = score(x)
    touched = np.array(["P4" in score.places for score in engine.scores.scores])
    assert hurt.faults[EVENT.stop - 1, P4] & fault
    assert np.isnan(hurt.z[EVENT.stop - 32 : EVENT.stop, touched]).all()
    np.testing.assert_array_equal(hurt.z[:, ~touched], clean.z[:, ~touched])
    power = engine.scores.select(["abs_power/*/P4"]).columns
    assert np.nanquantile(np.abs(hurt.z - clean.z)[EVENT.stop :, power], 0.99) < 0.1
    assert np.abs(hurt.z - clean.z)[EVENT.stop + 10 * 128 :].max() < 0.1


def test_with_fixed_limits_a_blink_withholds_the_sites_that_it_reaches():
    x = noise()
    x[:, :2] += 110 * np.exp(-0.5 * ((TIME_S - 6) / 0.08) ** 2)[:, None]
    _, scored = score(x, artifacts="fixed")
    assert scored.faults[7 * 128, SITES.index("Cz")] == Fault.BLINK
    assert {"Fp1", "F7", "Fz", "Cz"} <= spoiled(scored, 7 * 128) <= set(SITES[:-2])
    assert not spoiled(scored, 11 * 128)


@pytest.mark.parametrize(
    ("montage", "expected"),
    [("linked-ears", {"Fp1"}), ("laplacian", {"Fp1", "Fp2", "F7", "F3", "Fz"}), ("average", set(SITES))],
)
def test_a_bad_electrode_spoils_only_what_the_montage_mixes_it_into(montage, expected):
    x = noise()
    x[:, 0] += 150 * np.sin(2 * np.pi * 1.5 * TIME_S)
    assert spoiled(score(x, montage)[1], -1) == expected


@pytest.mark.parametrize(("hz", "amplitude_uv"), [(50, 300), (60, 300), (10, 100), (6, 80), (27.5, 40)])
def test_mains_and_large_rhythms_are_not_artifacts(hz, amplitude_uv):
    x = noise()
    x[:, P4] += amplitude_uv * np.sin(2 * np.pi * hz * TIME_S)
    assert not spoiled(score(x)[1], -1)
