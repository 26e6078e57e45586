"""Smooth curves of ln(age): penalised cubic splines, which bend only as much as the people show."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from zserver.norms.ages import ANCHOR_SPACING, ln_age
from zserver.norms.fitting import Array

#: The penalties on a curve's bends that are tried: from a supple curve to a straight line.
STIFFNESS = np.geomspace(0.1, 1e5, 13)
#: A penalty too small to matter, which keeps the equations solvable.
_FREE = 1e-6


class Splines(NamedTuple):
    #: Gives (..., curves) at ln(age).
    curves: BSpline
    #: (curves, other columns) and (curves, other columns, other columns).
    effects: Array
    covariance: Array


def fit_splines(ages: ArrayLike, values: Array, weights: Array, others: Array | None = None) -> Splines:
    """A curve for each column of (recordings, curves), beside the linear effects of `others`' columns."""
    x = ln_age(ages)
    knots = x.min() + ANCHOR_SPACING * np.arange(-3, np.ptp(x) // ANCHOR_SPACING + 5)
    basis = BSpline.design_matrix(x, knots, 3).toarray()
    design = basis if others is None else np.hstack([basis, others])
    n_basis, n_others = basis.shape[1], design.shape[1] - basis.shape[1]
    products, with_values = (design.T * weights) @ design, (design.T * weights) @ values
    bends = np.diff(np.eye(n_basis), 2, axis=0)
    bending = block_diag(bends.T @ bends, np.zeros((n_others, n_others)))

    # The first axis is the stiffness. Restricted maximum likelihood chooses it for each curve.
    inverses = np.linalg.inv(products + STIFFNESS[:, None, None] * bending + _FREE * np.eye(len(products)))
    coefficients, freedom = inverses @ with_values, max(weights.sum() - n_others - 2, 1)
    variances = np.maximum(weights @ values**2 - (coefficients * with_values).sum(axis=1), _FREE) / freedom
    complexity = -np.linalg.slogdet(inverses)[1] - len(bends) * np.log(STIFFNESS)
    best, each = (
        (freedom * np.log(variances) + complexity[:, None]).argmin(axis=0),
        np.arange(values.shape[1]),
    )
    chosen = coefficients[best, :, each]
    covariance = variances[best, each, None, None] * inverses[best, n_basis:, n_basis:]
    return Splines(BSpline(knots, chosen[:, :n_basis].T, 3), chosen[:, n_basis:], covariance)
