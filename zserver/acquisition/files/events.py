"""From a recording's events to the stretches in which a condition, such as closed eyes, holds."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from zserver.acquisition.files.contents import Annotation, Span
from zserver.acquisition.files.gaps import JOINTS

#: After a cue the eyes are still moving, and alpha is still coming or going.
SETTLE_S = 2.0
#: A shorter duration is that of the trigger pulse, and not of the condition.
MIN_DURATION_S = 1.0
#: A file holds a condition if it marks this much of it. Less is a test of the eyes, or the end.
MIN_CONDITION_S = 10.0
#: More unknown markers than this in one stretch are a task.
MAX_STRAYS = 2
#: A stretch that has them may be this much longer than the longest that has none.
_REGULAR = 1.1

_EYES = {
    eyes: re.compile(rf"eyes?(are)?{verb}|{verb}(ed|ing)?(your|the)?eye|^(rest(ing)?)?{short}(rest)?$")
    for eyes, verb, short in (("closed", "(close?|shut)", "ec"), ("open", "open", "eo"))
}
#: Matched against whole words.
_ENDS = re.compile(r"\b(end(ed|s)?|stop(ped)?|off(set)?|finish(ed)?|done)\b")
_BEGINS = re.compile(r"\b(break|pause|start|begin|task|block|trial|run)\b")
_HARMLESS = re.compile(
    r"^bad\b|\b(blinks?|saccade|arti?[ef]+acts?|(eye|head) movement|muscle|swallow|cough|sync\w*"
    r"|response|button|key ?press)\b"
)
_BARE_CODE = re.compile(r"((stimulus|trigger|marker|event|din|[a-z]) )*\d+")


class Event(NamedTuple):
    onset_s: float
    #: 0 if it has none.
    duration_s: float
    #: What each column calls it, such as "instructed_toCloseEyes" and "30".
    names: tuple[str, ...]

    def is_called(self, names: Collection[str]) -> bool:
        """`names` are as `spelled` gives them. BrainVision puts a type and a slash before a name."""
        return any(spelled(part) in names for name in self.names for part in (name, name.rpartition("/")[2]))

    def says(self, words: re.Pattern[str]) -> bool:
        return any(words.search(_words(name)) for name in self.names)

    @property
    def eyes(self) -> str | None:
        """The eyes condition that its name plainly begins."""
        return next(filter(None, map(eyes_named, self.names)), None)


def events_of(annotations: Iterable[Annotation]) -> list[Event]:
    return sorted(Event(note.onset_s, max(0, note.duration_s), (note.text,)) for note in annotations)


def spelled(name: str) -> str:
    """A name as it is compared: letter case and spacing do not count, and 20.0 is 20."""
    return re.sub(r"^(\d+)\.0+$", r"\1", "".join(name.casefold().split()))


def eyes_named(name: str) -> str | None:
    """Of an event or a task: "closed" or "open", if it plainly says one of them."""
    words = _words(name)
    found = [eyes for eyes, pattern in _EYES.items() if pattern.search(words.replace(" ", ""))]
    says_both = "open" in words and "clos" in words
    return found[0] if found and not says_both and not _ENDS.search(words) else None


def stretches(events: Sequence[Event], own: Collection[str], other: Collection[str] = ()) -> tuple[Span, ...]:
    """The stretches that the events named `own` begin. `other` begin another condition.

    The events are in order of time. The last stretch may end at infinity, which is the end of the file.
    """
    own, other = {*map(spelled, own)}, {*map(spelled, other)}
    is_own = [event.is_called(own) for event in events]
    own_eyes = {event.eyes for event, mine in zip(events, is_own, strict=True) if mine}
    blocks: list[_Block] = []
    for event, mine in zip(events, is_own, strict=True):
        is_other = not mine and (event.is_called(other) or event.eyes not in (None, *own_eyes))
        if blocks and blocks[-1].next_s == math.inf:
            if mine or is_other:
                blocks[-1] = blocks[-1]._replace(next_s=event.onset_s, switches=is_other)
            elif event.onset_s > blocks[-1].cue.onset_s and not event.eyes and not event.says(_HARMLESS):
                blocks[-1].markers.append(event)
        if mine:
            blocks.append(_Block(event, []))
    undisturbed = [b.next_s - b.cue.onset_s for b in blocks if b.next_s < math.inf and not b.markers]
    regular_s = _REGULAR * max(undisturbed, default=0)
    return without_breaks(_merged((block.cue.onset_s, block.end_s(regular_s)) for block in blocks), events)


def settled(spans: Iterable[Span]) -> tuple[Span, ...]:
    """Each without its first seconds."""
    return tuple((start + SETTLE_S, end) for start, end in spans if start + SETTLE_S < end)


def without_breaks(spans: Iterable[Span], events: Sequence[Event]) -> tuple[Span, ...]:
    """The spans, split where the signal was joined, and less what the events mark as bad."""
    joints = {*map(spelled, JOINTS)}
    # A joint's duration is that of the signal which is gone already.
    cuts = [(event.onset_s, event.onset_s) for event in events if event.is_called(joints)]
    cuts += [
        (event.onset_s, event.onset_s + event.duration_s)
        for event in events
        if event.duration_s and _words(event.names[0]).startswith("bad ") and not event.is_called(joints)
    ]
    edges = [(-math.inf, -math.inf), *_merged(cuts), (math.inf, math.inf)]
    whole, pieces, first = [(before[1], after[0]) for before, after in pairwise(edges)], [], 0
    for start, end in spans:
        while whole[first][1] <= start:
            first += 1
        for index in range(first, len(whole)):
            if whole[index][0] >= end:
                break
            pieces.append((max(0.0, start, whole[index][0]), min(end, whole[index][1])))
    return tuple((start, end) for start, end in pieces if end - start > SETTLE_S)


def both_conditions(events: Sequence[Event], end_s: float = math.inf) -> tuple[str, str] | None:
    """The names for eyes closed and for eyes open, if the events plainly mark a good while of each."""
    names = {eyes: name for event in events for name in event.names if (eyes := eyes_named(name))}
    if len(names) < len(_EYES):
        return None
    cues = [event for event in events if event.eyes]
    seconds = (sum(min(b, end_s) - a for a, b in stretches(cues, [name])) for name in names.values())
    return (names["closed"], names["open"]) if min(seconds) >= MIN_CONDITION_S else None


class _Block(NamedTuple):
    """A cue, and what comes before the next cue of any condition."""

    cue: Event
    #: Events that may or may not end the condition.
    markers: list[Event]
    next_s: float = math.inf
    #: Whether the next cue is of another condition.
    switches: bool = False

    def end_s(self, regular_s: float) -> float:
        if self.cue.duration_s >= MIN_DURATION_S:
            return min(self.cue.onset_s + self.cue.duration_s, self.next_s if self.switches else math.inf)
        return next((one.onset_s for one in self.markers if not self._is_stray(one, regular_s)), self.next_s)

    def _is_stray(self, marker: Event, regular_s: float) -> bool:
        """In doubt it is not: too little rest is noticed, and a task that is taken for rest is not."""
        if not self.switches:
            return False
        if marker.is_called({*map(spelled, JOINTS)}):
            return True
        if marker.duration_s >= MIN_DURATION_S or marker.says(_ENDS) or marker.says(_BEGINS):
            return False
        if sum(not one.is_called({*map(spelled, JOINTS)}) for one in self.markers) > MAX_STRAYS:
            return False
        if regular_s:
            return self.next_s - self.cue.onset_s <= regular_s
        return all(_BARE_CODE.fullmatch(_words(name)) for name in marker.names)


def _merged(spans: Iterable[Span]) -> list[Span]:
    """Some programs repeat a cue every second or two, for as long as the condition holds."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + 0.01:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def _words(name: str) -> str:
    """Such as "instructed to close eyes" for instructed_toCloseEyes."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W_]+", name[:200])).lower()
