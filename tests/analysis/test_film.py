from itertools import takewhile

import numpy as np
import pytest

from zserver import ZServerError
from zserver.acquisition.files import open_recording
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.analysis.film import RecordingFilm, SessionFilm
from zserver.feedback.protocol import Protocol
from zserver.norms.build import build_baseline
from zserver.norms.table import save_table
from zserver.pipeline import Pipeline
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

ADULT = Scoring(age=30, eyes="closed")


def whole_run(blocks, pipeline):
    columns = pipeline.select(["*"]).columns
    return np.concatenate([block.z[:, columns] for block in blocks])


@pytest.mark.parametrize("name", ["eegmat-01_closed_500hz.edf", "mumtaz-01_open_256hz.edf"])
def test_a_view_gives_the_scores_of_a_run_from_the_start(data, name):
    recording = open_recording(data / "recordings" / name)
    pipeline = Pipeline(recording.channels, recording.rate_hz, ADULT)
    expected = whole_run(map(pipeline.process, recording.chunks()), pipeline)
    for start_s in (0, 47, 115):
        z = RecordingFilm(recording, ADULT).view(start_s, 10, ["*"])["z"]
        np.testing.assert_allclose(z, expected[128 * start_s : 128 * (start_s + 10) : 16], atol=0.01)
        assert np.isfinite(z).any()


def test_a_film_warns_of_an_interference_line_and_bounds_its_views(data):
    film = RecordingFilm(open_recording(data / "recordings" / "mumtaz-21_closed_interference.edf"), ADULT)
    assert any("line" in warning for warning in film.describe()["warnings"])
    with pytest.raises(ZServerError, match="before the end"):
        film.view(120, 1, [])
    with pytest.raises(ZServerError, match="select fewer"):
        film.view(0, 60, ["*"])


def test_a_session_is_shown_with_the_norms_that_were_in_force(tmp_path):
    store = Store(tmp_path)
    session = Session(store, store.add_person("Ada")["id"], SITES, RATE_HZ, ADULT, Protocol())
    session.start()
    blocks = []
    for chunk in takewhile(lambda chunk: chunk.times_s[0] < 60, simulate()):
        second = chunk.times_s[0]
        if second == 30:
            session.set_scoring(Scoring(age=30, eyes="open"))
            session.marker("Eyes open")
        blocks.append(session.process(chunk._replace(after_gap=second == 40)))
    session.stop()
    session.wait()
    expected, film = whole_run(blocks, session.pipeline), SessionFilm(store, session.id)
    assert film.marks == [(0, "Round 1"), (30, "New norms"), (30, "Eyes open"), (40, "Gap")]
    for start_s in (25, 38, 52):
        z = film.view(start_s, 8, ["*"])["z"]
        np.testing.assert_allclose(z, expected[128 * start_s : 128 * (start_s + 8) : 16], atol=0.01)


def test_a_headset_off_the_sites_is_reviewed_against_its_baseline(data, tmp_path):
    recording = open_recording(data / "formats" / "muse_lsl.csv")
    save_table(build_baseline(recording), tmp_path / "own.npz")
    view = RecordingFilm(recording, Scoring(norms=tmp_path / "own.npz")).view(10, 5, ["abs_power/alpha/AF7"])
    assert abs(np.nanmean(view["z"])) < 2
