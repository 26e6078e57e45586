"""Setting everything up as it was in a person's last session."""

from typing import Any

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
    warnings = _choose_amplifier(live, last)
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


def _choose_amplifier(live: LiveLoop, last: LastSession) -> list[str]:
    (name, options), present = last.stream(), live.source
    if not name or (present and present.name == name and options in (None, present.options)):
        return []
    if present and present.status.state == "live" and name not in (one["name"] for one in list_streams()):
        return [f"The last session's amplifier, {name}, is not sending. {present.name} is used instead."]
    live.choose_source(StreamReader(name, options or InputOptions()))
    return []
