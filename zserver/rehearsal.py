"""Runs the live path's compiled code once, so that no real sample waits for it to load or compile."""

from functools import cache

import numpy as np

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.engine.artifacts.topography import Topography
from zserver.engine.artifacts.usual import STEP
from zserver.engine.engine import Engine
from zserver.feedback.baseline import MIN_CLEAN_S
from zserver.feedback.fields import Rule
from zserver.feedback.protocol import Protocol, any_amplitude
from zserver.feedback.rewards import Rewarder
from zserver.pipeline import Pipeline
from zserver.scores import Selection
from zserver.settings import FILTERS, Scoring
from zserver.signal_path import SignalPath
from zserver.sites import SITES

_SILENCE = Chunk(np.zeros((STEP, len(SITES))), np.zeros(STEP))


@cache
def rehearse_engine() -> None:
    """The stages one by one, as a preview and the measuring of a gain call them."""
    for name in FILTERS:
        engine = Engine(SITES, RATE_HZ, SignalPath(equaliser=(1.0,), filter=name))
        engine.set_amplitudes((), ["amplitude/alpha/Cz"])
        engine.process(_SILENCE.samples_uv, times_s=_SILENCE.times_s)
    # Silence has no blink to make a filter from.
    topography = Topography(np.ones(len(SITES), bool))
    topography.moving[:] = topography.still[:] = np.eye(len(SITES))
    topography.design()


def _rehearse_rewards() -> None:
    """The methods that begin with a baseline."""
    ids = ("abs_power/alpha/Cz",)
    rule = Rule(select=ids, direction="up", reward_rate=50)
    for protocol in (Protocol(method="guided", baseline=0), Protocol(rule=(rule,), baseline=0)):
        rewarder = Rewarder(protocol, Selection(ids, np.zeros(1, np.intp)), [ids])
        rewarder.process(np.ones(((MIN_CLEAN_S + 1) * RATE_HZ, 1), np.float32))
    # These judge in Python beside source scores, and beside a removed gain.
    Rewarder(Protocol(version=2), Selection(ids, np.zeros(1, np.intp))).process(np.ones((1, 1), np.float32))


@cache
def rehearse() -> None:
    rehearse_engine()
    _rehearse_rewards()
    Pipeline(SITES, RATE_HZ, Scoring(), any_amplitude()).process(_SILENCE)
