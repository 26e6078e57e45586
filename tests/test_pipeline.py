import numpy as np
import pytest

from zserver.acquisition.chunk import Chunk
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.pipeline import Pipeline
from zserver.settings import Scoring

CHANNELS = ("C4", "P4")
SAMPLES_UV = np.random.default_rng(0).normal(0, 8, (5 * 256, 2))
CHUNK = Chunk(SAMPLES_UV, 100 + np.arange(len(SAMPLES_UV)) / 256)


def settled(age=20):
    pipeline = Pipeline(CHANNELS, 256, Scoring(age, "closed"))
    assert pipeline.process(CHUNK).rewards.valid[-1]
    return pipeline


def test_each_sample_carries_the_time_of_its_newest_input():
    block = settled().process(CHUNK)
    assert block.first_sample == 5 * 128
    np.testing.assert_array_equal(block.times_s, CHUNK.times_s[::2])


def test_new_norms_apply_at_the_next_sample_without_settling():
    pipeline = settled()
    pipeline.set_scoring(Scoring(25, "closed"))
    z = pipeline.process(CHUNK).z
    assert np.isfinite(z).all()
    np.testing.assert_array_equal(z, settled(25).process(CHUNK).z)
    assert not np.array_equal(z, settled().process(CHUNK).z)


def test_a_gap_or_another_filter_withholds_until_settled():
    after_gap = settled().process(CHUNK._replace(after_gap=True))
    pipeline = settled()
    pipeline.set_scoring(Scoring(20, "closed", filter="low-delay"))
    for block in (after_gap, pipeline.process(CHUNK)):
        assert not block.rewards.valid[:384].any()
        assert not block.rewards.on[:384].any()
        assert block.rewards.valid[-1]


def test_a_refused_change_leaves_the_pipeline_running():
    pipeline = settled()
    with pytest.raises(ZServerError, match="O1"):
        pipeline.set_protocol(Protocol(select=["abs_power/*/O1"]))
    with pytest.raises(ZServerError, match="all 19"):
        pipeline.set_scoring(Scoring(20, "closed", "average"))
    np.testing.assert_array_equal(
        pipeline.process(CHUNK).rewards.level, settled().process(CHUNK).rewards.level
    )
