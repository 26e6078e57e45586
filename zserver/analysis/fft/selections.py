"""Clean selections: the stretches of a recording that are analysed, found or given."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from zserver.acquisition.files import Recording
from zserver.bands import RATE_HZ
from zserver.engine.artifacts.brain_check import BrainCheck
from zserver.engine.faults import Fault
from zserver.engine.frontend import FrontEnd
from zserver.errors import ZServerError
from zserver.signal_path import SignalPath, Taps
from zserver.textfiles import parse_number, read_table

#: A start and an end, in seconds from the start of the recording.
Span = tuple[float, float]

MIN_SELECTION_S = 0.6
MAX_RECORDING_S = 2 * 3600
MAX_SELECTIONS = 10_000
#: An artifact begins before it is large enough to be flagged, and fades after.
MARGIN_S = 0.3
#: A channel that is faulty for more of the time than this is left out, so that the others can be used.
MAX_FAULTY_SHARE = 0.6
#: A line, noise or a repeat counts if it is found for this share of the time. Finding one takes up to 18 s.
LASTING_SHARE = 0.2

_LASTING_WORDS = {
    "line": "an electrical line",
    "noise": "noise in place of EEG",
    "repeating": "one stretch over and over",
    "losing": "too few samples",
}
_HERTZ_BITS = np.uint64(1) << np.arange(64, dtype=np.uint64)
#: Such as "Start (s)", "end_ms" or "Stop time [min]".
_HEADING = re.compile(
    r"(?:(?P<start>start|begin|onset)|end|stop)(?:[ _]?time)?[ _,/]*(?:in )?"
    r"(?:[(\[]? ?(?P<unit>m?s(?:ecs?)?|(?:milli)?seconds?|min(?:utes?|s)?)\.? ?[)\]]?)?"
)


class _WrittenSpan(tuple[float, ...]):
    """A span from a file. Its line is kept, since only the recording can show that it ends too late."""

    where = ""


@dataclass(frozen=True)
class Prepared:
    """A whole recording at 128 Hz in one montage, with any gaps closed up."""

    channels: tuple[str, ...]
    #: (samples, channels)
    samples_uv: NDArray[np.float64]
    #: (samples, channels) of `Fault` flags
    faults: NDArray[np.uint16]
    #: By channel: the frequencies, as a `hertz_mask`, that a line, noise or a repeat spoils for long.
    spoiled_hertz: dict[str, np.uint64] = field(default_factory=dict)
    #: The names of those faults.
    lasting_faults: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        return len(self.samples_uv) / RATE_HZ


@dataclass(frozen=True)
class Selections:
    #: The channels that can be used.
    channels: tuple[str, ...]
    spans: tuple[Span, ...]
    #: One (samples, channels) array for each span.
    pieces_uv: tuple[NDArray[np.float64], ...]
    warnings: tuple[str, ...]

    @property
    def seconds(self) -> float:
        return sum(end - start for start, end in self.spans)


@dataclass(frozen=True)
class Choice:
    """Which stretches the user wants. With neither field set, they are found automatically."""

    spans: tuple[Span, ...] | None = None
    annotation: str | None = None

    def __post_init__(self) -> None:
        if self.spans is not None and self.annotation is not None:
            raise ZServerError("Both selections and an annotation are given; give one or the other.")

    def spans_in(self, recording: Recording) -> Sequence[Span] | None:
        return self.spans if self.annotation is None else annotated_spans(recording, self.annotation)


def prepare(
    recording: Recording,
    montage: str = "linked-ears",
    equaliser: Taps | None = None,
    keep: Sequence[str] | None = None,
    fixed_gate: bool = False,
    gain: float = 1.0,
) -> Prepared:
    """Resample, re-reference and screen a recording with the live path's front end.

    Blinks are marked and not corrected: unlike feedback, an analysis can do without those seconds.
    The limits for artifacts follow `gain`, and the samples stay as recorded.
    """
    seconds = recording.duration_s
    if not MIN_SELECTION_S <= seconds <= MAX_RECORDING_S:
        raise ZServerError(
            f"The recording lasts {seconds:.1f} s. Give a minute or more of EEG, and at most "
            f"{MAX_RECORDING_S // 3600} hours."
        )
    parts_s = np.array([part.stop - part.start for part in recording.segments]) / recording.rate_hz
    if len(parts_s) > 1 and parts_s[parts_s >= MIN_SELECTION_S + 2 * MARGIN_S].sum() < seconds / 4:
        raise ZServerError(
            f"Gaps split the recording into {len(parts_s)} parts, most of them too short to analyse. "
            "If samples were lost, check the radio link or the cable and record again."
        )
    artifacts = "fixed" if fixed_gate else "withhold"
    path = SignalPath(montage, None if keep is None else tuple(keep), equaliser, artifacts=artifacts)
    front_end = FrontEnd(recording.channels, recording.rate_hz, path)
    check, found = BrainCheck(front_end, recording.rate_hz), dict[str, str]()
    samples, faults, spoiled_counts = [], [], np.zeros((len(front_end.channels), 64))
    for chunk in recording.chunks(seconds=2):
        if chunk.after_gap:
            front_end.reset()
            check.reset()
        samples_uv = chunk.samples_uv / gain
        signal = front_end.process(samples_uv)
        if chunk.after_gap:
            signal.faults[:1] |= Fault.SETTLING.value
        samples.append(signal.samples_uv * gain)
        faults.append(signal.faults.copy())
        if not fixed_gate and len(signal.faults):
            # These faults last too long to be cut out, so they are kept apart from the gate's.
            signal.spoiled[:] = 0
            check.mark(samples_uv, chunk.times_s, signal)
            spoiled_counts += len(signal.faults) * (signal.spoiled[-1, :, None] & _HERTZ_BITS > 0)
            found |= check.withheld
    late = round(front_end.delay_s * RATE_HZ)
    masks = (spoiled_counts > LASTING_SHARE * seconds * RATE_HZ) @ _HERTZ_BITS
    spoiled_hertz = {name: mask for name, mask in zip(front_end.channels, masks, strict=True) if mask}
    return Prepared(
        front_end.channels,
        np.concatenate(samples)[late:],
        np.concatenate(faults)[late:],
        spoiled_hertz,
        tuple(found) if spoiled_hertz else (),
    )


def with_margins(faulty: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return maximum_filter1d(faulty, 2 * round(MARGIN_S * RATE_HZ) + 1)


def select(prepared: Prepared, spans: Sequence[Span] | None = None) -> Selections:
    """The given spans, or with None every stretch in which no channel has a fault."""
    given = None if spans is None else _mask_of(spans, prepared)
    faulty = prepared.faults != 0
    shares = (faulty if given is None else faulty[given]).mean(axis=0)
    usable = shares <= MAX_FAULTY_SHARE
    if not usable.any():
        raise ZServerError(
            "Every channel is flat, missing or full of artifact for most of the time. "
            "Check the electrodes and `unit`, or select other stretches."
        )
    warnings = [
        f"{channel} is left out: it is faulty for {share:.0%} of the time."
        for channel, share in zip(prepared.channels, shares, strict=True)
        if share > MAX_FAULTY_SHARE
    ]
    if prepared.lasting_faults:
        causes = " and ".join(_LASTING_WORDS[name] for name in prepared.lasting_faults)
        warnings.append(
            f"{', '.join(prepared.spoiled_hertz)}: the signal holds {causes}. Results that rest on this say "
            "nothing of the brain; mend the equipment and record again."
        )
    spoiled = faulty[:, usable].any(axis=1)
    if given is not None and spoiled[given].any():
        warnings.append(
            f"{spoiled[given].sum() / RATE_HZ:.1f} s of the given selections hold signal that the artifact "
            "screen would reject. It is analysed as given."
        )
    if given is None:
        chosen = ~with_margins(spoiled)
    else:
        # A gap in the recording is a joint like any other.
        chosen = given & (prepared.faults[:, 0] & Fault.SETTLING.value == 0)
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()
    runs = [(start, stop) for start, stop in edges if stop - start >= math.floor(MIN_SELECTION_S * RATE_HZ)]
    return Selections(
        tuple(channel for channel, use in zip(prepared.channels, usable, strict=True) if use),
        tuple((start / RATE_HZ, stop / RATE_HZ) for start, stop in runs),
        tuple(prepared.samples_uv[start:stop, usable] for start, stop in runs),
        tuple(warnings),
    )


def read_spans(path: Path) -> tuple[Span, ...]:
    """The spans in a table with the columns `start` and `end`, in seconds unless a heading says otherwise."""
    spans = []
    for row in read_table(path, ("start", "end"), _column_name):
        where = f"Line {row.line} of {path}: "
        try:
            span = _WrittenSpan(
                parse_number(row[name]) * _unit_s(row.headings[name]) for name in ("start", "end")
            )
        except ZServerError as error:
            raise ZServerError(f"{where}{error}") from error
        span.where = where
        _check_span(span, math.inf)
        spans.append(span)
    return cast(tuple[Span, ...], tuple(spans))


def _column_name(heading: str) -> str:
    found = _HEADING.fullmatch(unicodedata.normalize("NFKC", heading))
    return heading if not found else "start" if found["start"] else "end"


def _unit_s(heading: str) -> float:
    found = _HEADING.fullmatch(unicodedata.normalize("NFKC", heading))
    unit = found["unit"] if found else None
    return 1e-3 if unit and unit.startswith(("ms", "milli")) else 60 if unit and unit.startswith("min") else 1


def annotated_spans(recording: Recording, text: str) -> list[Span]:
    """The annotations with this text, in any letter case. One with no duration lasts until the next."""
    # Annotations count the time lost in gaps, and the prepared signal does not.
    rows = np.array([(part.start, part.stop) for part in recording.segments]) / recording.rate_hz
    clock_s = rows - rows[:, :1] + [[part.onset_s] for part in recording.segments]
    onsets = [note.onset_s for note in recording.annotations]
    spans = []
    for note in recording.annotations:
        if note.text.strip().casefold() == text.strip().casefold():
            following = min((onset for onset in onsets if onset > note.onset_s), default=clock_s[-1, 1])
            ends = note.onset_s, note.onset_s + note.duration_s if note.duration_s else following
            start, end = np.interp(ends, clock_s.ravel(), rows.ravel()).tolist()
            spans.append((start, end))
    spans = [(start, end) for start, end in spans if end - start >= MIN_SELECTION_S]
    if not spans:
        present = list(dict.fromkeys(repr(note.text) for note in recording.annotations))[:20]
        raise ZServerError(
            f"No annotation of {MIN_SELECTION_S} s or more reads {text!r}. "
            f"The recording has: {', '.join(present) or 'none'}."
        )
    return spans


def _mask_of(spans: Sequence[Span], prepared: Prepared) -> NDArray[np.bool_]:
    if not 0 < len(spans) <= MAX_SELECTIONS:
        raise ZServerError(f"There are {len(spans)} selections; give from 1 to {MAX_SELECTIONS}.")
    mask = np.zeros(len(prepared.samples_uv), dtype=bool)
    for span in spans:
        _check_span(span, prepared.seconds)
        start, end = span
        mask[round(start * RATE_HZ) : round(end * RATE_HZ)] = True
    return mask


def _check_span(span: Sequence[float], seconds: float) -> None:
    start, end = span
    selection = (
        f"{span.where if isinstance(span, _WrittenSpan) else ''}The selection from {start:g} to {end:g} s"
    )
    if not end - start >= MIN_SELECTION_S - 1e-9:
        raise ZServerError(f"{selection} is too short; each must last {MIN_SELECTION_S} s.")
    # The front end's delay leaves the prepared signal a little shorter than the recording.
    if not (0 <= start < seconds - 1 / RATE_HZ and end <= seconds + 1):
        last = f"to {seconds:.0f}" if seconds < math.inf else "on"
        raise ZServerError(f"{selection} is outside the recording; give seconds from 0 {last}.")
