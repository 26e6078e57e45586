"""One recording's screening and summaries: the work that is spread over cores, and cached."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import Recording, open_stretches
from zserver.acquisition.files.bids import is_named_as_bids
from zserver.acquisition.files.events import events_of, settled
from zserver.acquisition.labels import LINKED_EARS
from zserver.acquisition.layout import reference_warning
from zserver.acquisition.mastoids import MASTOID_SITES, MASTOIDS, stand_ins
from zserver.engine.engine import Engine
from zserver.engine.montage import AS_RECORDED
from zserver.errors import ZServerError
from zserver.norms.bids_cohort import mixed_conditions
from zserver.norms.kinds import Kind
from zserver.norms.member import Member
from zserver.norms.screening import Screen, screen
from zserver.norms.summary import summarise
from zserver.settings import MAX_REFERENCE, InputOptions
from zserver.signal_path import SignalPath, Taps
from zserver.sites import EARS, SITES


class Task(NamedTuple):
    member: Member
    kind: Kind
    filter: str
    montages: tuple[str, ...]
    options: InputOptions
    equaliser: Taps | None


class Summary(NamedTuple):
    ids: tuple[str, ...]
    channels: tuple[str, ...]
    #: (nodes, scores)
    quantiles: NDArray[np.float32]


class Measured(NamedTuple):
    screen: Screen
    #: By montage: its summary, or why the recording cannot serve it.
    summaries: dict[str, Summary]
    unserved: dict[str, str]
    #: Sentences on which electrodes stood in for others, such as `MASTOIDS`.
    notes: tuple[str, ...] = ()


def measure(task: Task) -> Measured | str:
    """The measurements, or why the file cannot be read: one bad file must not stop the rest."""
    measured = measure_all([task])
    return measured if isinstance(measured, str) else measured[0]


def measure_all(tasks: Sequence[Task]) -> list[Measured] | str:
    """For tasks that differ only in kind, filter and montages. The recording is screened once."""
    member, options, equaliser = tasks[0].member, tasks[0].options, tasks[0].equaliser
    try:
        options = replace(options, reference=member.reference.strip()[:MAX_REFERENCE] or options.reference)
        # The live engine withholds a stretch's first seconds as it warms up, which covers those in which
        # the eyes still move. Only the other kinds need them cut off.
        from_cues = _held(open_member(member, options, settle=False))
        screened, unfit = _screen(from_cues, equaliser)
        needs_cut = member.event and not screened.faults and not all(t.kind.instantaneous for t in tasks)
        cut = _held(open_member(member, options)) if needs_cut else from_cues
        return [_measure(t, from_cues if t.kind.instantaneous else cut, screened, unfit) for t in tasks]
    except (ZServerError, OSError) as error:
        # The reason is kept in the table, which is shared; the folder is this machine's business.
        return str(error).replace(str(member.path), member.path.name)


def open_member(member: Member, options: InputOptions, settle: bool = True) -> Recording:
    """Its own stretches of its file. `settle` leaves out the first seconds after each event."""
    if member.fault:
        raise ZServerError(member.fault)
    spans = settled(member.spans or ()) if member.event and settle else member.spans
    recording = open_stretches(member.path, options, spans, member.mastoids)
    if not member.event and is_named_as_bids(member.path):
        last = recording.segments[-1]
        end_s = last.onset_s + (last.stop - last.start) / recording.rate_hz
        if mixed := mixed_conditions(events_of(recording.annotations), end_s):
            raise ZServerError(mixed)
    return recording


def _held(recording: Recording) -> Recording:
    """Each kind and montage is a pass over the signal, and needs only these of a large cap."""
    has_sites = not set(SITES).isdisjoint(recording.channels)
    return recording.in_memory({*SITES, *EARS, *MASTOID_SITES}) if has_sites else recording


def _screen(recording: Recording, equaliser: Taps | None) -> tuple[Screen, str]:
    """Also why the recording cannot serve the linked-ears montage, or ""."""

    def screen_as(montage: str) -> Screen:
        path = SignalPath(montage, equaliser=equaliser)
        return screen(Engine(recording.channels, recording.rate_hz, path), recording)

    recording.channels.refuse_bipolar()
    channels, reference = set(recording.channels), recording.reference
    # Some amplifiers record against a floating reference, whose noise is no fault of the electrodes.
    without_ears = "average" if set(SITES) <= channels else AS_RECORDED
    if reference != LINKED_EARS and not set(EARS) <= channels:
        remedy = (
            "To let TP9 and TP10 stand in for the ears, give `mastoids`."
            if stand_ins(channels, reference)
            else "If it is linked ears, say so in the cohort's reference column or set `reference` to "
            "linked-ears."
        )
        return screen_as(without_ears), f"The reference is {reference}. {remedy}"
    screened = screen_as(LINKED_EARS)
    # A mastoid often has poor contact, which is no reason to lose the other montages.
    may_do_without = MASTOIDS in recording.layout.stand_ins and without_ears != AS_RECORDED
    if screened.faults and may_do_without and not (other := screen_as(without_ears)).faults:
        return other, "The signal passes screening against the average, but not against the mastoids."
    return screened, ""


def _measure(task: Task, recording: Recording, screened: Screen, unfit_ears: str) -> Measured:
    summaries, unserved = {}, {}
    for montage in () if screened.faults else task.montages:
        # This one holds for every montage: a reference that differs from channel to channel.
        mixed = reference_warning(recording.reference, recording.channels, AS_RECORDED)
        if why := mixed or (unfit_ears if montage == LINKED_EARS else ""):
            unserved[montage] = why
            continue
        try:
            # A norm is of EEG without blinks, so that it does not depend on how often the cohort blinked.
            path = SignalPath(montage, equaliser=task.equaliser, filter=task.filter, artifacts="withhold")
            ids, rows, channels = task.kind.links(recording, path)
        except ZServerError as error:
            unserved[montage] = str(error)
        else:
            summaries[montage] = Summary(tuple(ids), tuple(channels), summarise(rows))
    notes = (note for note in recording.layout.stand_ins if note != MASTOIDS or LINKED_EARS in summaries)
    return Measured(screened, summaries, unserved, tuple(notes))
