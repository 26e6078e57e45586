"""Kinds of norm. A kind says how a recording becomes link values; all else about a table is shared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.engine.zmap import ZMap
from zserver.norms.distance import Features
from zserver.settings import MONTAGES
from zserver.signal_path import SignalPath

if TYPE_CHECKING:
    from zserver.acquisition.files import Recording


class Links(NamedTuple):
    """One recording's scores, each on a scale that covers the whole real line."""

    #: Each is measure/band/place.
    ids: Sequence[str]
    #: (rows, scores), NaN where withheld: evenly spaced moments, or one row for the whole recording.
    rows: NDArray[np.floating]
    #: The channels that the scores come from.
    channels: Sequence[str]


def _as_fitted(zmap: ZMap, _ids: Sequence[str]) -> ZMap:
    return zmap


@dataclass(frozen=True)
class Kind:
    name: str
    #: Raised whenever `links` would give other values. Tables and caches of another version are not used.
    version: str
    #: A module-level function, so that workers can import it. Raises ZServerError where the recording
    #: cannot serve.
    links: Callable[["Recording", SignalPath], Links]
    #: True: rows are moments, the table is tied to a band filter, and each score gets a fitted transform.
    #: False: one row a recording, whose links are taken as Gaussian, with between-person variance only.
    instantaneous: bool
    montages: tuple[str, ...] = MONTAGES
    #: Corrects the map of the scores with these ids, where their links are not Gaussian far out.
    with_tails: Callable[[ZMap, Sequence[str]], ZMap] = _as_fitted
    #: What an overall distance is taken over, at these channels. None gives tables without one.
    features: Callable[[Sequence[str]], Features] | None = None

    def file_name(self, filter: str) -> str:
        """The name of the shipped table."""
        return f"{self.name}-{filter}.npz" if self.instantaneous else f"{self.name}.npz"
