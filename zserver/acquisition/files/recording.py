"""A recording: EEG in microvolts on named channels, read piece by piece."""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zserver.acquisition.channels import Channels
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files.contents import Contents, times_of
from zserver.acquisition.layout import decide_layout
from zserver.errors import ZServerError
from zserver.settings import InputOptions

#: Slower than this, rows are summaries or spot readings and hold no waveform.
MIN_RATE_HZ = 5
MAX_RATE_HZ = 100_000

#: Bounds the memory of one read, whatever the rate and the number of columns.
_MAX_READ_VALUES = 2**22
_MAX_HELD_VALUES = 2**24
_PROBE_S = 20


class Segment(NamedTuple):
    """Rows [start, stop), recorded without a gap from onset_s on."""

    start: int
    stop: int
    onset_s: float


class Recording:
    """Made by `open_recording` or `Recording.from_array`."""

    def __init__(
        self,
        contents: Contents,
        options: InputOptions,
        name: str,
        *,
        mastoids: bool = False,
        in_stretches: bool = False,
    ) -> None:
        self.name = name
        self.n_samples = contents.n_samples
        if not self.n_samples:
            raise ZServerError(f"{name} holds no samples. Export or copy the recording again.")
        self.rate_hz = _decide_rate(name, contents.rate_hz, options.rate_hz)
        self._read = contents.read
        self._most_rows = max(1, _MAX_READ_VALUES // len(contents.labels))
        self.layout = decide_layout(
            contents.labels,
            contents.types,
            contents.units,
            options,
            samples=self._probe(),
            rate_hz=self.rate_hz,
            reference=contents.reference,
            device=contents.device,
            mastoids=mastoids,
        )
        self.channels = self.layout.channels
        self.reference = self.layout.reference
        self.annotations = tuple(sorted(contents.annotations))
        self.segments = _segments(contents, self.rate_hz)
        warnings = [*contents.warnings, *self.layout.warnings]
        blank = sum(not contents.units[column] for column in set(self.layout.columns))
        if blank and options.unit is None and options.scale is None:
            warnings.append(
                f"No unit is stated for {blank} channel(s); {self.layout.unit} is used. See `unit`."
            )
        if contents.rate_hz and abs(self.rate_hz / contents.rate_hz - 1) > 0.01:
            warnings.append(
                f"`rate_hz` is {self.rate_hz:g}, and replaces the file's own {contents.rate_hz:g} Hz."
            )
        if len(self.segments) > 1 and not in_stretches:
            missing_s = self.segments[-1].onset_s - self.segments[-1].start / self.rate_hz
            share = missing_s / (missing_s + self.duration_s)
            warnings.append(
                f"Gaps split the recording into {len(self.segments)} parts; filters restart in each."
                + (f" They take {missing_s:.1f} s, {share:.0%} of the time." if share >= 0.01 else "")
            )
        self.warnings = tuple(warnings)

    @classmethod
    def from_array(
        cls, samples_uv: ArrayLike, channels: Sequence[str], rate_hz: float, reference: str = ""
    ) -> "Recording":
        """From (samples, channels) in microvolts. The names are read as a file's labels would be."""
        samples = np.asarray(samples_uv, dtype=np.float64)
        if samples.ndim != 2 or not 0 < samples.shape[1] == len(channels):
            raise ZServerError(
                f"samples_uv has the shape {samples.shape}; give (samples, {len(channels)} channels)."
            )
        blank, reference = [""] * len(channels), reference or Channels.of(channels).reference
        contents = Contents(
            channels, blank, blank, rate_hz, len(samples), lambda a, b: samples[a:b], reference=reference
        )
        return cls(contents, InputOptions(unit="uV"), "The array")

    @property
    def duration_s(self) -> float:
        """The length of the signal, without its gaps."""
        return self.n_samples / self.rate_hz

    def chunks(self, seconds: float = 10, first_sample: int = 0) -> Iterator[Chunk]:
        """The signal in order, in pieces of at most this length. No piece spans a gap."""
        length = max(1, round(min(seconds * self.rate_hz, self._most_rows)))
        for segment in self.segments:
            for start in range(max(segment.start, first_sample), segment.stop, length):
                stop = min(start + length, segment.stop)
                times_s = segment.onset_s + (np.arange(start, stop) - segment.start) / self.rate_hz
                samples_uv = self.layout.to_microvolts(self._read(start, stop))
                yield Chunk(samples_uv, times_s, after_gap=0 < start == segment.start)

    def read(self) -> NDArray[np.float64]:
        """All of it, as (samples, channels) in microvolts. Gaps are closed up: see `segments`."""
        samples_uv = np.empty((self.n_samples, len(self.channels)))
        row = 0
        for chunk in self.chunks():
            samples_uv[row : row + len(chunk.times_s)] = chunk.samples_uv
            row += len(chunk.times_s)
        return samples_uv

    def in_memory(self, names: Collection[str]) -> "Recording":
        """Those of its channels that have these names, for many passes. Itself, if they are too large."""
        kept = [index for index, name in enumerate(self.channels) if name in names]
        if not 0 < len(kept) * self.n_samples <= _MAX_HELD_VALUES:
            return self
        samples_uv = np.concatenate([chunk.samples_uv[:, kept] for chunk in self.chunks()])
        held = copy.copy(self)
        held.channels = self.channels.only(self.channels[index] for index in kept)
        held.layout = replace(
            self.layout,
            channels=held.channels,
            columns=tuple(range(len(kept))),
            uv_per_count=(1.0,) * len(kept),
        )
        held._read = lambda start, stop: samples_uv[start:stop]
        return held

    def _probe(self) -> NDArray[np.float64]:
        """Seconds from all over the recording for the unit check, since the first ones are often bad."""
        second = round(self.rate_hz)
        count = min(_PROBE_S, self.n_samples // second, self._most_rows // second)
        if count < 2:
            return self._read(0, min(self.n_samples, self._most_rows))
        starts = np.linspace(0, self.n_samples - second, count).astype(int).tolist()
        return np.concatenate([self._read(start, start + second) for start in starts])


def _decide_rate(name: str, stated_hz: float | None, given_hz: float | None) -> float:
    rate_hz = given_hz or stated_hz
    if rate_hz is None:
        raise ZServerError(f"{name} does not say how many samples a second it holds. Give it with `rate_hz`.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise ZServerError(
            f"{name} has {rate_hz:.3g} samples a second, where EEG has {MIN_RATE_HZ} to {MAX_RATE_HZ}. "
            "Export the raw signal, or give the true rate with `rate_hz`."
        )
    return float(rate_hz)


def _segments(contents: Contents, rate_hz: float) -> tuple[Segment, ...]:
    starts = sorted(row for row in contents.gaps_s if 0 < row < contents.n_samples)
    edges = [0, *starts, contents.n_samples]
    onsets_s = times_of(edges[:-1], rate_hz, contents.gaps_s).tolist()
    return tuple(map(Segment, edges, edges[1:], onsets_s))
