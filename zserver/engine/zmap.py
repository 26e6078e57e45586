"""The map from a score's link value to its Z score.

A link puts a measure on the whole real line; see `zserver.engine.links`. Norms then give each score a
range of link values, which x = (link − centre) · gain brings to [−1, 1], and a rising polynomial in x
that makes the score Gaussian. Beyond the range, Z goes on with the slope of the polynomial's chord.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

DEGREE = 5


@dataclass(frozen=True)
class ZMap:
    #: (scores,)
    centre: NDArray[np.floating]
    #: (scores,)
    gain: NDArray[np.floating]
    #: (DEGREE + 1, scores), constant term first, with the norm's mean and SD folded in.
    coefficients: NDArray[np.floating]

    @classmethod
    def identity(cls, n_scores: int) -> "ZMap":
        """Leaves link values as they are, which is how norms are built with the live engine."""
        coefficients = np.zeros((DEGREE + 1, n_scores))
        coefficients[1] = 1
        return cls(np.zeros(n_scores), np.ones(n_scores), coefficients)

    def __call__(self, links: NDArray[np.floating]) -> NDArray[np.floating]:
        """Z scores of link values shaped (..., scores). NaN stays NaN."""
        x = (links - self.centre) * self.gain
        inside = np.clip(x, -1, 1)
        z = self.coefficients[DEGREE]
        for coefficient in self.coefficients[DEGREE - 1 :: -1]:
            z = z * inside + coefficient
        return z + (x - inside) * self.coefficients[1::2].sum(axis=0)
