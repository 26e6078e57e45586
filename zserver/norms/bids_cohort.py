"""A BIDS folder's recordings as a cohort: by task, and within a file by its events."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from zserver.acquisition.files import read_annotations
from zserver.acquisition.files.bids import read_duration_s, read_events, read_reference, stated
from zserver.acquisition.files.events import (
    Event,
    both_conditions,
    events_of,
    eyes_named,
    spelled,
    stretches,
    without_breaks,
)
from zserver.errors import ZServerError
from zserver.norms.member import MAX_AGE, CohortOptions, Member
from zserver.norms.participants import Participants
from zserver.norms.where import blurred_number_in, conditions_of, keep

BIDS_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_WHOLE_FILE = (0.0, math.inf)
_MOST_LISTED = 40


class _Choice(NamedTuple):
    """A task as the user gives it: TASK, or TASK:EVENT."""

    task: str
    event: str
    eyes: str

    def takes(self, path: Path) -> bool:
        wanted = f"task-{self.task.removeprefix('task-')}".casefold().split("_")
        return set(wanted) <= set(path.stem.casefold().split("_"))


def is_bids(path: Path) -> bool:
    return (path / "participants.tsv").is_file()


def read_bids(root: Path, options: CohortOptions) -> list[Member]:
    found = _recordings(root)
    how = (
        "a task as `eyes_closed`, `eyes_open` or both, written TASK or, where events mark the conditions, "
        f"TASK:EVENT. The tasks are: {', '.join(_tasks(found))}."
    )
    if not options.tasks:
        raise ZServerError(f"Say which task is which eyes condition, with {how}")
    choices = _choices(options)
    for choice in choices:
        if not any(map(choice.takes, found)):
            raise ZServerError(f"No recording in {root} has the task {choice.task!r}. Give {how}")

    paths = [path for path in found if any(choice.takes(path) for choice in choices)]
    rows = list(map(Participants(root).row_of, paths))
    kept = keep(rows, conditions_of(options.where))
    members, names = [], {}
    for index in kept:
        path, site = paths[index], stated(rows[index].get("site", "")) or root.resolve().name
        own, events = _members(path, rows[index] | {"site": site}, choices)
        members += own
        if events is not None:
            names[path] = [Event(0, 0, one) for one in dict.fromkeys(event.names for event in events)]
    for choice in choices:
        _check_event(choice, [events for path, events in names.items() if choice.takes(path)])
    if all(member.fault for member in members):
        raise ZServerError(f"No recording in {root} can be used. {members[0].name}: {members[0].fault}")
    order = list(options.tasks.values())
    return sorted(members, key=lambda member: order.index(member.eyes))


def only_task(root: Path) -> dict[str, str]:
    """As `CohortOptions.tasks`, with the eyes condition if its name says one. Empty if there are several."""
    tasks = _tasks(_recordings(root))
    return {tasks[0]: eyes_named(tasks[0]) or ""} if len(tasks) == 1 else {}


def age_in(text: str) -> float | None:
    age = blurred_number_in(text)
    return age if age is not None and 0 < age <= MAX_AGE else None


def mixed_conditions(events: Sequence[Event], end_s: float) -> str:
    """Why a recording with these events cannot be taken whole, or ""."""
    if not (names := both_conditions(events, end_s)):
        return ""
    return (
        f"Its events mark both eyes closed and eyes open. Give the task as TASK:EVENT, with {names[0]!r} as "
        f"the event in `eyes_closed` and {names[1]!r} in `eyes_open`."
    )


def _recordings(root: Path) -> list[Path]:
    found = sorted(
        path
        for pattern in ("sub-*/eeg/*_eeg.*", "sub-*/ses-*/eeg/*_eeg.*")
        for path in root.glob(pattern)
        if path.suffix.lower() in BIDS_SUFFIXES and not path.name.startswith(".")
    )
    if not found:
        raise ZServerError(
            f"The BIDS folder {root} has no sub-*/eeg/*_eeg files ({', '.join(BIDS_SUFFIXES)}). "
            "Download them."
        )
    return found


def _tasks(paths: Iterable[Path]) -> list[str]:
    return sorted({part[5:] for path in paths for part in path.stem.split("_") if part.startswith("task-")})


def _choices(options: CohortOptions) -> list[_Choice]:
    choices, seen = [], dict[str, str]()
    for text, eyes in options.tasks.items():
        task, colon, event = (part.strip() for part in text.partition(":"))
        if colon and not event:
            raise ZServerError(f"The task {text!r} has no event after its colon; write TASK:EVENT, or TASK.")
        if seen.setdefault(spelled(text), eyes) != eyes:
            raise ZServerError(f"The task {text} is given as both eyes closed and eyes open; choose one.")
        choices.append(_Choice(task, event, eyes))
    return choices


def _members(
    path: Path, row: Mapping[str, str], choices: Sequence[_Choice]
) -> tuple[list[Member], list[Event] | None]:
    """One for each eyes condition; and the file's events, unless they cannot be read.

    The EEG file itself is opened only for events, and only where there is no events.tsv.
    """
    choices = [choice for choice in choices if choice.takes(path)]
    person = next(folder.name for folder in path.parents if folder.name.startswith("sub-"))
    whole = Member(path, person, age_in(row.get("age", "")), "", "", row["site"], None)
    # A damaged sidecar states nothing, and must not stop the rest of the cohort.
    with suppress(ZServerError):
        whole = whole._replace(reference=read_reference(path))
    try:
        events, fault = read_events(path), ""
        if events is None and any(choice.event for choice in choices):
            events = events_of(read_annotations(path))
    except (ZServerError, OSError) as error:
        events, fault = None, str(error).replace(str(path.parent), path.parent.name)

    members = []
    for eyes in dict.fromkeys(choice.eyes for choice in choices):
        own = [choice.event for choice in choices if choice.eyes == eyes and choice.event]
        member = whole._replace(eyes=eyes, event=", ".join(own), fault=fault)
        if events is not None and own:
            spans = stretches(events, own, [choice.event for choice in choices if choice.eyes != eyes])
            lacking = "" if spans else f"No stretch begins with the event {member.event!r}."
            member = member._replace(spans=spans, fault=lacking)
        elif events:
            spans = without_breaks([_WHOLE_FILE], events)
            # A joint at the very start, which EEGLAB leaves on most files, splits nothing.
            is_whole = len(spans) == 1 and spans[0][0] < 1 and spans[0][1] == math.inf
            mixed = mixed_conditions(events, read_duration_s(path))
            member = member._replace(spans=None if is_whole else spans, fault=mixed)
        members.append(member)
    return members, events


def _check_event(choice: _Choice, files: Sequence[Sequence[Event]]) -> None:
    events = [event for own in files for event in own]
    if choice.event and files and not any(event.is_called({spelled(choice.event)}) for event in events):
        names = list(dict.fromkeys(repr(name[:60]) for event in events for name in event.names))
        shown = ", ".join(names[:_MOST_LISTED]) + ", …" * (len(names) > _MOST_LISTED)
        raise ZServerError(
            f"No recording of the task {choice.task} has the event {choice.event!r}. "
            + (f"The events are: {shown}." if names else "They have no events; give the task alone.")
        )
