"""Asking a pipeline for less changes nothing that it gives."""

import copy
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.conftest import ROOT
from tests.simulated import simulated_uv
from zserver import Chunk, Pipeline, Protocol, Scoring, ZServerError, load_protocol
from zserver.sites import SITES

RATE_HZ = 200
EEG_UV = simulated_uv(24, RATE_HZ)
EEG_UV[1500:1520, 8] += 400
TIMES_S = np.arange(len(EEG_UV)) / RATE_HZ
PATTERNS = [
    "abs_power/alpha/Cz",
    "rel_power/*/O2",
    "ratio/theta:beta/*",
    "asymmetry/*/Fp1-O2",
    "coherence/beta3/*",
    "phase/*/C3-C4",
    "amplitude/alpha/Pz",
]


def new_pipeline(protocol=None, sites=SITES, **scoring):
    protocol = protocol or Protocol(select=("abs_power/*/P4", "coherence/alpha/C3-C4"), reward_rate=50)
    return Pipeline(sites, RATE_HZ, Scoring(22, "closed", **scoring), protocol)


def chunk(start, stop, columns=slice(None)):
    return Chunk(EEG_UV[start:stop, columns], TIMES_S[start:stop])


def assert_same_rewards(blocks, whole):
    for pieces, expected in zip(zip(*(b.rewards for b in blocks), strict=True), whole.rewards, strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), expected)


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(PATTERNS), max_size=3),
    st.sampled_from([1, 2, 7, 16, 1280]),
    st.lists(st.integers(0, 2400), max_size=6),
    st.booleans(),
)
def test_the_rows_and_columns_asked_for_are_those_of_the_whole(patterns, every, cuts, values):
    whole, less = new_pipeline(), new_pipeline()
    columns, only = whole.select(patterns).columns, less.select(patterns)
    expected = whole.process(chunk(0, 2400), values=True)
    parts = pairwise([0, *sorted(cuts), 2400])
    blocks = [less.process(chunk(*part), values, only=only, every=every) for part in parts]
    assert expected.rewards.on.any() and not expected.rewards.valid[384:].all()
    assert_same_rewards(blocks, expected)
    np.testing.assert_array_equal(np.concatenate([b.z for b in blocks]), expected.z[::every, columns])
    if values:
        np.testing.assert_array_equal(
            np.concatenate([b.value for b in blocks]), expected.value[::every, columns]
        )


@pytest.mark.parametrize("n_channels", [1, 2, 3, 8, 9])
def test_each_score_alone_is_that_of_the_whole_however_few_the_channels(n_channels):
    sites, some = SITES[-n_channels:], chunk(0, 700, slice(-n_channels, None))
    whole = new_pipeline(Protocol(select=("abs_power/delta/O2",)), sites)
    expected, every_score = whole.process(some).z, whole.select(["*"])
    assert np.isfinite(expected[-1]).all()
    last_columns = np.argsort(every_score.columns)[[0, 10 * n_channels - 1, 30 * n_channels - 1, -1]]
    for index in last_columns:
        less = new_pipeline(whole.protocol, sites)
        z = less.process(some, only=less.select([every_score.ids[index]])).z
        np.testing.assert_array_equal(z[:, 0], expected[:, every_score.columns[index]])


@pytest.mark.parametrize(
    ("preset", "remove_gain"),
    [("guided-central-parietal", False), ("smr-with-inhibits", False), ("all-power", True)],
)
def test_reused_arrays_hold_what_new_ones_would_through_a_baseline_and_after(preset, remove_gain):
    protocol = load_protocol(preset)
    protocol = protocol.model_copy(update={"baseline": 10} if protocol.baseline else {})
    keeping, reusing = (new_pipeline(protocol, remove_gain=remove_gain) for _ in range(2))
    kept = []
    for start in range(0, len(EEG_UV), 25):
        kept.append(keeping.process(chunk(start, start + 25), values=True))
        block = reusing.process(chunk(start, start + 25), values=True, reuse=True)
        np.testing.assert_equal(tuple(block), tuple(kept[-1]))
    assert (
        reusing.process(chunk(0, 25), reuse=True).z is reusing.process(chunk(25, 50), reuse=True).z
        or remove_gain
    )
    # Blocks that were not given up are as they were.
    whole = new_pipeline(protocol, remove_gain=remove_gain).process(chunk(0, None))
    assert whole.rewards.valid[-1]
    assert_same_rewards(kept, whole)
    np.testing.assert_array_equal(np.concatenate([block.z for block in kept]), whole.z)


def test_a_coherence_that_was_never_asked_for_is_withheld_until_its_average_has_filled():
    whole, late = new_pipeline(), new_pipeline()
    pair = late.select(["coherence/theta/Fp1-O2", "phase/theta/Fp1-O2"])
    expected = whole.process(chunk(0, None))
    blocks = [late.process(chunk(0, 2500), only=late.select([])), late.process(chunk(2500, None), only=pair)]
    assert_same_rewards(blocks, expected)
    (coherence, phase), expected_z = blocks[1].z.T, expected.z[1600:, pair.columns]
    np.testing.assert_array_equal(phase, expected_z[:, 1])
    assert np.isnan(coherence[:383]).all() and np.isfinite(coherence[384:]).all()
    assert np.abs(coherence - expected_z[:, 0])[-128:].max() < 0.01


def test_a_coherence_that_was_once_asked_for_is_kept_up():
    whole, by_turns = new_pipeline(), new_pipeline()
    by_turns.process(chunk(0, 1))
    by_turns.process(chunk(1, 2500), only=by_turns.select([]))
    np.testing.assert_array_equal(
        by_turns.process(chunk(2500, None)).z, whole.process(chunk(0, None)).z[1600:]
    )


def test_a_copy_goes_on_by_itself():
    pipeline = new_pipeline()
    only = pipeline.select(["coherence/*/C3-C4"])
    pipeline.process(chunk(0, 1000), only=only)
    twin = copy.deepcopy(pipeline)
    expected = pipeline.process(chunk(1000, 2000), only=only)
    del pipeline
    np.testing.assert_equal(tuple(twin.process(chunk(1000, 2000), only=only)), tuple(expected))


def test_samples_of_any_type_and_order_in_memory_give_the_same():
    samples_uv = EEG_UV[:800].round()
    expected = new_pipeline().process(Chunk(samples_uv, TIMES_S[:800])).z
    frozen = samples_uv.copy()
    frozen.flags.writeable = False
    for given_uv in (frozen, np.asfortranarray(samples_uv), samples_uv.astype(np.int16), samples_uv.tolist()):
        np.testing.assert_array_equal(new_pipeline().process(Chunk(given_uv, TIMES_S[:800])).z, expected)


def test_a_bad_request_is_refused_by_name_and_costs_no_sample():
    pipeline, small = new_pipeline(), new_pipeline(Protocol(), SITES[:2])
    for refused, named in (
        (lambda: pipeline.process(chunk(0, 50), every=0), "`every`"),
        (lambda: pipeline.process(chunk(0, 50), every=1.5), "`every`"),
        (lambda: pipeline.process(chunk(0, 50), only=["abs_power/alpha/Cz"]), "select"),
        (lambda: small.process(chunk(0, 50, slice(2)), only=pipeline.select(["phase/*"])), "select"),
        (lambda: pipeline.process(Chunk(EEG_UV[:50], TIMES_S[:49])), "49 times"),
        (lambda: pipeline.process(chunk(0, 50, slice(1))), r"give \(samples, 19\)"),
    ):
        with pytest.raises(ZServerError, match=named):
            refused()
    np.testing.assert_array_equal(pipeline.process(chunk(0, 800)).z, new_pipeline().process(chunk(0, 800)).z)


def test_the_example_of_embedding_rewards_and_loads_neither_the_server_nor_mne():
    program = "import runpy, sys; runpy.run_path('clients/python/embed.py'); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    )
    *lines, modules = printed.stdout.splitlines()
    assert {line.rpartition(" ")[2] for line in lines} == {"on", "off"}
    assert "nan" not in lines[-1]
    unwanted = {"mne", "fastapi", "uvicorn", "pylsl", "matplotlib", "zserver.server", "zserver.live"}
    assert not unwanted & set(modules.split())


def test_after_the_rehearsal_no_kernel_is_left_to_load(tmp_path):
    program = """
import gc, numba, numpy as np
from zserver import Chunk, Pipeline, Scoring, load_protocol
from zserver.rehearsal import rehearse
from zserver.sites import SITES
import sys

def loaded():
    kernels = (one for one in gc.get_objects() if isinstance(one, numba.core.registry.CPUDispatcher))
    ours = (one for one in kernels if one.__module__.startswith("zserver"))
    return {(one.__name__, str(signature)) for one in ours for signature in one.signatures}

rehearse()
before, x = loaded(), np.load(sys.argv[1])
for name in ("all-power", "guided-power", "smr-with-inhibits"):
    for remove_gain in (False, True):
        pipeline = Pipeline(SITES, 200, Scoring(22, "closed", remove_gain=remove_gain), load_protocol(name))
        only = pipeline.select(["amplitude/*/Cz"])
        pipeline.process(Chunk(x, np.arange(len(x)) / 200), values=True, only=only)
print(len(before), sorted(loaded() - before))
"""
    np.save(tmp_path / "eeg.npy", EEG_UV)
    command = [sys.executable, "-c", program, tmp_path / "eeg.npy"]
    count, late = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(maxsplit=1)
    assert int(count) > 20 and late.strip() == "[]"
