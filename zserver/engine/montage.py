"""Montages, as weights from the recorded channels to the scored ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.acquisition.labels import AVERAGE, LINKED_EARS, MIXED, UNKNOWN
from zserver.acquisition.reference import absent_site_hint, in_words
from zserver.errors import ZServerError, check_choice
from zserver.settings import MONTAGES
from zserver.sites import EARS, NEIGHBOURS, SITES
from zserver.wording import counted, listed

#: Leaves the reference alone: for personal baselines, and recordings whose reference is already right.
AS_RECORDED = "as-recorded"


def montage_weights(
    channels: Sequence[str], montage: str, keep: Sequence[str] | None = None
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """The channels that the montage can give, of `keep` or else of the 10-20 sites, and their weights.

    The weights are (given channels, recorded channels).
    """
    check_choice("`montage`", montage, (*MONTAGES, AS_RECORDED))
    # The reference against itself is no signal.
    silent = Channels.of(channels).zero_site if _keeps_reference(channels, montage) else None
    wanted = [name for name in (SITES if keep is None else keep) if name in channels and name != silent]
    if not wanted:
        raise ZServerError(
            f"None of the channels ({', '.join(channels)}) is one that the norms cover. Name them with "
            "`channels`, or score against a personal baseline."
        )
    if montage == "average" and (missing := [site for site in SITES if site not in channels]):
        raise ZServerError(
            f"The average montage needs all 19 sites, and these are missing: {', '.join(missing)}. "
            f"{_remedy(channels, montage)}"
        )
    references = {name: _reference(name, channels, montage) for name in wanted}
    given = {name: reference for name, reference in references.items() if reference is not None}
    if not given:
        raise ZServerError(
            f"The Laplacian needs a site with all its neighbours, and {', '.join(wanted)} hold none. "
            f"{_remedy(channels, montage)}"
        )
    weights = np.zeros((len(given), len(channels)))
    for row, (name, reference) in zip(weights, given.items(), strict=True):
        row[channels.index(name)] = 1
        for other in reference:
            row[channels.index(other)] -= 1 / len(reference)
    return tuple(given), weights


def scored_against(channels: Sequence[str], montage: str) -> str:
    """The reference of the signal once it is in this montage, or the montage's name."""
    reference = Channels.of(channels).reference
    return reference if reference == MIXED or _keeps_reference(channels, montage) else montage


def check_reference(channels: Sequence[str], montage: str) -> None:
    """Refuse channels whose reference is known, and cannot be made that of norms in this montage."""
    reference = scored_against(channels, montage)
    if reference == MIXED:
        raise ZServerError(
            f"The references are {MIXED}, which no norms match. Record or export against one common "
            "reference, or use a personal baseline as `norms`.",
            code="reference-mismatch",
        )
    if reference not in (montage, UNKNOWN):
        raise ZServerError(
            f"The reference is {in_words(reference)}, which cannot match linked-ears norms without both ears "
            f"as channels A1 and A2. {_remedy(channels, montage)} If the reference is in fact linked ears, "
            "say so with `reference`.",
            code="reference-mismatch",
        )


def _keeps_reference(channels: Sequence[str], montage: str) -> bool:
    return montage == AS_RECORDED or (montage == LINKED_EARS and not set(EARS) <= set(channels))


def _remedy(channels: Sequence[str], refused: str) -> str:
    """The best montage that these channels can be scored in."""
    if hint := absent_site_hint(channels, Channels.of(channels).reference):
        return f"{hint} Otherwise set `montage` to linked-ears."
    if scored_against(channels, LINKED_EARS) in (LINKED_EARS, UNKNOWN):
        return "Set `montage` to linked-ears."
    missing = [site for site in SITES if site not in channels]
    if not missing:
        return "Set `montage` to average, which serves any reference."
    local = [site for site in SITES if site in channels and _reference(site, channels, "laplacian")]
    remedy = "Use a personal baseline as `norms`, or train amplitudes without norms."
    if local:
        remedy = f"Set `montage` to laplacian, which can score {counted(len(local), 'site')}."
    if refused == AVERAGE:
        return remedy
    return f"{remedy} The average montage would need {listed(missing)} as well."


def _reference(name: str, channels: Sequence[str], montage: str) -> Sequence[str] | None:
    """The channels whose mean is subtracted from this one, or None where some were not recorded."""
    if montage == "average":
        return SITES
    if montage == "laplacian":
        # Hjorth's Laplacian is a site less the mean of its neighbours. Unlike a spline Laplacian it is local,
        # so it works on part of a cap, and one bad electrode spoils only the sites around it.
        neighbours = NEIGHBOURS.get(name)
        return neighbours if neighbours and set(neighbours) <= set(channels) else None
    return EARS if montage == "linked-ears" and set(EARS) <= set(channels) else ()
