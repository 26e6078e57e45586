"""Finding LSL streams, and reading what they say about themselves."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from xml.etree import ElementTree

from zserver.acquisition import lsl
from zserver.acquisition.description import Description, describe
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions

#: liblsl asks its known peers only after half a second of waiting for multicast replies.
SEARCH_S = 1.0
CONNECT_TIMEOUT_S = 2.0
MAX_LISTED = 64
_ANSWER_S = 0.05

WHAT_TO_CHECK = (
    "Switch the amplifier on, and start its LSL connector. If both are running, check that the firewall lets "
    "the connector and Python use UDP 16571 and TCP and UDP 16572 to 16604; that Docker uses the host's "
    "network; and, if it is on another machine, that lsl_api.cfg lists that machine under KnownPeers."
)


def read_description(info: Any) -> Description:
    """From an inlet's full `info`."""
    try:
        desc = ElementTree.fromstring(info.as_xml()).find("desc")
    except (ElementTree.ParseError, UnicodeDecodeError):
        desc = None
    return describe(desc, info.name(), info.channel_count(), info.nominal_srate())


def find_streams(wait_s: float = SEARCH_S, enough: Callable[[list[Any]], bool] | None = None) -> list[Any]:
    """The short `info` of every numeric stream that has a regular rate, whatever its type.

    The search ends early once those found are `enough`, and others have had a moment to answer.
    """
    pylsl = lsl.library()
    resolver = pylsl.ContinuousResolver()
    end_s, done = time.monotonic() + wait_s, False
    while not done:
        done = time.monotonic() > end_s or (enough is not None and enough(resolver.results()))
        time.sleep(_ANSWER_S)
    return [
        info
        for info in resolver.results()
        if info.nominal_srate() > 0 and info.channel_format() != pylsl.cf_string
    ]


def list_streams(wait_s: float = SEARCH_S) -> list[dict[str, Any]]:
    """Each stream's identity, its EEG `channels`, and the `problem` that would keep it from being scored."""
    found = sorted(find_streams(wait_s), key=lambda info: (info.name(), info.type()))
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(_summarise, found[:MAX_LISTED]))


def streams_named(name: str, streams: list[Any]) -> list[Any]:
    """The streams with this name or source id, likeliest first: EEG before its companions, then newest."""
    matches = [info for info in streams if name in (info.name(), info.source_id())]
    eeg = [info for info in matches if info.type().lower() == "eeg"]
    return sorted(eeg or matches, key=lambda info: info.created_at(), reverse=True)


def _summarise(info: Any) -> dict[str, Any]:
    pylsl = lsl.library()
    summary = {
        "name": info.name(),
        "type": info.type(),
        "channel_count": info.channel_count(),
        "rate": info.nominal_srate(),
        "host": info.hostname(),
        "source_id": info.source_id(),
        "labels": [""] * min(info.channel_count(), MAX_COLUMNS),
        "channels": [],
        "reference": None,
        "problem": None,
    }
    try:
        full = pylsl.StreamInlet(info, max_buflen=1, recover=False).info(CONNECT_TIMEOUT_S)
        description = read_description(full)
        summary["labels"] = list(description.labels[:MAX_COLUMNS])
        layout = description.layout(InputOptions())
        summary |= {"channels": list(layout.channels), "reference": layout.reference}
        layout.require_sites()
    except ZServerError as error:
        summary["problem"] = str(error)
    except RuntimeError:  # all of pylsl's errors; one bad stream must not hide the others
        summary["problem"] = f"It was found but does not answer. {WHAT_TO_CHECK}"
    return summary
