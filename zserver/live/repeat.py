"""Setting everything up as it was in a person's last session."""

import dataclasses
from pathlib import Path
from typing import Any

from zserver.acquisition.boards.choice import DIRECT, PLAYBACK, remember_board, remembered_boards
from zserver.acquisition.boards.reader import BoardReader
from zserver.acquisition.discovery import list_streams
from zserver.acquisition.inlet import StreamReader
from zserver.errors import ZServerError
from zserver.live.loop import LiveLoop
from zserver.sessions.last_session import LastSession, last_session
from zserver.sessions.store import Store
from zserver.settings import InputOptions


def repeat_last_session(live: LiveLoop, store: Store, person_id: int) -> dict[str, Any]:
    """Returns that session's timetable, and `warnings`. It is not started: the signal is checked first."""
    last = last_session(store, person_id)
    if last is None:
        raise ZServerError("This person has no session to repeat. Set one up first.", code="no-session")
    protocol, scoring = last.protocol(), last.scoring()
    live.clear_settings(person_id)
    warnings = _choose_amplifier(live, last, store.folder)
    # Amplitudes are scored at ages and sites that the norms lack, so their protocol goes first.
    if not protocol.needs_norms:
        live.set_protocol(protocol, person_id)
    if scoring:
        live.set_scoring(scoring, person_id)
    if protocol.needs_norms:
        live.set_protocol(protocol, person_id)
    about = last.describe()
    if about["was_blinded"]:
        warnings.append("The last session was blinded. This one is not, unless you blind it again.")
    return about | {"warnings": warnings}


def _choose_amplifier(live: LiveLoop, last: LastSession, data_dir: Path) -> list[str]:
    (name, options), present = last.stream(), live.source
    if not name or (present and present.name == name and options in (None, present.options)):
        return []
    is_board = name.endswith((DIRECT, PLAYBACK))
    if present and present.status.state == "live":
        # Whether a board is on cannot be told without leaving the amplifier that is sending.
        sending = [present.name] if is_board else [one["name"] for one in list_streams()]
        if name not in sending:
            return [f"The last session's amplifier, {name}, is not sending. {present.name} is used instead."]
    if is_board:
        return _choose_board(live, data_dir, name, options or InputOptions())
    live.choose_source(StreamReader(name, options or InputOptions()))
    return []


def _choose_board(live: LiveLoop, data_dir: Path, name: str, options: InputOptions) -> list[str]:
    """Its port is as this computer last had it, and its wiring as this person did."""
    latest = next((choice for choice in remembered_boards(data_dir) if choice.name == name), None)
    if latest is None:
        return [f"The last session's amplifier, {name}, is not set up on this computer. Choose one."]
    theirs = dataclasses.replace(latest, options=options)
    live.choose_source(BoardReader(theirs))
    remember_board(data_dir, theirs)
    if theirs.wiring_words == latest.wiring_words:
        return []
    return [f"The leads have been moved since. Place them as in the last session: {theirs.wiring_words}."]
