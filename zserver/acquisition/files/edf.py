"""EDF, EDF+, BDF and BDF+, read a few records at a time.

edfio holds a whole BDF in memory and refuses headers that real amplifiers write, hence this reader.
"""

import math
import re
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Annotation, Contents
from zserver.acquisition.labels import parse_label
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import parse_number

_BLOCK_BYTES = 256
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
# A time-stamped annotation list: onset, an optional duration, then texts that each end with byte 20.
_TAL = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\x00]*)")
#: The format has no field for the reference, so zserver's exports give it after this in the transducer's.
AGAINST = "EEG electrode against "
#: Writers round record onsets, so a step this small is no gap.
_ROUNDING_S = 0.002


class _Signal(NamedTuple):
    label: str
    transducer: str
    unit: str
    #: Physical value = gain · digital + offset. The gain is NaN where the header's ranges are unusable.
    gain: float
    offset: float
    per_record: int
    #: Where its samples are in a record.
    span: slice


class _Records(NamedTuple):
    """The geometry of the data records."""

    path: Path
    first_byte: int
    n_bytes: int
    sample_bytes: int

    def read(self, signals: list[_Signal], start: int, stop: int) -> NDArray[np.float64]:
        """Rows [start, stop) of signals that share a rate, as (samples, signals)."""
        per_record = signals[0].per_record
        first, last = start // per_record, -(-stop // per_record)
        # A map, because one record may be the whole recording; it is dropped at once, so memory stays flat.
        try:
            offset = self.first_byte + first * self.n_bytes
            records = np.memmap(self.path, np.uint8, "r", offset, (last - first, self.n_bytes)).view(
                np.ndarray
            )
        except ValueError as error:
            raise ZServerError(f"{self.path} shrank while it was being read. Open it again.") from error
        wanted = slice(start - first * per_record, stop - first * per_record)
        values = np.empty((len(signals), stop - start))
        for row, signal in zip(values, signals, strict=True):
            raw = records[:, signal.span].reshape(-1, self.sample_bytes)[wanted]
            row[:] = _integers(raw) * signal.gain + signal.offset
        return values.T


def _integers(raw: NDArray[np.uint8]) -> NDArray[np.signedinteger]:
    """From (samples, 2 or 3) little-endian bytes."""
    if raw.shape[1] == 2:
        return raw.view("<i2")[:, 0]
    # The bytes go in the top of an int32, so that the shift extends their sign.
    padded = np.zeros((len(raw), 4), np.uint8)
    padded[:, 1:] = raw
    return padded.view("<i4")[:, 0] >> 8


def read_edf(path: Path, options: InputOptions) -> Contents:
    warnings: list[str] = []
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        sample_bytes = 3 if header.startswith(b"\xff") else 2
        everything = _read_signals(path, file, header, sample_bytes)
        records = _Records(path, file.tell(), everything[-1].span.stop, sample_bytes)
        signals = _signals_at_eeg_rate(path, everything, warnings)
        n_records = _count_records(records, _number(_text(header[236:244])), warnings)
        tracks = [signal for signal in everything if signal.label.lower() in _ANNOTATION_LABELS]
        onsets_s, annotations = _read_annotations(file, records, n_records, tracks)
    _check_date(_text(header[168:184]), warnings)
    record_s, per_record = _number(_text(header[244:252])), signals[0].per_record
    discontinuous = header[195:197] == b"+D"
    if discontinuous and not np.isfinite(onsets_s).all():
        warnings.append(
            "The file is marked discontinuous, but some records have no time; gaps may be missed."
        )
    missing_s = np.diff(onsets_s) - record_s
    jumps = (np.abs(missing_s) if discontinuous else missing_s) > max(_ROUNDING_S, record_s / per_record / 2)
    return Contents(
        labels=[signal.label for signal in signals],
        types=[""] * len(signals),
        units=[signal.unit for signal in signals],
        rate_hz=per_record / record_s if record_s > 0 else None,
        n_samples=n_records * per_record,
        read=lambda start, stop: records.read(signals, start, stop),
        gaps_s={
            int(i + 1) * per_record: max(0.0, missing_s[i]) for i in np.flatnonzero(jumps & (record_s > 0))
        },
        annotations=annotations,
        warnings=warnings,
        reference=signals[0].transducer.partition(AGAINST)[2],
        # Every BDF file has BioSemi's signature, but only its amplifiers add these two.
        device="BioSemi" if header[192:197] == b"24BIT" and signals[-1].label == "Status" else "",
    )


def _read_signals(path: Path, file: BinaryIO, header: bytes, sample_bytes: int) -> list[_Signal]:
    damaged = f"{path} is not EDF or BDF, or its header is damaged: {{}}. Export the recording again."
    count = _number(_text(header[252:256]))
    if not 1 <= count <= MAX_COLUMNS or count % 1:
        raise ZServerError(damaged.format(f"it does not declare 1 to {MAX_COLUMNS} signals"))
    fields = [[_text(file.read(width)) for _ in range(int(count))] for width in _FIELD_BYTES]
    if file.tell() < _BLOCK_BYTES * (count + 1):
        raise ZServerError(damaged.format("the file ends inside the header"))
    signals, position = [], 0
    for label, transducer, unit, *ranges, _, length, _ in zip(*fields, strict=True):
        per_record = _number(length)
        if not 0 <= per_record < 1e9 or per_record % 1:
            raise ZServerError(damaged.format(f"signal {label!r} has {length!r} samples a record"))
        low, high, digital_low, digital_high = map(_number, ranges)
        usable = high != low and digital_high != digital_low
        gain = (high - low) / (digital_high - digital_low) if usable else math.nan
        span = slice(position, position + int(per_record) * sample_bytes)
        signals.append(
            _Signal(label, transducer, unit, gain, low - gain * digital_low, int(per_record), span)
        )
        position = span.stop
    return signals


def _signals_at_eeg_rate(path: Path, everything: list[_Signal], warnings: list[str]) -> list[_Signal]:
    """The signals at the rate that most electrodes have, or failing those most signals in volts."""
    signals = [s for s in everything if s.per_record and s.label.lower() not in _ANNOTATION_LABELS]
    if not signals:
        raise ZServerError(f"{path} holds annotations but no signals. Open the file that has the EEG.")
    sites = [s for s in signals if parse_label(s.label).is_electrode]
    votes = Counter(s.per_record for s in sites or [s for s in signals if s.unit.endswith("V")] or signals)
    per_record = max(votes, key=lambda length: (votes[length], length))
    if others := [s.label for s in signals if s.per_record != per_record]:
        warnings.append(f"Left out, because their rate is not the EEG's: {', '.join(others)}.")
    signals = [s for s in signals if s.per_record == per_record]
    if unscaled := [s.label for s in signals if not math.isfinite(s.gain)]:
        warnings.append(
            f"The header gives no usable range for {', '.join(unscaled)}, so the values are missing."
        )
    return signals


def _count_records(records: _Records, declared: float, warnings: list[str]) -> int:
    present, spare_bytes = divmod(records.path.stat().st_size - records.first_byte, records.n_bytes)
    if spare_bytes and present != declared:
        warnings.append("The last record is cut short and was left out.")
    if not declared > 0:
        warnings.append(f"The header gives no record count; the {present} records in the file were read.")
    elif present > declared >= 1:
        warnings.append(f"The file has room for {present} records; only the {declared:g} declared were read.")
        return int(declared)
    elif present != declared:
        warnings.append(f"The header declares {declared:g} records, but the file holds {present}.")
    return present


def _read_annotations(
    file: BinaryIO, records: _Records, n_records: int, tracks: list[_Signal]
) -> tuple[NDArray[np.float64], list[Annotation]]:
    """Each record's onset (NaN where it has none), and the annotations timed from the first sample."""
    onsets_s = np.full(n_records, np.nan)
    annotations: list[Annotation] = []
    for track in tracks:
        for record in range(n_records):
            file.seek(records.first_byte + record * records.n_bytes + track.span.start)
            lists = _TAL.findall(file.read(track.span.stop - track.span.start))
            if lists and track is tracks[0] and lists[0][2].startswith(b"\x14"):
                onsets_s[record] = float(lists[0][0])
            annotations += (
                Annotation(
                    float(onset) - float(np.nan_to_num(onsets_s[0])), float(duration or 0), _text(text)
                )
                for onset, duration, texts in lists
                for text in filter(None, texts.split(b"\x14"))
            )
    return onsets_s, annotations


def _check_date(stamp: str, warnings: list[str]) -> None:
    try:
        datetime.strptime(stamp, "%d.%m.%y%H.%M.%S")
    except ValueError:
        warnings.append(f"The start date and time, {stamp!r}, are not valid. Scores do not depend on them.")


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str) -> float:
    try:
        return parse_number(text)
    except ZServerError:
        return math.nan
