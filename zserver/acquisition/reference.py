"""What the channels are recorded against: as the user, the labels or the source say, or else as inferred."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from zserver.acquisition import zero_channel
from zserver.acquisition.labels import AVERAGE, LINKED_EARS, MIXED, UNKNOWN, Label, is_electrode
from zserver.acquisition.zero_channel import Traces
from zserver.sites import EARS, NEIGHBOURS, SITES

#: Amplifiers that leave their reference out of a full cap nearly always have it at one of these.
_USUAL_SITES = ("Cz", "Pz", "Fz")


class Reference(NamedTuple):
    name: str = UNKNOWN
    #: How it is known, for the user.
    note: str = "not stated"
    warnings: tuple[str, ...] = ()


def stated_reference(labels: Sequence[Label], chosen: str, declared: str) -> tuple[Reference, set[str]]:
    """The reference according to the user, else the labels, else the source's description.

    Also what a label may end in and still name a site. Any other channel is a bipolar derivation.
    """
    labelled = _labelled_reference(labels, (chosen, declared))
    statements = [
        Reference(name, note)
        for name, note in ((chosen, "as chosen"), (labelled, "as the labels say"), (declared, "as declared"))
        if name != UNKNOWN
    ]
    if labelled == MIXED:
        return Reference(MIXED, "as the labels say"), {UNKNOWN, *EARS}
    first, *others = statements or [Reference()]
    warnings = tuple(
        f"The reference is taken to be {in_words(first.name)}, {first.note}, and not "
        f"{in_words(other.name)}, {other.note}."
        for other in others
        if other.name != first.name
    )
    return first._replace(warnings=warnings), {UNKNOWN, labelled, first.name}


def infer_reference(traces: Traces, rate_hz: float, has_ear_difference: bool) -> Reference:
    """For a source that states none. `traces` is empty where no signal has been seen."""
    if (site := zero_channel.scalp_candidate(traces)) and zero_channel.is_scalp_reference(
        site, traces, rate_hz
    ):
        return _inferred(site, f"{site} is zero throughout, and the signal grows with the distance from it")
    flat_ears = _flat_ears(traces)
    has_other_ear = has_ear_difference or set(EARS) <= set(traces)
    if len(flat_ears) == 1 and has_other_ear and not zero_channel.is_against_the_top(traces, rate_hz):
        return _inferred(flat_ears[0], f"{flat_ears[0]} is flat, and the other ear is not")
    if has_ear_difference:
        return _inferred(LINKED_EARS, "there is an A2-A1 channel, which amplifiers with linked ears add")
    return Reference()


def needs_evidence(traces: Traces) -> bool:
    """Whether more signal could tell a flat channel that is the reference from a dead one."""
    has_cap = {*zero_channel.TOP, *zero_channel.TEMPLES} <= set(traces)
    return bool(zero_channel.scalp_candidate(traces)) or (has_cap and len(_flat_ears(traces)) == 1)


def flat_by_design(reference: str, names: Sequence[str], traces: Traces) -> tuple[str, ...]:
    """The channels that are sound though flat. Any other flat channel is a dead electrode."""
    flat = [name for name in names if name not in traces or zero_channel.is_flat(traces[name])]
    if reference == LINKED_EARS or (reference == UNKNOWN and set(EARS) <= set(flat)):
        return EARS
    return (reference,) if reference in flat and len(names) > 1 else ()


def can_restore(reference: str, names: Sequence[str]) -> bool:
    """Whether the reference is a site or an ear that was not stored, and that a montage could use."""
    if reference in names or reference not in (*SITES, *EARS):
        return False
    whole = {*names, reference}
    laplacians = ({site, *neighbours} for site, neighbours in NEIGHBOURS.items())
    return set(EARS) <= whole or any(reference in sites and sites <= whole for sites in laplacians)


def absent_site_hint(names: Sequence[str], reference: str) -> str:
    """What to do about a cap that lacks only a site that may be its reference, else ""."""
    absent = [site for site in SITES if site not in names]
    if reference != UNKNOWN or len(absent) != 1 or absent[0] not in _USUAL_SITES:
        return ""
    return (
        f"If {absent[0]} is absent because it is the amplifier's reference, set `reference` to {absent[0]}."
    )


def zero_channel_hints(traces: Traces) -> list[str]:
    """For channels of zeros that could not be shown to be the reference."""
    zeros = [name for name, trace_uv in traces.items() if zero_channel.is_zero(trace_uv)]
    if len(zeros) != 1 or len(traces) == 1:
        return []
    return [
        f"{zeros[0]} is zero throughout, and is taken for a dead electrode. "
        f"If it is the amplifier's reference, set `reference` to {zeros[0]}."
    ]


def in_words(reference: str) -> str:
    return {AVERAGE: "the average", LINKED_EARS: "linked ears"}.get(reference, reference)


def _labelled_reference(labels: Sequence[Label], stated: Sequence[str]) -> str:
    """What most of the scalp's labels end in."""
    electrodes = [label for label in labels if label.is_electrode]
    counts = Counter(label.reference for label in electrodes if label.name not in EARS)
    if set(EARS) <= set(counts):
        return MIXED
    common, most = counts.most_common(1)[0] if counts else (UNKNOWN, 0)
    if common == UNKNOWN or 2 * most <= counts.total():
        # A label such as Cz-Cz names the reference even if it is the only one to do so.
        return next((label.name for label in electrodes if label.name == label.reference), UNKNOWN)
    if common in (*EARS, *stated) or not is_electrode(common):
        return common
    # T3-T4 alone is a derivation. Nor do two such pairs show that ears with bare labels are against T4 too.
    has_bare_ears = any(label.name in EARS and label.reference == UNKNOWN for label in electrodes)
    sharing = sum(label.reference == common for label in electrodes)
    return common if sharing > 1 + has_bare_ears else UNKNOWN


def _flat_ears(traces: Traces) -> list[str]:
    return [ear for ear in EARS if ear in traces and zero_channel.rests_near_zero(traces[ear])]


def _inferred(name: str, evidence: str) -> Reference:
    warning = (
        f"The reference is not stated, and is inferred to be {in_words(name)}: {evidence}. "
        "Set `reference` to confirm or correct this."
    )
    return Reference(name, "inferred", (warning,))
