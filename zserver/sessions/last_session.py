"""The settings of a person's last session, read from its recording, so that it can be repeated."""

import dataclasses
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol, parse_protocol
from zserver.norms.family import table_for
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.sessions.named_files import AMPLIFIERS, NORMS, NamedFiles, name_of
from zserver.sessions.recording import SessionRecording
from zserver.sessions.store import Store
from zserver.settings import InputOptions, Scoring, stored_input_options

_TIMETABLE = ("baseline_s", "rounds", "round_s", "rest_s")
_DAYS_A_YEAR = 365.25


class LastSession:
    def __init__(self, store: Store, session: dict[str, Any], recording: SessionRecording) -> None:
        self._store, self._session, self._recording = store, session, recording

    def describe(self) -> dict[str, Any]:
        """This reads only the recording's first event."""
        plan = self._recording.start["plan"]
        return {
            **{key: self._session[key] for key in ("id", "started", "protocol")},
            "plan": {key: plan[key] for key in _TIMETABLE},
            "was_blinded": plan["sham_of"] is not None,
        }

    def stream(self) -> tuple[str, InputOptions | None]:
        """Its name, and what was said of its channels. Recordings from before that was kept give None."""
        source = self._recording.start["source"]
        given = source.get("options")
        return source.get("name", ""), None if given is None else stored_input_options(given)

    def protocol(self) -> Protocol:
        """As it was when the session ended."""
        return parse_protocol(self._settings["protocol"])

    def scoring(self) -> Scoring | None:
        """As it was when the session ended, for a person who is older now. None if it had no norms."""
        # Recordings of version 1 have no `artifacts`, and get today's default.
        given = dict(self._settings["scoring"])
        given["norms"] = self._file(NORMS, "norms")
        given["amplifier"] = self._file(AMPLIFIERS, "amplifier")
        given["source_norms"] = given.get("source_norms") and self._kept("source_norms")
        if self._recording.start["source"].get("simulated"):
            # The fixed limits that test signals get must not pass on to a person's EEG.
            given.pop("artifacts", None)
        scoring = Scoring(**given)
        if scoring.age is None:
            return None if scoring == Scoring() else scoring
        days = (datetime.now(UTC) - datetime.fromisoformat(self._session["started"])).days
        # To two places, or the few days between two visits would never add up.
        return dataclasses.replace(scoring, age=round(scoring.age + max(0, days) / _DAYS_A_YEAR, 2))

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return [event for event in self._recording.events if "scoring" in event][-1]

    def _file(self, files: NamedFiles, key: str) -> Path | None:
        """The data folder's file if it is still the same, and else the copy that the session kept."""
        if not (file_name := self._settings["scoring"][key]):
            return None
        kept = self._kept(key)
        try:
            used = named = files.find(self._store.folder, name_of(Path(file_name)))
            if files is NORMS:
                # What was kept is the member of a family that served the filter.
                used = table_for(named, INSTANTANEOUS, self._settings["scoring"]["filter"])
        except ZServerError:
            return kept
        return named if used.read_bytes() == kept.read_bytes() else kept

    def _kept(self, key: str) -> Path:
        name = self._settings["kept"][key]
        if not name or not self._store.kept_path(name).is_file():
            raise ZServerError(f"The last session's `{key}` is no longer kept. Set this session up by hand.")
        return self._store.kept_path(name)


def last_session(store: Store, person_id: int) -> LastSession | None:
    """The person's newest session that holds any signal and can be read."""
    for session in store.sessions(person_id):
        if session["seconds"]:
            try:
                return LastSession(store, session, store.recording(session["id"]))
            except ZServerError:
                continue
    return None
