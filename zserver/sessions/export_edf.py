"""Raw EEG as EDF+ or BDF+. A session's events and rewards become annotations."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from typing import Any, BinaryIO

import edfio
import numpy as np
from edfio import EdfAnnotation
from numpy.typing import ArrayLike, NDArray

from zserver.acquisition.files.edf import AGAINST
from zserver.acquisition.labels import UNKNOWN
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.sessions.events import describe_events
from zserver.sessions.journal import Event
from zserver.sessions.recording import SessionRecording

#: The header gives a physical limit eight characters.
_MAX_UV = 9_999_999
#: Coarser steps than this add noise that shows in the weak bands.
_COARSE_STEP_UV = 0.5
_MAX_RECORD_S = 30


def write_edf(recording: SessionRecording, events: Sequence[Event], file: BinaryIO, bdf: bool) -> list[str]:
    """Returns warnings. The person's name is not written."""
    return write_raw_eeg(*session_eeg(recording, describe_events(events)), file, bdf)


def session_eeg(
    recording: SessionRecording, described: Iterable[tuple[Event, str]]
) -> tuple[RawEeg, list[EdfAnnotation]]:
    """The session's EEG, with its rewards and with these events under these texts."""
    # In this order, so that the samples cover the rewards even if the session is still running.
    rewards, samples_uv = recording.rewards(), recording.samples()
    if not len(samples_uv):
        raise ZServerError("The session holds no EEG. Export it as .json to see its events.")
    reference = recording.start["source"].get("reference", UNKNOWN)
    eeg = RawEeg(samples_uv, recording.channels, recording.rate_hz, reference, recording.start["clock"])
    rate_hz = float(record_rate(eeg))
    annotations = [
        EdfAnnotation(
            min(event["row"], len(samples_uv) - 1) / rate_hz,
            None,
            "BAD_gap" if event["kind"] == "gap" else text,
        )
        for event, text in described
    ]
    starts_s = np.append(rewards["row"], len(samples_uv))
    return eeg, [*annotations, *_spans("reward", rewards["on"], starts_s / rate_hz)]


def missing_spans(eeg: RawEeg) -> Iterator[EdfAnnotation]:
    missing = _missing(eeg)
    rows_s = np.arange(len(missing) + 1) / float(record_rate(eeg))
    # A channel that is missing throughout is written flat, and does not mark the whole file as bad.
    return _spans("BAD_missing", (missing & ~missing.all(axis=0)).any(axis=1), rows_s)


def write_raw_eeg(eeg: RawEeg, notes: Sequence[EdfAnnotation], file: BinaryIO, bdf: bool) -> list[str]:
    """Returns warnings."""
    samples_uv, rate, annotations = eeg.samples_uv, record_rate(eeg), [*notes, *missing_spans(eeg)]
    rate_hz, padding = float(rate), -len(samples_uv) % rate.numerator
    if padding:
        annotations.append(EdfAnnotation(len(samples_uv) / rate_hz, padding / rate_hz, "BAD_ACQ_SKIP"))

    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals: list[Any] = []
    coarse = []
    transducer = _ascii(AGAINST + eeg.reference, 80)
    for name, column, absent in zip(eeg.channels, samples_uv.T, _missing(eeg).T, strict=True):
        data = np.pad(_held(column, absent), (0, padding), mode="edge")
        low, high = math.floor(data.min()), math.ceil(data.max())
        limits = (low, max(high, low + 1))
        label = _ascii(name, 16) or f"EEG {len(signals) + 1}"
        signals.append(
            signal_type(
                data,
                rate_hz,
                label=label,
                transducer_type=transducer,
                physical_dimension="uV",
                physical_range=limits,
            )
        )
        if not bdf and (high - low) / 2**16 > _COARSE_STEP_UV:
            coarse.append(name)

    started = datetime.fromisoformat(eeg.started).astimezone()
    # The format has no other years, and a computer without a clock battery starts in 1970.
    date = started.date() if 1985 <= started.year <= 2084 else None
    edf = file_type(
        signals,
        recording=edfio.Recording(startdate=date, equipment_code="zserver"),
        starttime=started.time().replace(microsecond=0),
        data_record_duration=rate.denominator,
        annotations=annotations,
    )
    file.write(edf.to_bytes())
    if coarse:
        return [f"EDF's 16 bits give steps over {_COARSE_STEP_UV} µV on {', '.join(coarse)}. Export as .bdf."]
    return []


def record_rate(eeg: RawEeg) -> Fraction:
    """A data record holds a whole number of samples: 250.5 Hz is 501 samples in 2 s."""
    return Fraction(eeg.rate_hz).limit_denominator(_MAX_RECORD_S)


def _missing(eeg: RawEeg) -> NDArray[np.bool_]:
    return ~(abs(eeg.samples_uv) <= _MAX_UV)


def _ascii(text: str, length: int) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()[:length]


def _held(column: NDArray[np.float64], missing: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The format has no NaN, so a missing sample repeats the last good one."""
    if missing.all():
        return np.zeros(len(column))
    return column[np.maximum.accumulate(np.where(missing, missing.argmin(), np.arange(len(column))))]


def _spans(text: str, flags: ArrayLike, starts_s: NDArray[np.float64]) -> Iterator[EdfAnnotation]:
    """One annotation per run of true flags. `starts_s` has each flag's time, and then the end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    for start_s, end_s in starts_s[edges].reshape(-1, 2).tolist():
        yield EdfAnnotation(round(start_s, 6), math.floor((end_s - start_s) * 1e6) / 1e6, text)
