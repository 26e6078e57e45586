import os
import platform
import re
import subprocess
import sys
from itertools import pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zserver.bands import BANDS, Band
from zserver.bench.reference import Reference
from zserver.engine import measures
from zserver.engine.engine import Engine
from zserver.engine.links import link
from zserver.engine.low_delay import LowDelayFilters
from zserver.norms.select import select_norm
from zserver.settings import FILTERS, Scoring
from zserver.signal_path import SignalPath
from zserver.sites import SITES


def noise(n, channels):
    return np.random.default_rng(0).normal(0, 5, (n, channels))


@pytest.mark.parametrize(("rate_hz", "offset_uv"), [(128, 0), (128, 60_000), (500, -60_000)])
@pytest.mark.parametrize("band", BANDS, ids=lambda band: band.name)
def test_sines_give_their_power_and_phase(band, rate_hz, offset_uv):
    angle = 2 * np.pi * band.centre_hz * np.arange(9 * rate_hz) / rate_hz
    x = np.column_stack([20 * np.sin(angle), 10 * np.sin(angle - np.radians(130))]) + offset_uv
    engine = Engine(["C3", "C4"], rate_hz)
    scored = engine.process(x, values=True)

    def last_second(measure, place):
        return scored.value[-128:, engine.scores.column[f"{measure}/{band.name}/{place}"]]

    np.testing.assert_allclose(last_second("abs_power", "C3"), 20**2 / 2, rtol=0.01)
    np.testing.assert_allclose(last_second("phase", "C3-C4"), 130, atol=0.5)
    np.testing.assert_allclose(last_second("asymmetry", "C3-C4"), 200 * 10 / 30, atol=0.5)
    np.testing.assert_allclose(last_second("coherence", "C3-C4"), 1, atol=0.01)
    assert not scored.faults[-1].any()


def test_eeg_agrees_with_the_float64_reference(resting_uv):
    x = resting_uv[: 20 * 128]
    engine = Engine(SITES, 128)
    zmap = select_norm(Scoring(18, "closed"), SITES).zmap_for(engine.scores.ids)
    engine.set_zmap(zmap)
    ours = engine.process(x, values=True)
    with np.errstate(all="ignore"):
        z, value = Reference(19, zmap).process(x, values=True)
    assert not ours.signal.faults.any()
    assert np.isfinite(ours.z[3 * 128 :]).all()
    assert np.abs(ours.z - z)[384:][np.abs(z[384:]) < 5].max() < 0.01
    error = np.abs(ours.value - value)[384:]
    assert (np.minimum(error, np.abs(error - 360)) < 0.01 + 1e-4 * np.abs(value[384:])).all()


def test_links_of_the_values_are_the_engines_links():
    engine = Engine(SITES[:5], 128)
    scored = engine.process(noise(600, 5), values=True)
    ordinary = np.abs(scored.z) < 5
    np.testing.assert_allclose(
        link(engine.scores.scores, scored.value)[ordinary], scored.z[ordinary], atol=2e-3
    )


@given(
    st.lists(st.integers(0, 1500), max_size=12), st.sampled_from([100, 128, 256.1]), st.sampled_from(FILTERS)
)
def test_any_chunking_gives_the_same_output(cuts, rate_hz, filter):
    x = noise(1500, 3)
    x[1200:1210, 1], x[1300, 2] = np.nan, 7e5
    whole, pieces = (Engine(SITES[:3], rate_hz, SignalPath(filter=filter)) for _ in range(2))
    expected = whole.process(x, values=True)
    parts = [pieces.process(x[start:stop], values=True) for start, stop in pairwise([0, *sorted(cuts), 1500])]
    assert np.isfinite(expected.z).any()
    for field in ("z", "value", "faults"):
        np.testing.assert_array_equal(
            np.concatenate([getattr(p, field) for p in parts]), getattr(expected, field)
        )


@pytest.mark.parametrize("filter", FILTERS)
def test_a_reset_engine_is_as_new(filter):
    engine, x = Engine(SITES[:3], 250, SignalPath(equaliser=(1, 0.1), filter=filter)), noise(1111, 3)
    first = engine.process(x).z
    engine.reset()
    np.testing.assert_array_equal(engine.process(x).z, first)


def test_the_oscillator_is_exact_after_three_hours():
    engine = Engine(["Cz"], 128)
    minute = 10 * np.sin(2 * np.pi * 10 * np.arange(60 * 128) / 128)[:, None]
    last = [engine.process(minute, bands=True).bands[-1, 0, 2] for _ in range(180)]
    assert abs(last[-1] - last[0]) < 1e-6


def test_band_delays_are_the_stated_ones():
    delays_ms = [1000 * delay_s for delay_s in Engine(["Cz"], 128).delays_s().values()]
    assert delays_ms == pytest.approx([410, 307, 307, 94, 246, 615, 615, 410, 410, 175], abs=1)


@pytest.mark.parametrize("index", range(len(BANDS)))
def test_low_delay_filters_pass_the_centre_and_leak_under_0_12(index):
    band, hz = BANDS[index], np.arange(0, 64.1, 0.25)
    parts = LowDelayFilters(len(hz), BANDS).process(np.cos(2 * np.pi * np.outer(np.arange(256) / 128, hz)))
    gain = 2 * np.linalg.norm(parts[128:, :, index :: len(BANDS)], axis=1)
    assert gain[:, (hz <= band.low_hz - 4) | (hz >= band.high_hz + 4)].max() < 0.12
    assert gain[:, hz == band.centre_hz].mean() == pytest.approx(1, abs=0.01)


def test_no_state_decays_into_denormals():
    engine = Engine(SITES[:3], 128)
    x = noise(128 * 900, 3)
    x[:, 1], x[500:, 2] = x[:, 0], 0
    engine.process(x)
    gate, eyes = engine.front_end.artifacts.gate, engine.front_end.artifacts.eyes
    states = [engine.demodulator.memory, engine.measures.means, engine.measures.tile, engine.measures.links]
    for state in (*states, engine.front_end.conditioner.history, gate.memory, gate.heard, eyes.channels):
        assert not ((state != 0) & (np.abs(state) < np.finfo(state.dtype).tiny)).any()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_measures_compile_to_vector_code_that_releases_the_gil_and_allocates_nothing():
    Engine(["Cz"], 128).process(noise(1, 1))
    # Cached code cannot be inspected.
    options = {name: value for name, value in measures.measure.targetoptions.items() if name != "nopython"}
    fresh = numba.njit(measures.measure.signatures[0], **options)(measures.measure.py_func)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    for instruction in ("divps", "sqrtps", "cvtdq2ps"):
        assert instruction in assembly
    assert "PyEval_SaveThread" in assembly
    assert not re.search(r"NRT_MemInfo_alloc|malloc|\blogf?\b|atan2", assembly)


def test_an_eleventh_band_is_refused_before_it_can_reach_the_compiled_measures():
    with pytest.raises(ValueError, match="ten standard bands"):
        Engine(["Cz"], 128, SignalPath(bands=(*BANDS, Band("smr", 12, 15))))


def scores_compiled_anew(folder, preamble="", **environment):
    """The same scores from another process with an empty cache, and from this one."""
    program = (
        f"{preamble}\nimport sys, numpy as np; from zserver.engine.engine import Engine;"
        "x = np.random.default_rng(0).normal(0, 5, (900, 3));"
        "np.save(sys.argv[1], Engine(['C3', 'Cz', 'C4'], 200).process(x).z)"
    )
    environment = os.environ | environment | {"NUMBA_CACHE_DIR": str(folder)}
    subprocess.run([sys.executable, "-c", program, folder / "z.npy"], env=environment, check=True)
    return np.load(folder / "z.npy"), Engine(["C3", "Cz", "C4"], 200).process(noise(900, 3)).z


def test_a_cpu_without_vector_extensions_gives_the_same_scores(tmp_path):
    np.testing.assert_allclose(*scores_compiled_anew(tmp_path, NUMBA_CPU_NAME="generic"), atol=5e-3)


def test_a_numba_that_refuses_the_private_option_gives_the_same_scores(tmp_path):
    # numba's parser of options then raises its own error, as it does for any option that it does not know.
    refusing = "from numba.core.cpu import CPUTargetOptions; CPUTargetOptions._nrt = None"
    np.testing.assert_array_equal(*scores_compiled_anew(tmp_path, refusing))


def test_the_private_option_is_used_where_numba_takes_it():
    try:
        numba.njit(_nrt=False)(lambda: None)()
    except KeyError:
        pytest.skip("this numba does not take it")
    assert measures.measure.targetoptions["_nrt"] is False
