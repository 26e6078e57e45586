"""Live source scores against their norms: the kind of table, and the columns that a pipeline adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import Recording
from zserver.bands import BANDS
from zserver.engine.engine import ENGINE_VERSION, Engine
from zserver.engine.sources.head import require_sites
from zserver.engine.sources.inverse import SOURCE_VERSION
from zserver.engine.sources.live import SourceMeasures, source_scores
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError
from zserver.norms.family import family_of
from zserver.norms.instantaneous import row_step
from zserver.norms.kinds import Kind, Links
from zserver.norms.select import Norm, select_norm
from zserver.scores import Score
from zserver.settings import Scoring
from zserver.signal_path import SignalPath
from zserver.sites import SITES


def source_norm(scoring: Scoring, surface: Norm, channels: Sequence[str]) -> Norm:
    """The norm for source scores that go beside the surface scores of these channels."""
    require_sites(channels)
    if tuple(channels) != SITES:
        raise ZServerError("Source scores need norms for the 19 sites alone; leave out other channels.")
    if surface.about["baseline"] and scoring.source_norms is None:
        raise ZServerError(
            "A personal baseline has no source scores. Leave out `norms` and give `age` and `eyes`, "
            "or select surface scores."
        )
    return select_norm(replace(scoring, norms=scoring.source_norms or family_of(scoring)), SITES, SOURCE)


class SourceColumns:
    """The source scores asked for so far, in the order of asking. Making one is slow."""

    def __init__(self, montage: str, norm: Norm | None, ids: Sequence[str]) -> None:
        """Without a norm, the scores are withheld."""
        self.norm, self.ids = norm, tuple(ids)
        self._index = {score_id: index for index, score_id in enumerate(ids)}
        self._zmap = self._zmap_for(ids)
        self._measures = SourceMeasures(montage)
        self._measures.add([Score.parse(score_id) for score_id in ids])
        # This loads or compiles the kernels, so that no live sample waits for them.
        self.process(np.zeros((0, len(SITES), len(BANDS)), np.complex64), values=False)

    def continue_from(self, earlier: "SourceColumns") -> None:
        """Take the place of one whose ids are the first of these, on the same signal."""
        self._measures.continue_from(earlier._measures)

    def reset(self, ids: Sequence[str] | None = None) -> None:
        """Start the coherence averages afresh: of all the scores, or of those among `ids`."""
        self._measures.reset(
            slice(None) if ids is None else [self._index[i] for i in ids if i in self._index]
        )

    def process(
        self, bands: NDArray[np.complex64], values: bool, gain: float = 1.0
    ) -> tuple[NDArray[np.floating], NDArray[np.float32] | None]:
        """Z scores and, if asked for, values, both (n, columns) and NaN where withheld.

        `gain` is what the band signals were divided by. The values are as recorded.
        """
        raw = self._measures.process(bands)
        z = self._measures.z(raw, self._zmap) if self._zmap else np.full_like(raw, np.nan)
        return z, self._measures.values(raw, gain) if values else None

    def _zmap_for(self, ids: Sequence[str]) -> ZMap | None:
        if self.norm is None:
            return None
        zmap = self.norm.zmap_for(ids)
        return ZMap(
            *(np.ascontiguousarray(a, np.float32) for a in (zmap.centre, zmap.gain, zmap.coefficients))
        )


def _links(recording: Recording, path: SignalPath) -> Links:
    require_sites(recording.channels)
    engine = Engine(recording.channels, recording.rate_hz, path)
    measures = SourceMeasures(path.montage)
    measures.add(source_scores().scores)
    step, seen, rows = row_step(recording), 0, []
    for chunk in recording.chunks(seconds=2):
        if chunk.after_gap:
            engine.reset()
            measures.reset()
        bands = engine.process(chunk.samples_uv, bands=True).bands
        assert bands is not None
        rows.append(measures.links(measures.process(bands, -seen % step, step)))
        seen += len(bands)
    return Links(source_scores().ids, np.concatenate(rows), SITES)


SOURCE = Kind(
    "source", f"{SOURCE_VERSION}.{ENGINE_VERSION}", _links, instantaneous=True, montages=("average",)
)
