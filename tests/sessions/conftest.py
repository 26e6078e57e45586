import shutil
from itertools import islice

import numpy as np
import pytest

from tests.sessions.records import ZIPS
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.feedback.protocol import Protocol
from zserver.sessions.plan import Plan
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

CHANNELS = ("C3", "C4", "P3", "P4")


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.fixture(scope="session")
def eeg():
    """A minute of simulated EEG at 256 Hz on CHANNELS."""
    samples_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(excess=0), 60)])
    samples_uv = samples_uv[:, [SITES.index(name) for name in CHANNELS]]
    samples_uv.flags.writeable = False
    return samples_uv


@pytest.fixture
def begin(store):
    """Starts sessions, and ends any that a test leaves running."""
    sessions = []

    def start(name="Ada", scoring=None, protocol=None, rate_hz=RATE_HZ, first_sample=0, source=None, **plan):
        protocol = protocol or Protocol(select="abs_power/*", method="percent", threshold=1.0)
        person_id, scoring = store.person_named(name)["id"], scoring or Scoring(20, "closed")
        sessions.append(Session(store, person_id, CHANNELS, rate_hz, scoring, protocol, Plan(**plan), source))
        sessions[-1].start(first_sample)
        return sessions[-1]

    yield start
    for session in sessions:
        session.stop()
        session.wait()


@pytest.fixture
def feed(eeg):
    """Gives a session the EEG between two times, in uneven chunks, and returns the joined rewards."""

    def give(session, start_s, end_s, after_gap=False, samples_uv=eeg, rows=37, stop=False):
        end, parts = round(end_s * RATE_HZ), []
        for start in range(round(start_s * RATE_HZ), end, rows):
            at = np.arange(start, min(start + rows, end))
            parts.append(session.process(Chunk(samples_uv[at], 1000 + at / RATE_HZ, after_gap and not parts)))
        if stop:
            session.stop()
            session.wait()
        return type(parts[0].rewards)(*map(np.concatenate, zip(*(p.rewards for p in parts), strict=True)))

    return give


@pytest.fixture
def release1(tmp_path):
    """A data folder that release 1 wrote: a person, a session, a baseline, an upload and its assessment."""
    shutil.unpack_archive(ZIPS / "release1-folder.zip", tmp_path / "release1")
    return tmp_path / "release1"
