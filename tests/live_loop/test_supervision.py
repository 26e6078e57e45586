"""Slow work stays outside the loop's lock, and failures in the background are survived and told."""

import asyncio
import json

import numpy as np
import pytest

from tests.live import PATIENCE_S, until
from zserver import Protocol, Scoring, pipeline
from zserver.live import monitor, supervisor
from zserver.server import hub, status
from zserver.sessions.plan import Plan
from zserver.sessions.replay import Replay
from zserver.sites import SITES

ADULT = Scoring(20, "closed")


def fail(*_, **__):
    raise RuntimeError("a bug")


def warnings(live):
    return " ".join(live.status()["warnings"])


def test_no_change_loads_norms_or_kernels_or_uses_the_disk_while_samples_wait(
    live, bench, store, monkeypatch
):
    calls = []

    def watch(owner, name):
        slow = getattr(owner, name)

        def watched(*arguments):
            calls.append((name, live._scorer._chunk_lock.locked()))
            return slow(*arguments)

        monkeypatch.setattr(owner, name, watched)

    bench.connect(SITES)
    live.set_scoring(ADULT)
    slow = {pipeline: ("select_norm", "source_norm", "SourceColumns"), store: ("keep", "read", "write")}
    for owner, names in slow.items():
        for name in names:
            watch(owner, name)
    live.start_session(store.add_person("Ada")["id"], Plan())
    for change in (
        lambda: live.select(["source_coherence/alpha/BA9L-BA40R"]),
        lambda: live.set_protocol(Protocol(select=("source_coherence/theta/BA9L-BA40R",))),
        lambda: live.select(["source_power/theta/*"]),
        lambda: live.set_scoring(Scoring(24, "closed", montage="average")),
    ):
        change()
        bench.send(3)
    live.stop_session()
    assert set(calls) == {(name, False) for names in slow.values() for name in names}
    assert Replay(store, store.sessions()[0]["id"]).run()["identical"]


def test_the_monitor_outlives_a_failure_and_no_old_verdict_stands_meanwhile(live, bench, monkeypatch):
    monkeypatch.setattr(monitor, "EVERY_S", 0.02)
    bench.connect(["C4", "P4"])
    bench.send(2)
    until(lambda: live.status()["quality"])
    with monkeypatch.context() as patch:
        patch.setattr("zserver.acquisition.quality.assess", fail)
        bench.send(1)
        until(lambda: "signal is not being checked" in warnings(live))
        assert live.status()["quality"] == {}
    until(lambda: bench.send(1) or live.status()["quality"])


@pytest.mark.parametrize(("broken", "said"), [("pipeline", "Scoring fails"), ("listener", "not be reaching")])
def test_a_failure_on_the_way_to_the_reward_costs_no_eeg(live, bench, store, monkeypatch, broken, said):
    bench.connect(["C4", "P4"])
    live.set_scoring(ADULT)
    live.start_session(store.add_person("Ada")["id"], Plan())
    assert bench.send(4)[-1].rewards.on.all()
    with monkeypatch.context() as patch:
        patch.setattr(
            *((pipeline.Pipeline, "process") if broken == "pipeline" else (bench, "post_update")), fail
        )
        told = [block.rewards.on.tolist() for block in bench.send(1)]
    assert told == ([[False]] if broken == "pipeline" else []) and said in warnings(live)
    assert bench.send(4)[-1].rewards.on.all()
    live.stop_session()
    session_id = store.sessions()[0]["id"]
    np.testing.assert_array_equal(store.recording(session_id).samples(), np.concatenate(bench.sent_uv))
    assert Replay(store, session_id).run()["identical"]


def test_status_messages_outlive_a_failure_and_tell_of_it(live, monkeypatch):
    monkeypatch.setattr(hub, "STATUS_EVERY_S", 0.02)
    monkeypatch.setattr(supervisor, "SHOWN_S", 1.0)

    async def wait_for_status(client, warned):
        while True:
            message = json.loads(await client.outbox.get())
            if message["type"] == "status" and ("out of date" in str(message["warnings"])) == warned:
                return

    async def watch():
        feed, console = hub.Hub(live), hub.Client(private=True)
        feed.clients.add(console)
        async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as tasks:
            informing = tasks.create_task(feed.run())
            await wait_for_status(console, warned=False)
            with monkeypatch.context() as patch:
                patch.setattr(status, "status", fail)
                await wait_for_status(console, warned=True)
            await wait_for_status(console, warned=False)
            informing.cancel()

    asyncio.run(watch())
