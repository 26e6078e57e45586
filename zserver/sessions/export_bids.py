"""One person's EEG and ratings as a pseudonymous EEG-BIDS data set.

Nothing that a user typed gets in, and no date: every file is written anew from numbers and fixed words.
"""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
from edfio import EdfAnnotation

from zserver.acquisition.files import open_recording
from zserver.acquisition.labels import AVERAGE, LINKED_EARS, parse_label
from zserver.errors import ZServerError
from zserver.sessions.archive import new_member, new_zip
from zserver.sessions.assessments import assessment_summary
from zserver.sessions.edf_writer import EegHeader, SurveyedEeg, write_eeg
from zserver.sessions.events import file_warnings
from zserver.sessions.export import bytes_of
from zserver.sessions.export_edf import session_eeg
from zserver.sessions.filing import ASSESSMENTS
from zserver.sessions.ratings import TOP_RATING, USUAL_EFFECTS, ratings_of
from zserver.sessions.recording import fingerprint
from zserver.sessions.store import Row, Store
from zserver.sessions.uploads import list_uploads, upload_path
from zserver.settings import stored_input_options
from zserver.version import __version__

BIDS_VERSION = "1.10.0"
#: BIDS caps ages here, since the very old are easy to identify.
_OLDEST = 89
#: The BDF writer leaves out a date before 1985.
_UNDATED = "1980-01-01T00:00:00"
_SIMULATED = "SIMULATED: this EEG is nobody's brain."

_TASKS = {
    "neurofeedback": "EEG biofeedback training.",
    "eyesclosed": "Rest with closed eyes.",
    "eyesopen": "Rest with open eyes.",
    "unknown": "A recording whose task was not stated.",
}
_EVENTS = {
    "trial_type": {
        "Description": "reward: it was on. baseline, round N, rest N: that part of a session begins. "
        "protocol, scoring: they were changed. marker N: one with the Nth distinct text of this recording. "
        "BAD_gap: signal was lost here, and the file goes on at once. BAD_missing: the last good value is "
        "repeated. BAD_damaged: damage to the stored recording lost the EEG or events here. unscored: the "
        "EEG came too late for feedback. BAD: marked so in an uploaded file."
    },
    "sample": {"Description": "The onset in samples, from 0."},
}
_PLAIN_EVENTS = ("start", "stop", "pause", "resume", "gap", "protocol", "scoring", "unscored", "hole")
_DAY = {"Description": "Days since this person's first recording or rating.", "Units": "day"}
_README = """One person's EEG and ratings, exported by zserver {version}.

The data set is pseudonymous. Names, notes, markers' texts and dates are left out.
Each session is one day, and the sessions table gives the days between them.
An uploaded recording counts on the day of its upload.
The EEG is as the amplifier sent it, in microvolts. Channels that are not EEG are left out.
Each recording's sidecar says whether it is simulated, and that of a training whether it was sham.
zserver is not a medical device, and the ratings are no validated questionnaire.
"""


class _Run(NamedTuple):
    eeg: SurveyedEeg
    events: list[EdfAnnotation]
    task: str
    #: "assessment", "baseline", "upload" or "session".
    purpose: str
    age: float | None
    simulated: bool
    #: Further fields for the sidecar.
    more: Row
    warnings: Sequence[str] = ()


def export_bids(store: Store, person_id: int, path: Path | str) -> list[str]:
    """Write the data set as a zip file. The warnings, which may name files, are only returned."""
    with store.filing(person_id), new_zip(store, path, bytes_of(store, person_id)) as archive:
        person, visits = store.person(person_id), ratings_of(store, person_id)
        sources, warnings = _sources(store, person_id), []
        days = [_day(source[0]) for source in sources] + [_day(visit["taken"]) for visit in visits]
        # The same in every export of this person, also from another computer.
        data_set = _DataSet(archive, f"sub-{fingerprint(person['created'])[:7]}", min(days, default=date.min))
        for started, what, read in sources:
            try:
                run = read()
            except ZServerError as error:
                warnings.append(f"{what} is left out. {error}")
            else:
                by_birth = person["birth_year"] and _day(started).year - person["birth_year"]
                data_set.add(run._replace(age=run.age or by_birth), _day(started))
                warnings += [f"{what}: {warning}" for warning in run.warnings]
        if not data_set.runs:
            raise ZServerError(" ".join(["This person has no EEG for a BIDS data set.", *warnings]))
        data_set.add_ratings(visits)
        data_set.finish()
    return warnings


def _sources(store: Store, person_id: int) -> list[tuple[str, str, Callable[[], _Run]]]:
    """Each recording's time, its name in a warning, and what reads it. Oldest first."""
    summaries = [assessment_summary(store, one) for one in ASSESSMENTS.ids(store, person_id)]
    summaries.sort(key=lambda summary: summary["created"])
    said = {one["source"]["recording"]: one["source"] for one in summaries if one["source"]}
    sources: list[tuple[str, str, Callable[[], _Run]]] = [
        (session["started"], f"Session {session['id']}", partial(_read_session, store, session))
        for session in store.sessions(person_id)
    ]
    for upload in list_uploads(store, person_id):
        started = upload["recorded"]["started"] if upload["recorded"] else upload["uploaded"]
        read = partial(_read_upload, store, upload, said.get(upload["id"], {}))
        sources.append((started, f"The recording {upload['name']}", read))
    return sorted(sources, key=lambda source: datetime.fromisoformat(source[0]))


def _read_session(store: Store, session: Row) -> _Run:
    recording, marker = store.recording(session["id"]), _numbering("marker ")
    described = []
    for event in recording.events:
        if event["kind"] == "marker":
            described.append((event, marker(event["text"])))
        elif event["kind"] == "phase":
            described.append((event, f"{event['phase']} {event['round'] or ''}".strip()))
        elif event["kind"] in _PLAIN_EVENTS:
            described.append((event, event["kind"]))
    start = recording.start
    own_band, protocol = _numbering("own"), start["protocol"]
    hidden = {band: own_band(band) for band in protocol.get("bands") or ()}
    more = {
        "FeedbackMethod": protocol["method"],
        "FeedbackScores": ["/".join(hidden.get(p, p) for p in one.split("/")) for one in protocol["select"]],
        "Allocation": "concealed" if session["blinded"] else session["allocation"] or "not blinded",
    }
    about = start["scoring"]["age"], start["source"].get("simulated", False)
    eeg, events = session_eeg(recording, described)
    return _Run(eeg, events, "neurofeedback", "session", *about, more, file_warnings(recording.events))


def _read_upload(store: Store, upload: Row, said: Row) -> _Run:
    """`said` is what its latest assessment was told about it."""
    options = stored_input_options(said.get("input", {}))
    recording = open_recording(upload_path(store, upload["id"]), options)
    header = EegHeader(recording.channels, recording.rate_hz, recording.reference, _UNDATED)
    eeg = SurveyedEeg(header, lambda: (chunk.samples_uv for chunk in recording.chunks()))
    rate_hz, marker = float(eeg.rate), _numbering("marker ")
    events = [EdfAnnotation(part.start / rate_hz, None, "BAD_gap") for part in recording.segments[1:]]
    # Gaps are closed up, so each time moves with its part of the recording.
    onsets_s = [part.onset_s for part in recording.segments]
    for onset_s, duration_s, text in recording.annotations:
        part = recording.segments[max(0, int(np.searchsorted(onsets_s, onset_s, "right")) - 1)]
        row = np.clip(part.start + (onset_s - part.onset_s) * recording.rate_hz, 0, part.stop - 1)
        if text not in ("BAD_gap", "BAD_missing", "BAD_damaged", "reward", "unscored"):
            text = "BAD" if text.upper().startswith("BAD") else marker(text)
        events.append(EdfAnnotation(float(row) / rate_hz, max(0, duration_s), text))
    known = said.get("scoring", {}) | (upload["recorded"] or {})
    purpose, eyes = known.get("purpose", "upload"), known.get("eyes")
    task = "neurofeedback" if purpose == "session" else f"eyes{eyes}" if eyes else "unknown"
    more = {"Allocation": "concealed"} if purpose == "session" else {}
    return _Run(eeg, events, task, purpose, known.get("age"), known.get("simulated", False), more)


class _DataSet:
    def __init__(self, archive: ZipFile, subject: str, first_day: date) -> None:
        self._archive, self._subject, self._first_day = archive, subject, first_day
        self.runs: Counter[str] = Counter()
        #: Each day's session label, and the age on it.
        self._sessions: dict[date, tuple[str, float | None]] = {}
        self._simulated: list[bool] = []

    def add(self, run: _Run, day: date) -> None:
        label, age = self._sessions.get(day, (f"ses-{len(self._sessions) + 1:03}", None))
        self._sessions[day] = label, age or (run.age and min(_OLDEST, math.floor(run.age)))
        self._simulated.append(run.simulated)
        name = f"{self._subject}/{label}/eeg/{self._subject}_{label}_task-{run.task}_acq-{run.purpose}"
        self.runs[name] += 1
        name += f"_run-{self.runs[name]}"

        eeg, rate = run.eeg, run.eeg.rate
        eeg.header = _without_free_text(eeg.header)
        with new_member(self._archive, f"{name}_eeg.bdf") as file:
            write_eeg(eeg, run.events, file, bdf=True)
        has_gaps = any(event.text == "BAD_gap" for event in run.events)
        sidecar = {
            "TaskName": run.task,
            "TaskDescription": f"{_TASKS[run.task]} {_SIMULATED}" if run.simulated else _TASKS[run.task],
            "Simulated": run.simulated,
            "SamplingFrequency": float(rate),
            "EEGReference": eeg.header.reference,
            "EEGChannelCount": len(eeg.header.channels),
            "PowerLineFrequency": "n/a",
            "SoftwareFilters": "n/a",
            "RecordingDuration": eeg.n_records * rate.denominator,
            "RecordingType": "discontinuous" if has_gaps else "continuous",
        }
        self._json(f"{name}_eeg.json", sidecar | run.more)
        channels = [
            (one, "EEG", "uV", "bad" if gone else None)
            for one, gone in zip(eeg.header.channels, eeg.absent, strict=True)
        ]
        self._table(f"{name}_channels", ("name", "type", "units", "status"), channels)
        events = [
            (round(one.onset, 6), one.duration or 0, one.text, round(one.onset * rate))
            for one in sorted([*run.events, *eeg.missing_spans()], key=lambda one: one.onset)
        ]
        if events:
            self._table(f"{name}_events", ("onset", "duration", "trial_type", "sample"), events, _EVENTS)

    def add_ratings(self, visits: Sequence[Row]) -> None:
        """One row, with a column for each answer at each visit: BIDS allows a person no second row."""
        cells: Row = {}
        about: Row = {}
        own = _numbering("own")
        for number, visit in enumerate(visits, 1):
            answers: Row = {"day": ((_day(visit["taken"]) - self._first_day).days, _DAY)}
            for one in visit["ratings"]:
                trouble, what = one["function"], f"Trouble with {one['name'].lower()}"
                if one["own_words"]:
                    trouble = own(one["own_words"].casefold())
                    what = (
                        f"A complaint in the person's own words, tied to {one['function'] or 'no function'}"
                    )
                scale = {"Description": f"{what}, from 0 (none) to {TOP_RATING} (the worst)."}
                answers[trouble.replace("-", "_")] = one["rating"], scale
            if visit["effects"] is not None:
                effects = ", ".join(one if one in USUAL_EFFECTS else "Other" for one in visit["effects"])
                answers["effects"] = effects or "None", {"Description": "Unwanted effects since last time."}
            for key, (value, description) in answers.items():
                cells[f"visit{number}_{key}"], about[f"visit{number}_{key}"] = value, description
        if visits:
            self._table(
                "phenotype/ratings", ("participant_id", *cells), [(self._subject, *cells.values())], about
            )

    def finish(self) -> None:
        share = "all" if all(self._simulated) else "some" if any(self._simulated) else "none"
        title = {"all": "SIMULATED ", "some": "Partly SIMULATED ", "none": ""}[share] + "EEG from zserver"
        generator = {"Name": "zserver", "Version": __version__}
        description = {"Name": title, "BIDSVersion": BIDS_VERSION, "DatasetType": "raw"}
        self._json("dataset_description.json", description | {"GeneratedBy": [generator]})
        self._archive.writestr("README", f"{title}\n\n{_README.format(version=__version__)}".encode())

        sessions = [
            (label, (day - self._first_day).days, age) for day, (label, age) in self._sessions.items()
        ]
        age = {"Description": f"In whole years, and {_OLDEST} for anyone older.", "Units": "year"}
        name = f"{self._subject}/{self._subject}_sessions"
        self._table(name, ("session_id", "day", "age_then"), sessions, {"day": _DAY, "age_then": age})
        first_age = next((row[2] for row in sessions if row[2]), None)
        about = {
            "age": age,
            "simulated": {"Description": "Whether none, some or all of the EEG is simulated."},
        }
        self._table("participants", ("participant_id", *about), [(self._subject, first_age, share)], about)

    def _table(
        self, stem: str, header: Sequence[str], rows: Iterable[Sequence[Any]], about: Row | None = None
    ) -> None:
        lines = ("\t".join("n/a" if cell is None else str(cell) for cell in row) for row in (header, *rows))
        self._archive.writestr(f"{stem}.tsv", "".join(f"{line}\n" for line in lines).encode())
        if about:
            self._json(f"{stem}.json", about)

    def _json(self, name: str, value: Row) -> None:
        self._archive.writestr(name, json.dumps(value, indent=1).encode())


def _without_free_text(eeg: EegHeader) -> EegHeader:
    """A label that names no electrode could be anything, such as a person's name."""
    channels: list[str] = []
    for number, label in enumerate(map(parse_label, eeg.channels), 1):
        channels.append(label.name if label.is_electrode and label.name not in channels else f"Ch{number}")
    reference = parse_label(eeg.reference)
    named = reference.name if reference.is_electrode else "n/a"
    named = eeg.reference if eeg.reference in (LINKED_EARS, AVERAGE) else named
    return eeg._replace(channels=channels, reference=named, started=_UNDATED)


def _numbering(prefix: str) -> Callable[[str], str]:
    """Gives the same text the same number, so that a text is hidden but can still be told from others."""
    numbers: dict[str, int] = {}
    return lambda text: f"{prefix}{numbers.setdefault(text, len(numbers) + 1)}"


def _day(time: str) -> date:
    return datetime.fromisoformat(time).astimezone().date()
