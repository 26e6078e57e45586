import csv
import json
import shutil
from datetime import date

import edfio
import mne
import numpy as np
import pytest

from tests.sessions.conftest import CHANNELS
from tests.sessions.records import contents_of
from zserver.acquisition.files import open_recording
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.norms.cohort import CohortOptions, read_cohort
from zserver.sessions.export_bids import export_bids
from zserver.sessions.ratings import Answers, add_ratings
from zserver.sessions.resting_eeg import keep_resting_eeg
from zserver.sessions.store import now
from zserver.sessions.uploads import new_upload
from zserver.settings import Scoring

NAME = "Lovelace"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_data_set_has_the_eeg_and_ratings_and_nothing_that_was_typed(store, begin, feed, eeg, tmp_path):
    donor = begin("Donor")
    feed(donor, 0, 20, stop=True)
    protocol = Protocol(name=NAME, description=NAME, select="abs_power/*", method="percent")
    source = {"name": NAME, "simulated": True}
    session = begin(NAME, protocol=protocol, source=source, sham_of=donor.id, sham_chance=1)
    person_id = store.update_person(session.person_id, notes=NAME)["id"]
    feed(session, 0, 2)
    session.note(NAME)
    session.marker(NAME)
    given = feed(session, 2, 8, after_gap=True, stop=True)
    store.set_notes(session.id, NAME)

    rest = RawEeg(eeg[:1024], CHANNELS, 256, "linked-ears", "2025-03-01T12:00:00+00:00")
    keep_resting_eeg(store, person_id, rest, Scoring(20.5, "closed"), simulated=True)
    keep_resting_eeg(store, person_id, rest, Scoring(eyes="open"), simulated=True, baseline=NAME)
    with new_upload(store, f"{NAME}.edf", person_id) as (_, path):
        signals = [
            edfio.EdfSignal(eeg[:512, 0], 256, label=label, physical_dimension="uV") for label in ("Cz", NAME)
        ]
        notes = [edfio.EdfAnnotation(1, 0.5, NAME)]
        edfio.Edf(signals, patient=edfio.Patient(name=NAME), annotations=notes).write(path)
    with new_upload(store, "letter.pdf", person_id) as (_, path):
        path.write_bytes(NAME.encode())
    ratings = [{"function": "attention", "rating": 7}, {"own_words": NAME, "rating": 3}]
    add_ratings(
        store, person_id, Answers(ratings=ratings, effects=["Headache", NAME], note=NAME), rest.started
    )
    add_ratings(store, person_id, Answers(ratings=ratings[1:]), "2025-03-11T12:00:00+00:00")

    (warning,) = export_bids(store, person_id, tmp_path / "bids.zip")
    assert "letter.pdf is left out" in warning
    for name, content in contents_of(tmp_path / "bids.zip").items():
        assert NAME.lower().encode() not in (name.encode() + content).lower(), name
        assert name.endswith(".bdf") or not any(text.encode() in content for text in ("2025-", now()[:10]))
        assert name == "README" or b"sham" not in content
    shutil.unpack_archive(tmp_path / "bids.zip", root := tmp_path / "bids")

    members = read_cohort(root, CohortOptions(tasks={"eyesclosed": "closed", "eyesopen": "open"}))
    assert [(one.age, one.eyes, one.reference) for one in members] == [
        (20, eyes, "linked-ears") for eyes in ("closed", "open")
    ]
    assert open_recording(members[0].path).read() == pytest.approx(eeg[:1024], abs=1e-3)

    (training,) = root.glob("sub-*/ses-002/eeg/*task-neurofeedback*_eeg.bdf")
    raw = mne.io.read_raw_bdf(training, verbose="error")
    assert pytest.approx(eeg[: 8 * 256], abs=1e-3) == raw.get_data(units="uV").T
    assert b"Startdate X" in training.read_bytes()[:256]
    sidecar = json.loads(training.with_suffix(".json").read_text())
    assert (sidecar["Allocation"], sidecar["Simulated"], sidecar["RecordingDuration"]) == (
        "concealed",
        True,
        8,
    )
    events = rows(training.with_name(training.name.replace("eeg.bdf", "events.tsv")))
    assert [e["trial_type"] for e in events if e["sample"] == "512"] == ["marker 1", "BAD_gap"]
    rewarded_s = sum(float(e["duration"]) for e in events if e["trial_type"] == "reward")
    assert given.on.any() and rewarded_s == pytest.approx(np.sum(given.on) / 128, abs=0.05)

    (upload_events,) = root.glob("sub-*/*/eeg/*acq-upload*_events.tsv")
    assert rows(upload_events) == [
        {"onset": "1.0", "duration": "0.5", "trial_type": "marker 1", "sample": "256"}
    ]
    (days,) = map(rows, root.glob("sub-*/*_sessions.tsv"))
    assert int(days[1]["day"]) == pytest.approx((date.today() - date(2025, 3, 1)).days, abs=1)
    assert rows(root / "participants.tsv")[0]["simulated"] == "some"
    assert rows(root / "phenotype" / "ratings.tsv") == [
        {"participant_id": members[0].person, "visit1_day": "0", "visit1_attention": "7", "visit1_own1": "3"}
        | {"visit1_effects": "Headache, Other", "visit2_day": "10", "visit2_own1": "3"}
    ]


def test_a_person_without_eeg_is_refused(store, tmp_path):
    with pytest.raises(ZServerError, match="no EEG"):
        export_bids(store, store.add_person(NAME)["id"], tmp_path / "bids.zip")
    assert not (tmp_path / "bids.zip").exists()
