"""Senders' timing, replayed without waiting. Each sample's value is the time at which it was measured."""

import numpy as np
import pytest

from zserver.acquisition.timeline import Timeline

RATE_HZ = 256


def pushes(seconds=30, chunk=8, rate_hz=RATE_HZ, jitter_s=0.0, stamps="counter", seed=0):
    """(measured times, stamps, arrival) of each push."""
    random, arrival_s = np.random.default_rng(seed), 0.0
    for first in range(0, int(seconds * rate_hz), chunk):
        times_s = 1000 + (first + np.arange(chunk)) / rate_hz
        arrival_s = max(arrival_s + 1e-5, times_s[-1] + 0.001 + random.uniform(0, jitter_s))
        on_push_s = arrival_s - np.arange(chunk)[::-1] / RATE_HZ
        yield times_s, {"counter": times_s, "push": on_push_s, "unix": times_s + 1.7e9}[stamps], arrival_s


def replay(sent, everything=None):
    """`everything` gets each chunk, and whether it was scored."""
    timeline, passed, last_s = Timeline(RATE_HZ), [], None
    for times_s, stamps_s, arrival_s in sent:
        chunk = timeline.process(times_s[:, None], stamps_s, arrival_s, arrival_s - (last_s or arrival_s))
        last_s = arrival_s
        if chunk is not None:
            passed.append((arrival_s, chunk))
        chunks = [chunk] if chunk else timeline.unscored(times_s[:, None], stamps_s, arrival_s)
        if everything is not None:
            everything += [(one, chunk is not None) for one in chunks]
    return timeline, passed


def joined(passed):
    """(measured, given) times of all that was passed on."""
    return np.concatenate([np.c_[chunk.samples_uv, chunk.times_s] for _, chunk in passed]).T


def gaps_s(passed):
    return [chunk.samples_uv[-1, 0] - 1000 for _, chunk in passed[1:] if chunk.after_gap]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stamps", ["counter", "push", "unix"])
@pytest.mark.parametrize(("chunk", "jitter_s"), [(1, 0.002), (4, 0.02), (12, 0.08), (256, 0.05)])
def test_bursts_jitter_and_foreign_clocks_lose_nothing(chunk, jitter_s, stamps, seed):
    timeline, passed = replay(pushes(20, chunk, jitter_s=jitter_s, stamps=stamps, seed=seed))
    measured_s, given_s = joined([item for item in passed if item[0] > 1003.5])
    assert np.allclose(np.diff(measured_s), 1 / RATE_HZ)
    assert np.abs(given_s - measured_s).max() < jitter_s + 0.005
    assert (np.diff(given_s) >= 0).all()
    assert timeline.measured_rate_hz == pytest.approx(RATE_HZ, rel=0.005)


@pytest.mark.parametrize(("chunk", "lost"), [(1, 1), (8, 1), (8, 6)])
def test_a_short_hole_is_bridged_with_as_many_nan_in_its_place(chunk, lost):
    sent = list(pushes(5, chunk))
    del sent[100 : 100 + lost]
    timeline, passed = replay(sent)
    assert timeline.lost_recently
    measured_s, given_s = joined(passed)
    assert np.flatnonzero(np.isnan(measured_s)).tolist() == list(range(100 * chunk, (100 + lost) * chunk))
    assert np.allclose(np.diff(given_s), 1 / RATE_HZ)
    assert not gaps_s(passed)


def test_a_lost_packet_is_found_among_jittered_stamps():
    sent = list(pushes(chunk=12, jitter_s=0.01, stamps="push"))
    lost_s = sent.pop(300)[0][-1]
    measured_s, given_s = joined(replay(sent)[1])
    assert 9 <= np.isnan(measured_s).sum() <= 15
    assert np.abs(given_s[np.isnan(measured_s)] - lost_s).max() < 0.3


def test_a_long_hole_starts_afresh():
    _, passed = replay(push for push in pushes() if not 1010 < push[2] < 1012)
    assert gaps_s(passed) == [pytest.approx(12.3, abs=0.1)]
    assert np.isfinite(joined(passed)).all()


@pytest.mark.parametrize("jump_s", [-1e4, -1, 1, 1.7e9])
def test_a_clock_jump_starts_afresh_and_times_stay_on_this_clock(jump_s):
    _, passed = replay((t, stamps + jump_s * (t > 1010), arrival) for t, stamps, arrival in pushes())
    measured_s, given_s = joined(passed)
    assert gaps_s(passed) == [pytest.approx(10, abs=0.1)]
    assert np.abs(given_s - measured_s).max() < 0.005


@pytest.mark.parametrize(("stamps", "speed"), [("counter", 1000), ("push", 1000), ("counter", 3)])
def test_signal_held_up_by_a_stall_is_never_passed_on(stamps, speed):
    def held(times_s, stamps_s, arrival_s):
        late_s = max(0, 1015 + (arrival_s - 1010) / speed - arrival_s) if arrival_s > 1010 else 0
        return times_s, stamps_s + late_s * (stamps == "push"), arrival_s + late_s

    _, passed = replay(held(*push) for push in pushes(stamps=stamps))
    assert max(arrival_s - chunk.samples_uv[0, 0] for arrival_s, chunk in passed) < 0.6
    assert passed[-1][0] > 1029.9


def test_a_sender_whose_clock_stood_still_is_taken_up_again():
    _, passed = replay((t, stamps, arrival + 3 * (arrival > 1010)) for t, stamps, arrival in pushes())
    assert gaps_s(passed) == [pytest.approx(10.8, abs=0.2)]
    assert passed[-1][1].times_s[-1] == pytest.approx(passed[-1][0], abs=0.01)


@pytest.mark.parametrize("stamps", ["counter", "push"])
@pytest.mark.parametrize("rate_hz", [242, 270])
def test_a_wrong_declared_rate_is_measured_and_not_taken_for_losses(stamps, rate_hz):
    timeline, passed = replay(pushes(rate_hz=rate_hz, jitter_s=0.005, stamps=stamps))
    assert timeline.measured_rate_hz == pytest.approx(rate_hz, abs=0.5)
    assert (timeline.lost_recently, gaps_s(passed)) == (False, [])


def stalled(sent, end_s=1015):
    """A reader that is away from 1010 s on gets it all in one pull."""
    sent = list(sent)
    times_s, stamps_s, _ = zip(*(push for push in sent if 1010 < push[2] <= end_s), strict=True)
    backlog = np.concatenate(times_s), np.concatenate(stamps_s), end_s
    return sorted([backlog, *(push for push in sent if not 1010 < push[2] <= end_s)], key=lambda p: p[2])


@pytest.mark.parametrize("stamps", ["counter", "push", "unix"])
@pytest.mark.parametrize(
    ("lost_s", "jump_s", "breaks_s"), [(0, 0, []), (1, 0, [1013]), (0, -3600, [1012]), (0, 3600, [1012])]
)
def test_a_backlog_is_kept_at_its_own_times_and_broken_only_where_its_stamps_are(
    stamps, lost_s, jump_s, breaks_s
):
    sent = [
        (times_s, stamps_s + jump_s * (times_s[0] >= 1012), arrival_s)
        for times_s, stamps_s, arrival_s in pushes(20, stamps=stamps)
        if not 1012 <= times_s[0] < 1012 + lost_s
    ]
    replay(stalled(sent), everything := [])
    measured_s, given_s = joined([(None, chunk) for chunk, _ in everything])
    assert np.array_equal(measured_s, np.concatenate([times_s for times_s, *_ in sent]))
    assert np.abs(given_s - measured_s).max() < 0.05 and (np.diff(given_s) >= 0).all()
    unscored = [chunk for chunk, scored in everything if not scored]
    assert [chunk.samples_uv[0, 0] for chunk in unscored if chunk.after_gap] == breaks_s
    assert sum(len(chunk.times_s) for chunk in unscored) >= (5 - lost_s) * RATE_HZ


def test_stamps_that_are_not_numbers_do_no_lasting_harm():
    sent = ((t, np.where(abs(t - 1010) < 0.1, np.nan, stamps), at) for t, stamps, at in pushes())
    _, passed = replay(sent, everything := [])
    assert np.allclose(np.diff(joined([(None, chunk) for chunk, _ in everything])), 1 / RATE_HZ)
    assert len(gaps_s(passed)) == 1
    assert np.isfinite(joined(passed)).all()
