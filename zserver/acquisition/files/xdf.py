"""XDF, as LabRecorder writes it: the EEG stream, with the marker streams as annotations."""

import logging
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from zserver.acquisition.description import Description, channel_elements, describe
from zserver.acquisition.files.contents import Annotation, Contents, Spool, times_of
from zserver.acquisition.files.libraries import parsing
from zserver.acquisition.files.timing import Timing, measure_timing
from zserver.acquisition.files.xdf_chunks import open_sound_chunks
from zserver.acquisition.labels import parse_label
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions

#: pyxdf's form of an XML element: each child's name, with a list of its occurrences.
Element = dict[str, Any]


class _Damage(logging.Handler):
    """pyxdf skips damaged chunks, and says so only in its log."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        self.found |= record.levelno >= logging.ERROR


def read_xdf(path: Path, options: InputOptions) -> Contents:
    with parsing(path, "XDF"):
        streams, spools, damaged = _load(path)
        signals = [stream for stream in streams if stream["info"]["stream_id"] in spools]
        if not signals:
            raise ZServerError(f"{path.name} holds no regular numeric stream. Record the EEG stream too.")
        eeg, *others = sorted(signals, key=lambda stream: _likeness_to_eeg(stream["info"]), reverse=True)
        info, stamps_s = eeg["info"], eeg["time_stamps"]
        declared_hz = _rate_hz(info)
        timing = measure_timing(stamps_s, options.rate_hz or declared_hz)
        warnings = ["Parts of the file are damaged or cut short, and were skipped."] if damaged else []
        if others:
            names = ", ".join(_text(stream["info"], "name") for stream in others)
            warnings.append(f"The stream {_text(info, 'name')} was read, and not: {names}.")
        if timing.rate_hz and abs(timing.rate_hz / declared_hz - 1) > 0.01 and options.rate_hz is None:
            warnings.append(
                f"The stream declares {declared_hz:g} Hz, but its time stamps give {timing.rate_hz:.1f} Hz: "
                "samples were lost, or the rate is wrong. If it is, give `rate_hz`."
            )
        described, spool = _describe(info), spools[info["stream_id"]]
        # The user's scale is from counts to microvolts, and so includes the declared gain.
        gains = 1.0 if options.scale else np.array(described.gains)
        return Contents(
            labels=described.labels,
            types=described.types,
            units=described.units,
            rate_hz=declared_hz,
            n_samples=len(stamps_s),
            read=lambda start, stop: spool.read(start, stop) * gains,
            gaps_s=timing.gaps_s,
            annotations=_markers(streams, stamps_s, timing, options.rate_hz or declared_hz),
            warnings=warnings,
            reference=described.reference,
            device=described.device,
        )


def _load(path: Path) -> tuple[list[Element], dict[int, Spool], bool]:
    """The streams, with the samples of the regular numeric ones moved out of memory as they are parsed."""
    import pyxdf

    spools: dict[int, Spool] = {}

    def divert(values: Any, stamps_s: Any, stream: Element, stream_id: int) -> tuple[Any, Any, Element]:
        if isinstance(values, np.ndarray) and values.size and _rate_hz(stream["info"]) > 0:
            if stream_id not in spools:
                spools[stream_id] = Spool(values.shape[1], values.dtype.type)
            spools[stream_id].append(values)
            values = np.empty((len(values), 0))
        return values, stamps_s, stream

    damage, log = _Damage(), logging.getLogger("pyxdf")
    log.addHandler(damage)
    try:
        # pyxdf's own jitter removal would smear every dropout shorter than 500 samples.
        with np.errstate(all="ignore"), open_sound_chunks(path) as (file, left_out):
            streams, _ = pyxdf.load_xdf(file, on_chunk=divert, dejitter_timestamps=False)
    finally:
        log.removeHandler(damage)
    return streams, spools, left_out or damage.found


def _likeness_to_eeg(info: Element) -> tuple[bool, int, bool, float]:
    """Connectors also give the type EEG to their spectra and impedances, so the type is not enough."""
    electrodes = sum(parse_label(label).is_electrode for label in _describe(info).labels)
    is_typed = _text(info, "type").lower() in ("eeg", "exg")
    return is_typed and _rate_hz(info) >= 100, electrodes, is_typed, _rate_hz(info)


def _markers(streams: list[Element], stamps_s: Any, timing: Timing, rate_hz: float) -> list[Annotation]:
    """Each marker at its sample, since the stamps' clock drifts against the count of samples."""
    times_s = times_of(np.arange(len(stamps_s)), rate_hz, timing.gaps_s)
    clock_s = stamps_s[0] + timing.elapsed_s
    return [
        Annotation(float(onset_s), 0.0, " ".join(map(str, values)))
        for stream in streams
        if _text(stream["info"], "channel_format") == "string" or _is_numeric_marker(stream["info"])
        for onset_s, values in zip(
            np.atleast_1d(np.interp(stream["time_stamps"], clock_s, times_s, left=np.nan, right=np.nan)),
            stream["time_series"],
            strict=True,
        )
        if np.isfinite(onset_s)
    ]


def _is_numeric_marker(info: Element) -> bool:
    return _rate_hz(info) == 0 and _text(info, "type").lower().startswith("marker")


def _describe(info: Element) -> Description:
    """Channels that do not fit the column count are blank."""
    desc, count = (
        _as_xml("desc", _child(info, "desc")),
        min(int(_text(info, "channel_count")), MAX_COLUMNS + 1),
    )
    if len(channel_elements(desc)) != count:
        desc[:] = [child for child in desc if child.tag not in ("channels", "channel")]
    return describe(desc, _text(info, "name"), count, _rate_hz(info))


def _as_xml(tag: str, content: Element | str | None) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(content, dict):
        element.extend([_as_xml(name, child) for name, children in content.items() for child in children])
    else:
        element.text = content
    return element


def _rate_hz(info: Element) -> float:
    return float(_text(info, "nominal_srate"))


def _child(element: Element, name: str) -> Element:
    return next((child for child in element.get(name, []) if isinstance(child, dict)), {})


def _text(element: Element, name: str) -> str:
    return next((child.strip() for child in element.get(name, []) if isinstance(child, str)), "")
