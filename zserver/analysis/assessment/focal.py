"""Focal deviations: one band's power around one site, against the rest of the head and the other bands.

People differ far less in this than in power itself, which follows the skull and the amplifier's gain.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.assessment.scored import is_steady
from zserver.analysis.fft.tails import link_sd
from zserver.bands import MAIN_BANDS
from zserver.engine.montage import NEIGHBOURS
from zserver.norms.select import Norm
from zserver.scores import Score

#: With fewer sites there is no rest of the head.
MIN_SITES = 4
#: The shape that is looked for: a site's neighbours have this share of its change in ln power.
NEIGHBOUR_SHARE = 0.6
#: A band's covariance leans on the pattern that all bands share, as if that were this many more people.
SHARED_PEOPLE = 100
#: Added to the covariance's diagonal, in mean variances, so that no weight rests on a chance correlation.
RIDGE = 0.3
#: A source under a site makes it more coherent with its neighbours, and muscle or a poor contact less.
COHERENCE_WEIGHT = 0.75
#: What the other bands show at the site is more often the electrode or the skull, and counts against it.
OTHER_BANDS_WEIGHT = 0.7
#: The Z of the band's relative power there counts for it.
RELATIVE_WEIGHT = 0.5

Array = NDArray[np.floating]
#: By band and site: the evidence, on about the scale of a Z score. Positive is an excess.
Focal = dict[tuple[str, str], float]

_BANDS = [band.name for band in MAIN_BANDS]


def focal_evidence(z: Mapping[str, Sequence[float]], norm: Norm, sites: Sequence[str]) -> Focal:
    """Wherever a site stands out in both halves. `z` has, by id, the Z scores of the whole and each half."""
    against_head = _against_head(z, norm, sites)
    local = {
        (band, site): parts[0] + COHERENCE_WEIGHT * _coherence_around(z, band, site)
        for band, own in against_head.items()
        for site, parts in own.items()
    }
    found = Focal()
    for band, own in against_head.items():
        # An excess makes the sites around it look low, so only the side of the strongest is believed.
        strongest = max((local[band, site] for site in own), key=abs)
        for site, parts in own.items():
            others = [local[other, site] for other in _BANDS if other != band and (other, site) in local]
            relative = z.get(Score("rel_power", band, (site,)).id, [0])[0]
            evidence = (
                local[band, site] - OTHER_BANDS_WEIGHT * np.mean(others or 0) + RELATIVE_WEIGHT * relative
            )
            if is_steady(*parts) and parts[0] * strongest > 0 and evidence * strongest > 0:
                found[band, site] = float(evidence)
    return found


def _coherence_around(z: Mapping[str, Sequence[float]], band: str, site: str) -> float:
    """The mean Z of the site's coherence with its neighbours. A pair's id has one of the two orders."""
    pairs = [pair for other in NEIGHBOURS.get(site, ()) for pair in ((site, other), (other, site))]
    ids = (Score("coherence", band, pair).id for pair in pairs)
    return float(np.mean([z[name][0] for name in ids if name in z] or 0))


def _against_head(
    z: Mapping[str, Sequence[float]], norm: Norm, sites: Sequence[str]
) -> dict[str, dict[str, list[float]]]:
    """By band and site: the Z of its power against the rest of the head, in the whole and each half."""
    power = [Score("abs_power", band, (site,)).id for band in _BANDS for site in sites]
    pairs = [Score("asymmetry", band, pair).id for band in _BANDS for pair in combinations(sites, 2)]
    # Where the table's people wore different caps, it may lack some pairs.
    if len(sites) < MIN_SITES or not set(power + pairs) <= set(norm.ids):
        return {}
    power_sd, asymmetry_sd = np.split(link_sd(norm.zmap_for(power + pairs)), [len(power)])
    if not np.isfinite(asymmetry_sd).all():
        return {}
    deviations = np.array([z.get(name, [np.nan] * 3) for name in power]) * power_sd[:, None]
    covariances = _covariances(asymmetry_sd, len(sites), norm.people)
    by_band = {}
    for band, ln_power, covariance in zip(
        _BANDS, np.split(deviations, len(_BANDS)), covariances, strict=True
    ):
        known = np.flatnonzero(np.isfinite(ln_power).all(axis=1))
        if len(known) >= MIN_SITES:
            names = [sites[index] for index in known.tolist()]
            weights = _matched_filters(covariance[np.ix_(known, known)], names)
            by_band[band] = dict(zip(names, (weights @ ln_power[known]).tolist(), strict=True))
    return by_band


def _matched_filters(covariance: Array, sites: Sequence[str]) -> Array:
    """(sites, sites): weights that give Z scores. Rows sum to 0, so what all sites share drops out."""
    own, centre = np.eye(len(sites)), _centring(len(sites))
    around = np.array([[other in NEIGHBOURS.get(site, ()) for other in sites] for site in sites])
    covariance = centre @ covariance @ centre
    inverse = np.linalg.inv(covariance + RIDGE * np.trace(covariance) / (len(sites) - 1) * own)
    weights = (own + NEIGHBOUR_SHARE * around) @ centre @ inverse
    return weights / np.sqrt((weights @ covariance * weights).sum(axis=1, keepdims=True))


def _covariances(asymmetry_sd: Array, n_sites: int, people: float) -> Array:
    """(bands, sites, sites) between people, of ln power less its mean over the sites.

    Asymmetry's link is half the difference of two sites' ln power, so every FFT table already holds these.
    """
    apart, centre = np.zeros((len(_BANDS), n_sites, n_sites)), _centring(n_sites)
    apart[:, *np.triu_indices(n_sites, 1)] = np.square(2 * asymmetry_sd).reshape(len(_BANDS), -1)
    own = -centre @ (apart + apart.swapaxes(1, 2)) @ centre / 2
    # Rounding, and people who lack some sites, can leave a variance below zero.
    variances, patterns = np.linalg.eigh(own)
    own = patterns * np.maximum(variances, 0)[:, None] @ patterns.swapaxes(1, 2)
    size = np.trace(own, axis1=1, axis2=2)[:, None, None]
    shared = size * (own / size).mean(axis=0)
    return shared + (own - shared) * people / (people + SHARED_PEOPLE)


def _centring(n_sites: int) -> Array:
    return np.eye(n_sites) - 1 / n_sites
