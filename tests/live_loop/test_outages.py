"""A session on a real LSL stream, while the loop stalls and the connection breaks."""

import time
from itertools import islice

import numpy as np
import pytest

from tests.acquisition.relay import Relay
from tests.acquisition.senders import Sender, Shape
from tests.live import unique_name, until
from zserver import InputOptions, Protocol, Scoring
from zserver.acquisition import inlet, lsl, simulator
from zserver.live.loop import LiveLoop
from zserver.sessions.plan import Plan
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store
from zserver.sites import SITES

#: Rewards any valid signal, as soon as its fastest band has settled.
PROTOCOL = Protocol(select=("abs_power/beta/O1",), method="percent", threshold=50)


class Rig:
    """Its own listener."""

    wants_values = wants_traces = wants_details = False

    def __init__(self, store, sender, relay):
        self.store, self.sender, self.relay, self.live = store, sender, relay, LiveLoop(store, PROTOCOL)
        #: When each reward was given, and the time of its newest sample.
        self.rewards_s = []
        self.sleep_s = self.scored_until_s = 0
        self.live.listen(self)

    def post_update(self, update, is_last=False):
        self.scored_until_s = update.block.times_s[-1]
        if update.block.rewards.on.any():
            self.rewards_s.append((lsl.clock(), update.block.times_s[-1]))
        sleep_s, self.sleep_s = self.sleep_s, 0
        time.sleep(sleep_s)

    def post_change(self):
        pass

    def wait_for_reward(self):
        since_s = lsl.clock()
        until(lambda: self.rewards_s and self.rewards_s[-1][1] > since_s, "a reward")
        return lsl.clock() - since_s

    def start_session(self):
        self.live.start_session(self.store.person_named("Ada")["id"], Plan())
        started_s = lsl.clock()
        until(lambda: self.scored_until_s > started_s)

    def stop_session(self):
        """The runs of samples between its gaps, each of which must be whole. It must replay exactly."""
        self.live.stop_session()
        session_id = self.live.status()["session"]["id"]
        assert Replay(self.store, session_id).run()["identical"]
        assert max(given_s - sample_s for given_s, sample_s in self.rewards_s) < 3
        runs = [[]]
        for record in self.store.recording(session_id).records():
            if isinstance(record, dict) and record["kind"] == "gap":
                runs.append([])
            elif hasattr(record, "chunk"):
                runs[-1].append(record.chunk)
        for run in runs:
            self.sender.check_whole(run)
        return [(run[0].times_s[0], run[-1].times_s[-1]) for run in runs]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    name, seconds = unique_name(), islice(simulator.simulate(excess=0), 30)
    samples_uv = np.concatenate([chunk.samples_uv[:, [SITES.index("O1")]] for chunk in seconds])
    with (
        Sender(name, Shape(["O1"], stamps="counter", reference="linked-ears"), samples_uv) as sender,
        pytest.MonkeyPatch.context() as patch,
    ):
        rig = Rig(Store(tmp_path_factory.mktemp("outages")), sender, Relay(name))
        patch.setattr(inlet, "find_streams", rig.relay.find_streams)
        rig.live.set_up(inlet.StreamReader(name, InputOptions()), Scoring(20, "closed", artifacts="fixed"))
        until(lambda: rig.live.status()["state"] == "scoring")
        yield rig
        rig.live.close()
        rig.relay.close()


def test_a_held_lock_and_a_slow_listener_lose_no_sample_and_earn_no_late_reward(rig):
    rig.start_session()
    began_s, rig.sleep_s = lsl.clock(), 1.5
    rig.wait_for_reward()
    with rig.live._scorer.between_chunks():
        time.sleep(5)
        # Less what may still be on its way from the sender. The session is stopped at once.
        ended_s = lsl.clock() - 1
    ((first_s, last_s),) = rig.stop_session()
    assert first_s < began_s and ended_s < last_s


def test_feedback_returns_within_10_s_of_a_cut_and_a_pause_loses_nothing_that_was_sent(rig):
    rig.start_session()
    rig.relay.cut()
    assert rig.wait_for_reward() < 10

    source, resumed_s = rig.live.source, []
    connection, rig.sender.tamper = source._connection, lambda *_: None
    until(lambda: source._connection is not connection, "a new connection")
    assert source.status.state == "silent"
    rig.sender.tamper = lambda *chunk: resumed_s.append(chunk[1][0]) or chunk
    until(lambda: source.status.state == "live")
    _, _, (first_s, _) = rig.stop_session()
    assert rig.sender.rows(first_s) == rig.sender.rows(resumed_s[0])
