"""Whether LSL works on this computer, and which streams answer."""

import secrets
import socket
from collections.abc import Iterator
from typing import Any

from zserver.acquisition import lsl
from zserver.doctor.findings import Finding, failure
from zserver.doctor.lsl_settings import settings_are_sound
from zserver.errors import ZServerError
from zserver.sites import SITES
from zserver.wording import counted

_STEP_S = 5.0
_SEARCH_S = 1.5
#: liblsl would fall back on searching the whole network, which the file may be there to prevent.
_AFTER_SETTINGS = Finding("warning", "Not tried, because of LSL's settings.", "Mend those, and check again.")
_FIREWALL = (
    "Let Python through the firewall, on UDP 16571 and on TCP and UDP 16572 to 16604. Turn off any VPN. "
    "On a Mac, allow Local Network in the privacy settings."
)


def check_library() -> Iterator[Finding]:
    try:
        major, minor = divmod(lsl.library().library_version(), 100)
    except ZServerError as error:
        yield failure("The LSL library, liblsl, did not load", error.__cause__ or error, lsl.HOW_TO_INSTALL)
        return
    yield Finding("ok", f"liblsl {major}.{minor} loads.")
    yield _round_trip() if settings_are_sound() else _AFTER_SETTINGS


def check_streams(has_board: bool = False) -> Iterator[Finding]:
    from zserver.acquisition.discovery import WHAT_TO_CHECK, list_streams

    if not settings_are_sound():
        yield _AFTER_SETTINGS
        return
    try:
        found = list_streams(_SEARCH_S)
    except ZServerError:
        yield Finding("warning", "Not tried, because liblsl did not load.", "Mend that, and check again.")
        return
    if not found and has_board:
        yield Finding("ok", "There are none, and the board that zserver reads directly needs none.")
    elif not found:
        remedy = f"A board that zserver reads directly needs none. Otherwise: {WHAT_TO_CHECK}"
        yield Finding("warning", "No LSL stream was found.", remedy)
    yield from (judge_stream(number, stream) for number, stream in enumerate(found, 1))


def judge_stream(number: int, stream: dict[str, Any]) -> Finding:
    """From one of `list_streams`. Its name, type, labels and problem may all hold a person's name."""
    from zserver.acquisition.discovery import WHAT_TO_CHECK

    where = "this computer" if stream["host"] == socket.gethostname() else "another computer"
    columns = counted(stream["channel_count"], "column")
    text = f"Stream {number}, on {where}, has {columns} at {stream['rate']:g} Hz"
    if not stream["problem"]:
        sites = len(set(stream["channels"]) & set(SITES))
        return Finding("ok", f"{text}, with {counted(sites, 'site')} of the 10-20 system.")
    if WHAT_TO_CHECK in stream["problem"]:
        return Finding("warning", f"{text}, but does not answer.", _FIREWALL)
    remedy = "If it is your EEG, choose it in the console's set-up, which says what it needs."
    return Finding("warning", f"{text}, but cannot be scored as it is.", remedy)


def _round_trip() -> Finding:
    from zserver.acquisition.outlet import drain

    pylsl, name = lsl.library(), f"zserver-check-{secrets.token_hex(4)}"
    try:
        # With no regular rate, so that no console offers it as an amplifier.
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Check", 1, 0, pylsl.cf_int32, name))
        if not (found := pylsl.resolve_byprop("name", name, timeout=_STEP_S)):
            return Finding("problem", "A test stream on this computer was not found.", _FIREWALL)
        inlet = pylsl.StreamInlet(found[0], recover=False)
        inlet.open_stream(_STEP_S)
        outlet.wait_for_consumers(_STEP_S)
        sent = [secrets.randbits(31)]
        outlet.push_sample(sent)
        received, _ = inlet.pull_sample(_STEP_S)
        drain(outlet)
    except (RuntimeError, TimeoutError) as error:  # All of pylsl's errors.
        return failure("A test stream on this computer could not be opened", error, _FIREWALL)
    if received != sent:
        return Finding("problem", "A test stream on this computer was found, but sent nothing.", _FIREWALL)
    return Finding("ok", "A test stream on this computer was found, and its sample arrived.")
