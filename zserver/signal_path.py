"""The signal path: everything that is done to the EEG on its way to the measures."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from zserver.bands import BANDS, Band
from zserver.settings import ARTIFACTS, FILTERS, MONTAGES

#: The taps of an FIR filter at 128 Hz, the newest sample's first.
Taps = tuple[float, ...]

_BAND_FIELDS = ("bands", "own_bands")


@dataclass(frozen=True)
class SignalPath:
    """Two equal paths turn the same EEG into the same measures. Norm tables and recordings store theirs."""

    montage: str = MONTAGES[0]
    #: The channels to derive, of those that were recorded. None takes the 10-20 sites.
    channels: tuple[str, ...] | None = None
    #: The correction for the amplifier's frequency response. Norms are for the corrected signal.
    equaliser: Taps | None = None
    #: The bands of the six measures, for which there are norms.
    bands: tuple[Band, ...] = BANDS
    #: How bands are cut out. None in a table of FFT measures, which use no band filter.
    filter: str | None = FILTERS[0]
    #: The user's bands, which give amplitudes only.
    own_bands: tuple[Band, ...] = ()
    #: How artifacts are dealt with. Clean EEG gives the same measures with each choice, so any norm table
    #: serves them all. It is left out of `describe`, and a recording stores it with its `Scoring`.
    artifacts: str = ARTIFACTS[0]

    def differences(self, other: Self) -> list[str]:
        """The names of the fields in which the two differ."""
        return [
            field.name for field in fields(self) if getattr(self, field.name) != getattr(other, field.name)
        ]

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        described = {name: value for name, value in asdict(self).items() if name != "artifacts"}
        return described | {name: [list(band) for band in getattr(self, name)] for name in _BAND_FIELDS}

    @classmethod
    def parse(cls, described: Mapping[str, Any]) -> Self:
        """The reverse of `describe`. What is left out takes its default."""
        given: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in described.items()
        }
        for name in given.keys() & _BAND_FIELDS:
            given[name] = tuple(Band(*band) for band in given[name])
        return cls(**given)
