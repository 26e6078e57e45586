"""What an LSL stream's XML says of its channels, whether it is live or kept in an XDF file."""

import math
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from numpy.typing import NDArray

from zserver.acquisition.labels import AVERAGE, NOT_SUBTRACTED
from zserver.acquisition.layout import Layout, decide_layout
from zserver.settings import InputOptions

_YES, _NO = ("yes", "true", "1"), ("no", "false", "0")


@dataclass(frozen=True)
class Description:
    """What a stream declares: one label, type and unit per column, "" where it is silent."""

    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    reference: str
    device: str
    #: Each column's units per count, where raw counts are sent.
    gains: tuple[float, ...] = ()

    def layout(self, options: InputOptions, samples: NDArray[Any] | None = None) -> Layout:
        return decide_layout(
            self.labels,
            self.types,
            self.units,
            options,
            samples=samples,
            rate_hz=self.rate_hz,
            reference=self.reference,
            device=self.device,
            gains=self.gains,
        )


def describe(desc: Element | None, name: str, count: int, rate_hz: float) -> Description:
    """From the `desc` element. Takes `label` or `name`, with or without the `channels` wrapper."""
    desc = Element("desc") if desc is None else desc
    channels = channel_elements(desc)

    def column(*tags: str) -> tuple[str, ...]:
        texts = [next(filter(None, map(channel.findtext, tags)), "").strip() for channel in channels]
        return tuple((texts + [""] * count)[:count])

    return Description(
        labels=column("label", "name"),
        types=column("type"),
        units=column("unit"),
        rate_hz=rate_hz,
        reference=_reference(desc),
        device=f"{name} {desc.findtext('acquisition/manufacturer', '')}",
        gains=tuple(map(_gain, column("scaling_factor"))),
    )


def channel_elements(desc: Element) -> list[Element]:
    return desc.findall("channels/channel") or desc.findall("channel")


def _reference(desc: Element) -> str:
    def field(tag: str) -> str:
        return desc.findtext(f"reference/{tag}", "").strip().lower()

    elements = desc.findall("reference/label") or desc.findall("reference")
    labels = "+".join(dict.fromkeys(filter(None, ((element.text or "").strip() for element in elements))))
    stated = AVERAGE if field("common_average") in _YES else labels
    # The labels may name electrodes that are only meant to become the reference.
    return NOT_SUBTRACTED if stated and field("subtracted") in _NO else stated


def _gain(text: str) -> float:
    try:
        gain = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return gain if gain and math.isfinite(gain) else 1.0
