"""Raw EEG as EDF+ or BDF+. A session's events and rewards become annotations."""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np
from edfio import EdfAnnotation
from numpy.typing import NDArray

from zserver.acquisition.labels import UNKNOWN
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.sessions.edf_writer import EegHeader, SurveyedEeg, spans, write_eeg
from zserver.sessions.events import describe_events
from zserver.sessions.holes import Lost
from zserver.sessions.journal import Event, Unscored
from zserver.sessions.recording import SessionRecording

#: Analysis programs leave out what is marked BAD. Unscored EEG is as good as any.
_FIXED_TEXTS = {"gap": "BAD_gap", "hole": "BAD_damaged", "unscored": "unscored"}


def write_edf(recording: SessionRecording, events: Sequence[Event], file: IO[bytes], bdf: bool) -> list[str]:
    """Returns warnings. The person's name is not written."""
    return write_eeg(*session_eeg(recording, describe_events(events)), file, bdf)


def write_raw_eeg(eeg: RawEeg, notes: Sequence[EdfAnnotation], file: IO[bytes], bdf: bool) -> list[str]:
    """Returns warnings."""
    header = EegHeader(eeg.channels, eeg.rate_hz, eeg.reference, eeg.started)
    return write_eeg(SurveyedEeg(header, lambda: [eeg.samples_uv]), notes, file, bdf)


def session_eeg(
    recording: SessionRecording, described: Iterable[tuple[Event, str]]
) -> tuple[SurveyedEeg, list[EdfAnnotation]]:
    """The session's EEG, with its rewards and with these events under these texts."""

    def read() -> Iterator[NDArray[np.float64]]:
        return (stretch.chunk.samples_uv for stretch in recording.stretches())

    reference = recording.start["source"].get("reference", UNKNOWN)
    eeg = SurveyedEeg(
        EegHeader(recording.channels, recording.rate_hz, reference, recording.start["clock"]), read
    )
    if not eeg.rows:
        raise ZServerError("The session holds no EEG. Export it as .json to see its events.")
    rate_hz = float(eeg.rate)
    annotations = [
        EdfAnnotation(
            min(event["row"], eeg.rows - 1) / rate_hz,
            event.get("seconds") or None,
            _FIXED_TEXTS.get(event["kind"], text),
        )
        for event, text in described
    ]
    return eeg, [*annotations, *spans("reward", _reward_flags(recording), eeg.rows, rate_hz)]


def _reward_flags(recording: SessionRecording) -> Iterator[tuple[int, bool]]:
    """Whether the reward was on, from each of these rows."""
    row = 0
    for stretch in recording.stretches():
        if isinstance(stretch, Unscored | Lost):
            yield row, False
        yield from zip(stretch.rewards["row"].tolist(), stretch.rewards["on"].tolist(), strict=True)
        row += len(stretch.chunk.times_s)
