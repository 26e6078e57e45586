"""One overall distance from the norm (Mahalanobis), and the healthy people's distances that rank it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: Fewer people show neither how the features go together nor how far a healthy person can lie.
MIN_PEOPLE = 20
#: The covariance leans on that of unrelated features as if those were this many people for each feature.
PRIOR_PEOPLE = 0.25

#: Each is the mean of the Z scores with these ids.
Features = tuple[tuple[str, ...], ...]
Array = NDArray[np.floating]


@dataclass(frozen=True)
class Distances:
    features: Features
    #: (features, features)
    covariance: Array
    #: (people,) rising: each person's distance by a norm and a covariance that were fitted without them.
    healthy: Array

    def of(self, values: Array) -> float:
        """The distance of one person's (features,)."""
        return _mahalanobis(values, self.covariance)

    def percentile(self, distance: float) -> float:
        """The person counts as one more of the healthy, so that a small group never gives 0 or 100."""
        return 100 * (int(np.searchsorted(self.healthy, distance)) + 0.5) / (len(self.healthy) + 1)


def feature_values(features: Features, z: dict[str, float]) -> Array:
    """(features,), NaN where one of a feature's Z scores is unknown."""
    return np.array([np.mean([z.get(score_id, np.nan) for score_id in ids]) for ids in features])


def fit_distances(features: Features, people: Array) -> Distances:
    """From (people, features), each by a norm that was fitted without that person."""
    products = people.T @ people
    healthy = [
        _mahalanobis(own, _covariance(products - np.outer(own, own), len(people) - 1)) for own in people
    ]
    return Distances(features, _covariance(products, len(people)), np.sort(healthy))


def _covariance(products: Array, people: int) -> Array:
    """About zero, which is the norm."""
    prior = PRIOR_PEOPLE * len(products)
    return (products + prior * np.eye(len(products))) / (people + prior)


def _mahalanobis(values: Array, covariance: Array) -> float:
    return float(np.sqrt(values @ np.linalg.solve(covariance, values)))
