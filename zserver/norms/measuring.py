"""One recording's screening and summaries: the work that is spread over cores, and cached."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import Recording, open_recording
from zserver.acquisition.labels import LINKED_EARS
from zserver.acquisition.layout import reference_warning
from zserver.engine.engine import Engine
from zserver.engine.montage import AS_RECORDED
from zserver.errors import ZServerError
from zserver.norms.cohort import Member
from zserver.norms.kinds import Kind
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


def measure(task: Task) -> Measured | str:
    """The measurements, or why the file cannot be read: one bad file must not stop the rest."""
    try:
        options = replace(
            task.options, reference=task.member.reference.strip()[:MAX_REFERENCE] or task.options.reference
        )
        return _measure(task, open_recording(task.member.path, options))
    except (ZServerError, OSError) as error:
        # The reason is kept in the table, which is shared; the folder is this machine's business.
        return str(error).replace(str(task.member.path), task.member.path.name)


def _measure(task: Task, recording: Recording) -> Measured:
    recording.channels.refuse_bipolar()
    reference = recording.reference
    has_ears = reference == LINKED_EARS or set(EARS) <= set(recording.channels)
    # Some amplifiers record against a floating reference, whose noise is no fault of the electrodes.
    montage = LINKED_EARS if has_ears else "average" if set(SITES) <= set(recording.channels) else AS_RECORDED
    engine = Engine(recording.channels, recording.rate_hz, SignalPath(montage, equaliser=task.equaliser))
    measured = Measured(screen(engine, recording), {}, {})
    for montage in () if measured.screen.faults else task.montages:
        # This one holds for every montage: a reference that differs from channel to channel.
        if mixed := reference_warning(reference, recording.channels, AS_RECORDED):
            measured.unserved[montage] = mixed
            continue
        if montage == LINKED_EARS and not has_ears:
            measured.unserved[montage] = (
                f"The reference is {reference}. If it is linked ears, say so in the cohort's reference "
                "column or set `reference` to linked-ears."
            )
            continue
        try:
            # A norm is of EEG without blinks, so that it does not depend on how often the cohort blinked.
            path = SignalPath(montage, equaliser=task.equaliser, filter=task.filter, artifacts="withhold")
            ids, rows, channels = task.kind.links(recording, path)
        except ZServerError as error:
            measured.unserved[montage] = str(error)
        else:
            measured.summaries[montage] = Summary(tuple(ids), tuple(channels), summarise(rows))
    return measured
