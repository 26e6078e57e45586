"""Whatever befalls the disk or the recorder's threads is told, live and afterwards."""

import errno
import os

import numpy as np
import pytest

from tests.live import until
from zserver.sessions import recorder
from zserver.sessions.export import export_session
from zserver.sessions.session import Session
from zserver.sessions.store import Store


def failing(function, error, when):
    def call(*arguments):
        if when(*arguments):
            raise error
        return function(*arguments)

    return call


def once():
    calls = iter([True])
    return lambda *_: next(calls, False)


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_EVERY_S", 0.02)


@pytest.mark.parametrize("error", [OSError(errno.EIO, "Input/output error"), RuntimeError()])
def test_one_failed_sync_is_told_for_good(store, begin, feed, monkeypatch, tmp_path, error):
    session = begin()
    monkeypatch.setattr(os, "fsync", failing(os.fsync, error, once()))
    (warning,) = until(lambda: session.warnings)
    feed(session, 0, 2, stop=True)
    assert "may NOT be saved" in warning and session.warnings == [warning]
    (listed,) = Store(store.folder).sessions()
    assert (listed["state"], listed["seconds"], listed["warnings"]) == ("interrupted", 2, [warning])
    assert warning in export_session(store, session.id, tmp_path / "out.json")


def test_a_failure_of_the_very_last_sync_is_stored_too(store, begin, feed, monkeypatch):
    monkeypatch.setattr(recorder, "SYNC_EVERY_S", 600)
    session = begin()
    monkeypatch.setattr(os, "fsync", failing(os.fsync, OSError(errno.ENOSPC, "No space"), once()))
    feed(session, 0, 1, stop=True)
    assert "No space" in session.warnings[0] and store.session(session.id)["warnings"] == session.warnings


def test_a_folder_that_cannot_sync_still_keeps_whole_sessions(store, begin, feed, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(os.fsync, OSError(errno.EINVAL, "Invalid"), lambda _: True))
    start = Session.start
    monkeypatch.setattr(Session, "start", lambda self, at: until(lambda: self.warnings) and start(self, at))
    session = begin()
    feed(session, 0, 1, stop=True)
    saved = store.session(session.id)
    assert saved["state"] == "finished" and saved["warnings"] == session.warnings
    assert "cannot confirm" in session.warnings[0]


def test_a_passing_fault_in_the_writer_loses_nothing(store, begin, feed, eeg, monkeypatch):
    session = begin()
    monkeypatch.setattr(recorder, "encode", failing(recorder.encode, MemoryError(), once()))
    feed(session, 0, 1)
    assert "MemoryError" in until(lambda: session.warnings)[0]
    feed(session, 1, 2, stop=True)
    np.testing.assert_array_equal(store.recording(session.id).samples(), eeg[: 2 * 256])
    assert store.session(session.id)["state"] == "finished"


def test_a_record_that_cannot_be_written_leaves_a_hole_of_its_own_length(
    store, begin, feed, eeg, monkeypatch
):
    def has_second_one(records):
        return any(1001 in record.chunk.times_s for record in records if hasattr(record, "chunk"))

    monkeypatch.setattr(recorder, "encode", failing(recorder.encode, ValueError(), has_second_one))
    session = begin()
    feed(session, 0, 2, rows=32, stop=True)
    expected = eeg[: 2 * 256].copy()
    expected[256:288] = np.nan
    np.testing.assert_array_equal(store.recording(session.id).samples(), expected)
    assert "NOT saved" in session.warnings[-1] and store.session(session.id)["state"] == "interrupted"
