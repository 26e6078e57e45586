"""A small eyes-open sample leans on the larger eyes-closed one. Leaving people out chose the weights."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zserver.norms.fitting import Fits
from zserver.norms.table import Fit

#: The eyes-closed variance between people counts as this many more people.
SPREAD_PEOPLE = 9
#: The eyes-closed mean, moved by the published effect of opening the eyes, counts as this many.
MEAN_PEOPLE = 2.5
#: Three people may agree almost exactly by chance, and a table stores variances in half precision.
MAX_RATIO = 1e4


def borrow(own: Fits, closed: Fit, effect: NDArray[np.floating]) -> Fits:
    """`closed` is a plain fit. `effect` is the published change in each link, and 0 where there is none."""
    people, known = own.plain.people, np.isfinite(closed.gain)
    mean_share = MEAN_PEOPLE / (MEAN_PEOPLE + people)
    move = np.where(known & (effect != 0), mean_share * (closed.centre + effect - own.plain.centre), 0)

    lent = np.where(known, SPREAD_PEOPLE, 0)
    share = lent / (lent + people - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (closed.between / closed.gain**2) / (own.plain.between / own.plain.gain**2)
        widening = 1 + share * (np.where(np.isnan(ratio), 1, np.minimum(ratio, MAX_RATIO)) - 1)
    # The variance is now as sure as that of more people, and the mean no surer than it was.
    widening *= (1 + 1 / people) / (1 + 1 / (people + lent))
    return Fits(
        *(
            replace(fit, centre=fit.centre + move, between=fit.between * widening, people=people + lent)
            for fit in own
        )
    )
