"""The far Z scores of coherence and phase, which no fixed scale makes Gaussian. See docs/suggestions.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from zserver.analysis.fft.measures import PHASE_OFFSET_DEG
from zserver.engine.zmap import ZMap

#: Up to this Z, healthy people fit the Gaussian as they are.
KNEE_Z = 2.0
#: Beyond it they are too frequent, so an excess e counts as w·ln(1 + e/w). These w fit the shipped cohort.
TAIL_WIDTH = {"coherence": 2.0, "phase": 1.0}

#: From a link back to a scale that does not stretch what lies near zero: Fisher's z, and degrees.
_PLAIN = {
    "coherence": lambda link: np.square(np.maximum(link, 0)),
    "phase": lambda link: (180 + 2 * PHASE_OFFSET_DEG) * expit(link),
}


def link_sd(zmap: ZMap) -> NDArray[np.floating]:
    """The SD of a new person's links. An FFT norm's map is a straight line."""
    return 1 / (zmap.gain * zmap.coefficients[1])


@dataclass(frozen=True)
class TailedZMap(ZMap):
    #: (scores,) the measure of each.
    measures: NDArray[np.str_]

    def __call__(self, links: NDArray[np.floating]) -> NDArray[np.floating]:
        z, sds = super().__call__(links), link_sd(self)
        for measure, plain in _PLAIN.items():
            own, width = self.measures == measure, TAIL_WIDTH[measure]
            mean, sd, line = self.centre[own], sds[own], z[..., own]
            # The links put 0° as far from 2° as 2° is from 12°. So a value below the knee is only as far
            # beyond it as it also is on the plain scale, in that scale's SDs.
            plain_sd = (plain(mean + sd) - plain(mean - sd)) / 2
            below = (plain(mean - KNEE_Z * sd) - plain(links[..., own])) / plain_sd
            line = np.where(line < -KNEE_Z, np.maximum(line, -KNEE_Z - below), line)
            inside = np.clip(line, -KNEE_Z, KNEE_Z)
            z[..., own] = inside + np.sign(line) * width * np.log1p(np.abs(line - inside) / width)
        return z


def with_tails(zmap: ZMap, ids: Sequence[str]) -> ZMap:
    measures = np.array([score_id.partition("/")[0] for score_id in ids], dtype=str)
    return TailedZMap(zmap.centre, zmap.gain, zmap.coefficients, measures)
