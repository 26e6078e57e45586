"""Made-up Z scores, for testing reward rules apart from the engine."""

from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from zserver.feedback.protocol import Protocol
from zserver.feedback.rewards import Rewarder
from zserver.scores import Selection


def selection(*columns):
    return Selection(tuple(f"score {column}" for column in columns), np.array(columns, np.intp))


def rewarder(n_scores, **fields):
    return Rewarder(Protocol(**fields), selection(*range(n_scores)))


def wandering(seconds, n_scores, sd=1.0, seed=0):
    """Gaussian scores that change about as fast as a band's power."""
    return _wandering(seconds, n_scores, sd, seed).copy()


@lru_cache(maxsize=4)
def _wandering(seconds, n_scores, sd, seed):
    noise = np.random.default_rng(seed).standard_normal((seconds * 128, n_scores))
    return (sd * lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], noise, axis=0)).astype(np.float32)


def between(values, start_s, end_s=None):
    return values[round(start_s * 128) : None if end_s is None else round(end_s * 128)]


def onsets_a_minute(on):
    return (on[1:] & ~on[:-1]).mean() * 128 * 60
