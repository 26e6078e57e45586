"""What the kernels are built from, against NumPy and SciPy."""

import copy
import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy import signal

from zserver.acquisition import quality
from zserver.bench.baseline import Baseline
from zserver.bench.reference import Reference
from zserver.engine import lanes
from zserver.engine.artifacts.usual import UsualLevel, add_products, ranked, squares, update_level
from zserver.engine.state import Array1, Array2, State
from zserver.norms.select import select_norm
from zserver.scores import surface_scores
from zserver.settings import Scoring
from zserver.sites import SITES


class Pair(NamedTuple):
    scale: float
    values: Array1[np.float32]


class Inner(State):
    count: int


class Outer(State):
    inner: Inner | None
    pair: Pair
    grid: Array2[np.int16]
    total: float
    seen: bool


@numba.njit
def visit(outer):
    outer.total += outer.pair.scale * outer.pair.values[1] + outer.grid[1, 2]
    outer.seen = not outer.seen
    if outer.inner:
        outer.inner.count += 1


def new_outer():
    outer = Outer()
    outer.inner, outer.pair = None, Pair(0.5, np.float32([1, 3]))
    outer.grid = np.arange(6, dtype=np.int16).reshape(2, 3)
    return outer


def test_a_kernel_and_python_see_each_others_changes_to_a_state():
    outer = new_outer()
    visit(outer)
    assert (outer.total, outer.seen) == (6.5, True)
    outer.inner, outer.total, outer.grid = Inner(), 1, np.full((2, 7), -2, np.int16)
    twin = copy.deepcopy(outer)
    visit(outer)
    assert (outer.total, outer.seen, outer.inner.count) == (0.5, False, 1)
    outer.grid[:] = 100
    visit(twin)
    assert (twin.total, twin.inner.count, outer.inner.count) == (0.5, 1, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("grid", np.zeros((2, 3))),
        ("grid", np.zeros(3, np.int16)),
        ("grid", np.zeros((2, 3), np.int16).T),
        ("inner", Outer()),
    ],
)
def test_a_state_refuses_what_a_kernel_would_misread(name, value):
    outer = new_outer()
    with pytest.raises(TypeError, match="needs"):
        setattr(outer, name, value)
    visit(outer)
    assert outer.total == 6.5


@numba.njit
def squash(values, count, out):
    x = lanes.load_some(values, (1,), count)
    lanes.store_some(out, (1,), lanes.where(x > 0, lanes.sqrt(x), abs(x) * 2 - 1), count)
    return lanes.lane_sum(x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_vector_touches_just_so_many_values(dtype):
    values, width = np.random.default_rng(0).normal(size=20).astype(dtype), 64 // np.dtype(dtype).itemsize
    for count in range(19):
        out, rows = np.full(20, 7, dtype), slice(1, 1 + min(count, width))
        expected = out.copy()
        expected[rows] = np.where(values > 0, np.sqrt(abs(values)), abs(values) * 2 - 1)[rows]
        assert squash(values, count, out) == pytest.approx(values[rows].sum(), abs=1e-5)
        np.testing.assert_array_equal(out, expected)


def test_the_usual_level_is_the_quantile_of_the_last_blocks_that_were_alive():
    random, usual, seen = np.random.default_rng(0), UsualLevel(11, memory_s=7), []
    for _ in range(20):
        powers, dead = lanes.padded(2, 4, 11)
        powers[:], dead[:] = random.integers(1, 9, powers.shape), random.random(dead.shape) < 0.5
        update_level(usual, powers, dead)
        seen += list(np.where(dead, np.inf, powers))
        np.testing.assert_array_equal(
            usual.levels_uv, np.sqrt(np.sort(seen[-14:], axis=0)[len(seen[-14:]) // 4])
        )


def test_ranks_and_products_are_numpys():
    rows, out = lanes.padded(64, 19), squares(19)
    rows[:, :19] = np.random.default_rng(0).integers(-5, 5, (64, 19))
    add_products(rows, 0.5, out)
    np.testing.assert_array_equal(out, 0.5 * rows.T @ rows)
    assert [ranked(rows[0], rank) for rank in range(24)] == sorted(rows[0])


def test_the_spectra_of_the_signal_check_are_scipys():
    traces_uv = 1e4 + np.random.default_rng(0).normal(size=(3, 2505)).cumsum(axis=1)
    hz, _, spectra = signal.spectrogram(traces_uv, 250.5, "hann", 1002, 751, detrend="linear", mode="complex")
    ours_hz, ours = quality._spectra(traces_uv, 250.5)
    np.testing.assert_allclose(ours_hz, hz)
    np.testing.assert_allclose(ours, spectra * np.sqrt(2 * hz[1]), atol=1e-9)


@pytest.mark.parametrize("rows", [1, 128])
def test_the_benchmarks_baseline_computes_the_references_scores(resting_uv, rows):
    x, zmap = resting_uv[:640], select_norm(Scoring(18, "closed"), SITES).zmap_for(surface_scores(SITES).ids)
    baseline = Baseline(19, zmap)
    with np.errstate(all="ignore"):
        expected = Reference(19, zmap).process(x)[0][384:]
        z = np.concatenate([baseline.process(piece) for piece in np.split(x, len(x) // rows)])[384:]
    assert np.abs(z - expected)[np.abs(expected) < 5].max() < 0.01


def test_a_cached_kernel_follows_a_change_to_a_helper_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from zserver.engine.jit import kernel\nfrom zserver.helper import number\n"
        "@kernel\ndef answer():\n    return number()\n"
    )
    program = "import sys, zserver; zserver.__path__.append(sys.argv[1])\n"
    program += "from zserver.caller import answer; print(answer())"
    for number in ("1", "22"):
        (tmp_path / "helper.py").write_text(
            f"from zserver.engine.jit import inline\n@inline\ndef number():\n    return {number}\n"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        printed = subprocess.run(
            [sys.executable, "-c", program, tmp_path], env=environment, capture_output=True, text=True
        )
        assert printed.stdout.strip() == number, printed.stderr
    assert len(list(tmp_path.glob("cache/*/caller*.nbi"))) == 2
