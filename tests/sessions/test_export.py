import io
import json
import tracemalloc
import zipfile
from datetime import date, time

import edfio
import mne
import numpy as np
import pytest

from tests.sessions.records import rows_of
from zserver import ZServerError
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import open_recording
from zserver.acquisition.files.edf import AGAINST
from zserver.acquisition.raw_eeg import RawEeg
from zserver.feedback.protocol import Protocol
from zserver.sessions import edf_writer
from zserver.sessions.export import export_person, export_session
from zserver.sessions.export_bids import export_bids
from zserver.sessions.export_edf import write_raw_eeg
from zserver.sessions.named_files import NORMS


@pytest.mark.parametrize(("suffix", "bits"), [("edf", 16), ("bdf", 24)])
@pytest.mark.parametrize("rate_hz", [256, 250.5, 1000 / 3])
def test_mne_reads_the_samples_to_the_formats_resolution_with_the_events(
    store, begin, feed, eeg, tmp_path, suffix, bits, rate_hz
):
    sent = eeg[:3200] + np.array([0, 60_000, -60_000, 0])
    sent[3000:3010, 3] = np.nan
    session = begin("Zebedee", rate_hz=rate_hz)
    feed(session, 0, 5, samples_uv=sent)
    session.marker("Zoë\nblinks")
    feed(session, 5, 12.5, samples_uv=sent, stop=True)
    path = tmp_path / f"out.{suffix}"
    assert export_session(store, session.id, path) == []

    raw = mne.io.read_raw(path, verbose="warning")
    assert raw.ch_names == ["C3", "C4", "P3", "P4"] and raw.info["sfreq"] == pytest.approx(rate_hz)
    steps_uv = (np.nanmax(sent, axis=0) - np.nanmin(sent, axis=0) + 2) / (2**bits - 1)
    assert (np.nanmax(abs(raw.get_data().T[:3200] * 1e6 - sent), axis=0) <= 0.51 * steps_uv).all()
    spans = {
        a["description"]: [round(a[key] * rate_hz) for key in ("onset", "duration")] for a in raw.annotations
    }
    assert spans["Zoë blinks"] == [1280, 0] and spans["BAD_missing"] == [3000, 10]
    assert spans["BAD_ACQ_SKIP"] == [3200, raw.n_times - 3200]
    rewarded_s = raw.annotations.duration[raw.annotations.description == "reward"].sum()
    assert rewarded_s == pytest.approx(store.session(session.id)["summary"]["points"], abs=0.05)
    assert b"Zebedee" not in path.read_bytes()


@pytest.mark.parametrize("reference", ["average", "Cz", "unknown"])
def test_an_export_keeps_the_streams_reference(store, begin, feed, tmp_path, reference):
    session = begin(source={"reference": reference})
    feed(session, 0, 1, stop=True)
    export_session(store, session.id, tmp_path / "out.edf")
    assert open_recording(tmp_path / "out.edf").reference == reference


def test_edf_warns_when_a_spike_coarsens_its_steps(store, begin, feed, eeg, tmp_path):
    sent = eeg.copy()
    sent[100, 1] = 200_000
    session = begin()
    feed(session, 0, 1, samples_uv=sent, stop=True)
    (warning,) = export_session(store, session.id, tmp_path / "out.edf")
    assert "on C4. Export as .bdf" in warning


def test_csv_holds_samples_rewards_and_events_and_no_formulas(store, begin, feed, eeg, tmp_path):
    session = begin()
    live = feed(session, 0, 8)
    session.marker("=1+1")
    session.stop()
    session.wait()
    for table in ("samples", "rewards", "events", "rounds"):
        export_session(store, session.id, tmp_path / f"{table}.csv", table)

    samples = rows_of(tmp_path / "samples.csv")
    np.testing.assert_allclose([float(row["P4"]) for row in samples], eeg[:2048, 3], rtol=1e-8)
    assert [row["reward"] == "1" for row in samples[1::2]] == live.on.tolist()
    assert (samples[0]["event"], samples[-1]["event"]) == ("start | round 1", "'=1+1 | stop: stopped")
    assert [row["reward"] == "1" for row in rows_of(tmp_path / "rewards.csv")] == live.on.tolist()
    assert rows_of(tmp_path / "events.csv")[2]["text"] == "'=1+1"
    assert float(rows_of(tmp_path / "rounds.csv")[0]["points"]) == live.points[-1]
    again = open_recording(tmp_path / "samples.csv")
    assert (again.channels, again.rate_hz) == (("C3", "C4", "P3", "P4"), 256)


def test_a_failed_export_leaves_the_old_file(store, begin, tmp_path):
    session = begin()
    session.stop()
    session.wait()
    (tmp_path / "out.edf").write_text("older")
    with pytest.raises(ZServerError, match="no EEG"):
        export_session(store, session.id, tmp_path / "out.edf")
    assert (tmp_path / "out.edf").read_text() == "older"


def test_a_persons_export_has_all_of_theirs_and_nothing_of_others(store, begin, feed, tmp_path):
    own, other = begin("../x", protocol=Protocol(sustain=0.5, upper=1.5)), begin("Ada")
    feed(own, 0, 2)
    own.set_protocol(Protocol(sustain=0.5, upper=1.25))
    feed(own, 2, 5, stop=True)
    assert export_person(store, own.person_id, tmp_path / "all.zip") == []
    with zipfile.ZipFile(tmp_path / "all.zip") as archive:
        assert not [name for name in archive.namelist() if ".." in name or other.id in name]
        assert json.loads(archive.read("person.json"))["person"]["name"] == "../x"
        assert (
            archive.read(f"sessions/{own.id}/recording.zsession") == store.journal_path(own.id).read_bytes()
        )
        assert any(name.startswith("kept/") for name in archive.namelist())
        methods = archive.read(f"sessions/{own.id}/methods.md").decode()
    for fact in ("Z = -2 to 1.5", "28 of the 40", "hold for 0.5 s", "At 2.0 s, `protocol: upper = 1.25`"):
        assert fact in methods


def test_the_commands_list_export_replay_and_delete(store, begin, feed, cli, tmp_path):
    session = begin("[red]<b>")
    feed(session, 0, 6, stop=True)
    folder = ("--data-dir", store.folder)
    (listed,) = json.loads(cli("sessions", "list", "--json", *folder).stdout)
    assert (listed["id"], listed["person"], listed["seconds"]) == (session.id, "[red]<b>", 6)
    cli("sessions", "export", session.id, "--out", tmp_path / "out.bdf", *folder)
    assert open_recording(tmp_path / "out.bdf").duration_s == 6
    assert "768 of 768 samples" in cli("sessions", "replay", session.id, *folder).stdout
    cli("sessions", "delete-person", "[red]<b>", "--yes", *folder)
    assert "sessions list" in cli("sessions", "replay", session.id, *folder, fails=True).stderr


def test_a_recording_damaged_later_is_not_exported_as_if_whole(store, begin, feed, tmp_path):
    session = begin()
    feed(session, 0, 4, stop=True)
    assert store.session(session.id)["state"] == "finished"
    path = store.journal_path(session.id)
    path.write_bytes(path.read_bytes()[:20_000])
    (warning,) = export_session(store, session.id, tmp_path / "out.csv")
    assert "damaged" in warning


def test_a_session_dated_before_edf_began_is_exported(store, begin, feed, tmp_path, monkeypatch):
    monkeypatch.setattr("zserver.sessions.session.now", lambda: "1970-01-05T00:00:00+00:00")
    session = begin()
    feed(session, 0, 1, stop=True)
    export_session(store, session.id, tmp_path / "out.edf")
    assert open_recording(tmp_path / "out.edf").n_samples == 256


def test_a_persons_baselines_are_exported_and_deleted_with_them(store, tmp_path):
    ids = [store.add_person(name)["id"] for name in ("Ada", "Bo")]
    own, other = (NORMS.new_path(store.folder, f"rest {number}", number) for number in ids)
    for path in (own, other):
        path.parent.mkdir()
        path.write_bytes(b"table")
    export_person(store, ids[0], tmp_path / "all.zip")
    with zipfile.ZipFile(tmp_path / "all.zip") as archive:
        assert archive.namelist() == ["person.json", f"baselines/{own.name}"]
    store.delete_person(ids[0])
    assert (own.exists(), other.exists()) == (False, True)


@pytest.mark.parametrize("bdf", [False, True])
def test_a_file_written_in_blocks_is_the_one_that_edfio_writes_whole(eeg, monkeypatch, bdf):
    monkeypatch.setattr(edf_writer, "_BLOCK_VALUES", 2048)
    sent, held = eeg[:2560].copy(), eeg[:2560].copy()
    sent[:600, 0], sent[1000:1100, 1], sent[:, 2] = np.nan, np.inf, np.nan
    held[:600, 0], held[1000:1100, 1], held[:, 2] = eeg[600, 0], eeg[999, 1], 0
    notes, written = [edfio.EdfAnnotation(9.5, None, "Zoë"), edfio.EdfAnnotation(2, 0.25, "b")], io.BytesIO()
    write_raw_eeg(RawEeg(sent, "ABCD", 256, "Cz", "2026-01-02T03:04:05"), notes, written, bdf)

    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    about = {"transducer_type": AGAINST + "Cz", "physical_dimension": "uV"}
    limits = zip(np.floor(held.min(axis=0)), np.maximum(np.ceil(held.max(axis=0)), 1), strict=True)
    missing = [
        edfio.EdfAnnotation(*span, "BAD_missing") for span in ((0, 600 / 256), (1000 / 256, 100 / 256))
    ]
    whole = file_type(
        [
            signal_type(column, 256, label=label, physical_range=limit, **about)
            for label, column, limit in zip("ABCD", held.T, limits, strict=True)
        ],
        recording=edfio.Recording(startdate=date(2026, 1, 2), equipment_code="zserver"),
        starttime=time(3, 4, 5),
        annotations=notes + missing,
    )
    assert written.getvalue() == whole.to_bytes()


def test_memory_does_not_grow_with_a_sessions_length(store, begin, eeg, tmp_path, monkeypatch):
    monkeypatch.setattr(edf_writer, "_BLOCK_VALUES", 2048)
    peaks = []
    for seconds in (10, 40):
        session = begin(f"For {seconds} s")
        session.record_unscored(Chunk(eeg[: seconds * 256], np.arange(seconds * 256) / 256))
        session.stop()
        session.wait()
        tracemalloc.start()
        export_session(store, session.id, tmp_path / "out.edf")
        export_person(store, session.person_id, tmp_path / "all.zip")
        export_bids(store, session.person_id, tmp_path / "bids.zip")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < eeg[: 30 * 256].nbytes / 2
