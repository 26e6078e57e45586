"""Damage to a recording loses only what it touches, and is never silent."""

import errno
import io
import shutil
import struct
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pytest

from tests.sessions.records import contents_of, rows_of
from zserver import ZServerError
from zserver.analysis.film import SessionFilm
from zserver.feedback.protocol import Protocol
from zserver.sessions.backup import back_up, restore
from zserver.sessions.export import export_person, export_session
from zserver.sessions.export_bids import export_bids
from zserver.sessions.importing import import_person
from zserver.sessions.journal import PREAMBLE
from zserver.sessions.recording import SessionRecording
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store

HEAD = 9


def frames_of(content):
    """Each frame's kind, start and end, read as the manual describes them."""
    frames, start = [], len(PREAMBLE)
    while start + HEAD <= len(content):
        kind, length = struct.unpack_from("<cI", content, start)
        frames.append((kind, start, start := start + HEAD + length))
    return frames


def flipped(content, place, bits=0xFF):
    return content[:place] + bytes([content[place] ^ bits]) + content[place + 1 :]


def zeroed(content, start, length=4096):
    return (content[:start] + bytes(length) + content[start + length :])[: len(content)]


def recorded_events(recording):
    return [event for event in recording.events if event["kind"] not in ("mended", "hole")]


def copy_of(version, tmp_path):
    return Store(shutil.copytree(Path(__file__).parent / version, tmp_path / "data"))


@pytest.fixture
def session(begin, feed):
    """A round of 7 s, a rest of 2 s, and 5 s of a second round. The protocol changes at 10 s."""
    session = begin(rounds=2, round_s=7, rest_s=2)
    feed(session, 0, 10)
    session.set_protocol(Protocol(select="abs_power/*", method="percent", threshold=1.5))
    feed(session, 10, 14, stop=True)
    return session


@pytest.fixture
def path(store, session):
    return store.journal_path(session.id)


def test_a_flipped_byte_loses_nothing_or_is_refused_by_name(path, eeg):
    whole, intact = path.read_bytes(), SessionRecording(path)
    events, random = intact.events, np.random.default_rng(0)
    one_of_each = {kind: start for kind, start, _ in frames_of(whole)[::-1]} | {
        "late": frames_of(whole)[9][1]
    }
    heads = [start + byte for start in one_of_each.values() for byte in range(HEAD)]
    for place in (*heads, *random.integers(len(PREAMBLE), len(whole), 100).tolist()):
        path.write_bytes(flipped(whole, place, int(random.integers(1, 256))))
        recording = SessionRecording(path)
        np.testing.assert_array_equal(recording.samples(), eeg[: 14 * 256])
        assert recorded_events(recording) == events and len(recording.events) == len(events) + 1
    for place in range(len(PREAMBLE)):
        path.write_bytes(flipped(whole, place))
        with pytest.raises(ZServerError, match=r"recording\.zsession.*damaged"):
            SessionRecording(path)
    path.write_bytes(zeroed(whole, 100, 10))
    with pytest.raises(ZServerError, match=r"opening record of .*recording\.zsession"):
        SessionRecording(path)


def test_a_mended_recording_replays_exactly_and_warns(store, session, path):
    path.write_bytes(flipped(path.read_bytes(), path.stat().st_size // 2))
    replayed = Replay(store, session.id).run()
    assert replayed["identical"] and "mended" in replayed["warnings"][0]


def test_a_zeroed_block_loses_under_a_second_and_no_event_and_time_stays_right(path, eeg):
    whole, intact = path.read_bytes(), SessionRecording(path)
    events, rewards = intact.events, intact.rewards()
    for start in range(4096, len(whole) - 8192, 4096):
        path.write_bytes(zeroed(whole, start))
        recording = SessionRecording(path)
        samples_uv, left = recording.samples(), recording.rewards()
        kept = ~np.isnan(samples_uv[:, 0])
        assert len(kept) == 14 * 256 and (~kept).sum() <= 256
        np.testing.assert_array_equal(samples_uv[kept], eeg[: 14 * 256][kept])
        assert left.tobytes() == rewards[kept[rewards["row"]]].tobytes()
        times_s = np.concatenate([stretch.chunk.times_s for stretch in recording.stretches()])
        np.testing.assert_allclose(times_s, 1000 + np.arange(14 * 256) / 256, rtol=0, atol=1e-9)
        assert recorded_events(recording) == events and recording.digest()["state"] == "finished"
        (hole,) = (event for event in recording.events if event["kind"] == "hole")
        assert (hole["seconds"], hole["samples"]) == ((~kept).sum() / 256, len(rewards) - len(left))


def test_holes_that_no_event_follows_are_measured_by_the_times(path, eeg):
    content = path.read_bytes()[:70_000]
    path.write_bytes(zeroed(zeroed(content, 20_000), 50_000))
    samples_uv = SessionRecording(path).samples()
    kept = ~np.isnan(samples_uv[:, 0])
    assert kept[-1] and np.count_nonzero(np.diff(kept)) == 4
    np.testing.assert_array_equal(samples_uv[kept], eeg[: len(kept)][kept])


def test_a_tail_cut_by_a_crash_is_no_hole(path):
    whole = path.read_bytes()
    for tail in (b"", bytes(5000)):
        path.write_bytes(whole[:60_000] + tail)
        digest = SessionRecording(path).digest()
        assert (digest["state"], digest["warnings"]) == ("interrupted", [])


def test_a_block_that_the_disk_cannot_read_is_a_hole(path, monkeypatch):
    class BadBlock(io.FileIO):
        def read(self, size):
            if self.tell() < 11 * 4096 and self.tell() + size > 10 * 4096:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    monkeypatch.setattr(Path, "open", lambda self, *_, **__: BadBlock(self))
    assert 0 < np.isnan(SessionRecording(path).samples()[:, 0]).sum() <= 256


def test_a_hole_is_marked_wherever_the_session_is_shown(store, session, path, eeg, tmp_path):
    before = store.session(session.id)
    path.write_bytes(zeroed(path.read_bytes(), path.read_bytes().index(b'{"kind": "protocol"') - 2000))
    details = store.details(session.id)
    (hole,), (warning,) = (
        [event for event in details["events"] if event["kind"] == "hole"],
        details["warnings"],
    )
    assert f"damaged at {hole['time_s']:.1f} s" in warning and "may be lost" not in warning
    assert Store(store.folder).session(session.id) == before | {"warnings": [warning]}

    for name in ("out.bdf", "out.csv", "out.json", "out.md"):
        assert export_session(store, session.id, tmp_path / name) == [warning]
    raw = mne.io.read_raw(tmp_path / "out.bdf", verbose="warning")
    spans = {one["description"]: (one["onset"], one["duration"]) for one in raw.annotations}
    assert spans["BAD_damaged"] == pytest.approx((hole["time_s"], hole["seconds"]), abs=1e-5)
    np.testing.assert_allclose(raw.get_data(tmin=12).T * 1e6, eeg[12 * 256 : 14 * 256], atol=1e-4)
    first = rows_of(tmp_path / "out.csv")[hole["row"]]
    assert first["event"].startswith("hole") and first["C3"] == first["reward"] == "nan"
    export_session(store, session.id, tmp_path / "out.csv", "rewards")
    assert rows_of(tmp_path / "out.csv")[-1]["sample"] == str(14 * 128 - 1)
    assert warning in (tmp_path / "out.md").read_text("utf-8")
    assert warning in export_bids(store, session.person_id, tmp_path / "bids.zip")[0]
    assert any(b"\tBAD_damaged\t" in content for content in contents_of(tmp_path / "bids.zip").values())

    replay = Replay(store, session.id)
    replayed = replay.run()
    assert not replayed["identical"] and replayed["warnings"][0] == warning
    assert replayed["holes"] == [{key: hole[key] for key in ("time_s", "seconds")}]
    assert replay.pipeline.protocol.threshold == 1.5
    # The resampler starts afresh after a hole, which can give one sample more.
    assert replay.pipeline.sample - 14 * 128 in (0, 1)
    film = SessionFilm(store, session.id)
    assert warning in film.describe()["warnings"] and (hole["time_s"], "Damaged") in film.marks
    assert len(film.view(8, 6, ["abs_power/alpha/P4"])["samples_uv"]) == 6 * 128


@pytest.mark.parametrize("damage", [flipped, zeroed])
def test_a_damaged_copy_is_taken_with_a_warning_and_only_ever_replaced_by_a_better(
    store, session, path, tmp_path, damage
):
    whole = path.read_bytes()
    back_up(store, tmp_path / "good.zip")
    path.write_bytes(damage(whole, 50_000))
    back_up(store, tmp_path / "bad.zip")
    assert "damaged" in export_person(store, session.person_id, tmp_path / "person.zip")[0]
    assert "damaged" in import_person(Store(tmp_path / "other"), tmp_path / "person.zip")["warnings"][0]
    assert restore(store, tmp_path / "good.zip")["added"] == {"sessions": 1}
    assert restore(store, tmp_path / "bad.zip")["added"] == {}
    assert path.read_bytes() == whole and store.session(session.id)["warnings"] == []


def test_a_damaged_yoke_does_not_reveal_the_blind(store, session, begin, feed, monkeypatch):
    monkeypatch.setattr("zserver.sessions.session.MIN_YOKE_S", 1)
    sham, real = (begin(sham_of=session.id, sham_chance=chance) for chance in (1, 0))
    for arm in (sham, real):
        feed(arm, 0, 1, stop=True)
        content = store.journal_path(arm.id).read_bytes()
        store.journal_path(arm.id).write_bytes(zeroed(content, frames_of(content)[1][1], 100))
    assert store.details(sham.id)["warnings"] == store.details(real.id)["warnings"] != []
    store.unblind(sham.id)
    with pytest.raises(ZServerError, match="lost the sham's rewards"):
        Replay(store, sham.id)


@pytest.mark.parametrize("version", ["version1", "version2", "version3"])
def test_older_recordings_are_read_past_damage_too(tmp_path, version):
    store = copy_of(version, tmp_path)
    path = store.journal_path(store.sessions()[-1]["id"])
    whole, intact = path.read_bytes(), SessionRecording(path).samples()
    stretches = [(end - start, start) for kind, start, end in frames_of(whole) if kind == b"S"]
    length, start = max(stretches)
    path.write_bytes(flipped(whole, start + length // 2))
    np.testing.assert_array_equal(SessionRecording(path).samples(), intact)

    path.write_bytes(zeroed(whole, stretches[0][1], 600))
    recording = SessionRecording(path)
    kept = ~np.isnan(recording.samples()[:, 0])
    assert len(kept) == len(intact) and kept[-1] and not kept[0]
    np.testing.assert_array_equal(recording.samples()[kept], intact[kept])
    assert "may be lost there too" in recording.digest()["warnings"][0]


def test_a_rest_whose_event_is_lost_does_not_count_as_training(path):
    content = path.read_bytes()
    rounds = SessionRecording(path).digest()["rounds"]
    for _, start, end in frames_of(content):
        if b'"phase": "rest"' in content[start:end]:
            content = zeroed(content, start, end - start)
    path.write_bytes(content)
    digest = SessionRecording(path).digest()
    assert digest["rounds"] == [rounds[0], rounds[2]] and "may be lost there too" in digest["warnings"][0]


def test_a_damaged_length_is_not_taken_at_its_word(path):
    whole = path.read_bytes()
    path.write_bytes(flipped(whole, frames_of(whole)[5][1] + 4, 1) + bytes(2**24))
    tracemalloc.start()
    seconds = SessionRecording(path).seconds
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seconds == 14 and peak < 2**21
