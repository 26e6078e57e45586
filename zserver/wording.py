"""Counts, lists, names and dates as a sentence has them."""

import re
from collections.abc import Iterable
from datetime import datetime


def counted(number: int, noun: str) -> str:
    """Such as "1 session" or "5,700 scores"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], most: int = 6) -> str:
    """Such as "C3, C4 and P4", or with too many "C3, C4 and 5 more"."""
    words = list(names)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def protocol_words(name: str) -> str:
    """Such as "SMR with inhibits" for a preset's name."""
    words = re.sub(r"^smr\b", "SMR", name.replace("-", " "))
    return words[:1].upper() + words[1:]


def local_date(iso_time: str) -> str:
    """Such as "5 March 2026", in this computer's time zone. What is no ISO time is shown as it is."""
    try:
        moment = datetime.fromisoformat(iso_time).astimezone()
    except (ValueError, OverflowError, OSError):
        return iso_time
    return f"{moment.day} {moment:%B %Y}"
