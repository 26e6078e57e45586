"""What version 2 gives every method: a steady reward, and a level that uses its range."""

import numpy as np
import pytest
from scipy.stats import percentileofscore

from tests.feedback.scores import between, onsets_a_minute, rewarder, wandering
from zserver.feedback.recent import Aim, Recent, Standing, stand

METHODS = [{"method": "z-tune"}, {"method": "all-or-none"}, {"method": "percent", "threshold": 1}]


def test_the_level_and_threshold_are_the_rank_and_percentile_of_the_last_twenty_valid_seconds():
    costs, valid = wandering(60, 1)[:, 0].round(1), np.arange(60 * 128) % 1000 < 900
    memory = Recent()
    samples = [stand(memory, *sample, Aim(0.7), True) for sample in zip(costs, valid, strict=True)]
    standing = Standing(*map(np.array, zip(*samples, strict=True)))
    for t in np.flatnonzero(valid)[5::97]:
        recent = costs[: t + 1][valid[: t + 1]][::8][-320:]
        assert standing.level[t] == pytest.approx(1 - percentileofscore(recent, costs[t], "mean") / 100)
        assert standing.threshold[t] == np.sort(recent)[int(0.7 * len(recent))]
    assert not standing.level[~valid].any() and not standing.met[~valid].any()


@pytest.mark.parametrize("fields", METHODS, ids=lambda fields: fields["method"])
def test_a_reward_begins_only_by_the_methods_definition_and_then_lasts(fields):
    z = wandering(300, 40)
    first, second = (rewarder(40, version=version, **fields).process(z) for version in (1, 2))
    begins = np.flatnonzero(second.on[1:] & ~second.on[:-1]) + 1
    assert len(begins) > 20 and first.on[begins].all()
    assert onsets_a_minute(second.on) < min(25, onsets_a_minute(first.on) / 2)
    assert np.diff(np.flatnonzero(np.diff(second.on))).min() >= 64
    assert np.ptp(np.percentile(first.level, (5, 95))) < 0.3
    assert np.ptp(np.percentile(second.level, (5, 95))) > 0.85


@pytest.mark.parametrize("method", ["z-tune", "percent", "all-or-none"])
@pytest.mark.parametrize("n_scores", [2, 40])
def test_an_automatic_threshold_still_holds_its_rate(method, n_scores):
    rewards = rewarder(n_scores, version=2, method=method, reward_rate=70).process(wandering(300, n_scores))
    assert between(rewards.on, 30).mean() == pytest.approx(0.7, abs=0.06)


def test_an_artifact_ends_even_a_young_reward_at_once():
    z = np.zeros((20, 1), np.float32)
    z[10:] = np.nan
    assert rewarder(1, version=2).process(z).on.tolist() == [True] * 10 + [False] * 10


def test_lasting_progress_leaves_the_level_but_stays_in_the_sums():
    steady = rewarder(1, version=2)
    levels, means = [], []
    for offset in (2.0, 1.0):
        z = wandering(120, 1, sd=0.5) + offset
        levels.append(between(steady.process(z).level, 30).mean())
        _, samples, (total,), _ = steady.take_sums()
        means.append(total / samples - z.mean(dtype=float))
    assert levels == pytest.approx([0.5, 0.5], abs=0.05)
    assert means == pytest.approx([0, 0], abs=1e-5)
