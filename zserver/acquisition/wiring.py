"""From EEG columns to channels: bad ones left out, derivations marked, and the reference restored."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import reference as references
from zserver.acquisition.channels import Channels
from zserver.acquisition.labels import LINKED_EARS, UNKNOWN, Label, plain_name
from zserver.acquisition.zero_channel import EVIDENCE_S, is_flat, rests_near_zero
from zserver.errors import ZServerError
from zserver.sites import EARS
from zserver.wording import listed


class Input(NamedTuple):
    label: Label
    column: int
    uv_per_count: float
    #: Some of its signal, if any has been seen.
    trace_uv: NDArray[np.float64] | None = None
    #: Whether the file marks it as bad.
    bad: bool = False


class Wiring(NamedTuple):
    """`inputs` follows `channels`. The rest is as in `Layout`."""

    channels: Channels
    inputs: list[Input]
    reference_note: str
    samples_needed: int
    warnings: list[str]


def wire(
    inputs: Sequence[Input], chosen: str, declared: str, skipped: Collection[str], rate_hz: float
) -> Wiring:
    """`chosen` and `declared` are the user's reference and the source's. `skipped` are names left out."""
    differences = [one for one in inputs if one.label.is_ear_difference and not one.bad]
    inputs = [one for one in inputs if not one.label.is_ear_difference]
    reference, endings = references.stated_reference([one.label for one in inputs], chosen, declared)
    inputs, bad = _without_bad(inputs, reference.name)
    if stray := _stray_ears(inputs, reference.name):
        inputs = [one for one in inputs if one.label.name not in stray]
        warning = f"{listed(stray)}: left out, being recorded against something else than the sites."
        reference, skipped = reference._replace(warnings=(*reference.warnings, warning)), {*skipped, *stray}
    bipolar = [one.label for one in inputs if one.label.reference not in endings]
    named, repeats = _name_once(inputs, bipolar)
    traces = {name: one.trace_uv for name, one in named.items() if one.trace_uv is not None}

    samples_needed = 0
    if reference.name == UNKNOWN:
        reference = references.infer_reference(traces, rate_hz, bool(differences))
        samples_needed = EVIDENCE_S * round(rate_hz) * references.needs_evidence(traces)
    name, warnings = reference.name, [*reference.warnings, *repeats]
    if other_ear := _other_ear(name, differences):
        named.setdefault(other_ear.label.name, other_ear)
    if references.can_restore(name, list(named)) and name not in (*skipped, *bad):
        named[name] = Input(Label(name, name, True), inputs[0].column, 0)
    derivations = [f"{label.name}-{label.reference}" for label in bipolar]
    channels = Channels(named, name, references.flat_by_design(name, list(named), traces), derivations)
    if name in channels.at_reference:
        # Some writers fill its column with NaN or the end of the range, which the engine would withhold.
        if name in traces and not rests_near_zero(traces[name]):
            named[name] = named[name]._replace(uv_per_count=0)
    elif name in channels and len(channels) > 1:
        warnings.append(
            f"{name} is said to be the reference, yet it carries a signal, and is read as it is. "
            "If the EEG has been re-referenced since, set `reference`."
        )
    if name == UNKNOWN:
        warnings += references.zero_channel_hints(traces)
        warnings += filter(None, [references.absent_site_hint([*channels, *skipped, *bad], name)])
    if bad:
        warnings.append(
            f"{listed(bad)}: marked as bad in the file, and left out. "
            f"To use one, give {bad[0]}={bad[0]} in `channels`."
        )
    if derivations:
        warnings.append(
            f"{listed(derivations)}: bipolar channels are not scored. Record against one common reference."
        )
    return Wiring(channels, list(named.values()), reference.note, samples_needed, warnings)


def _without_bad(inputs: Sequence[Input], reference: str) -> tuple[list[Input], list[str]]:
    """A flat reference is often marked as bad, and is sound all the same."""

    def is_sound(one: Input) -> bool:
        return not one.bad or (
            one.label.name == reference and (one.trace_uv is None or is_flat(one.trace_uv))
        )

    sound = list(filter(is_sound, inputs))
    if not sound:
        raise ZServerError("Every EEG channel is marked as bad. To use one, give NAME=NAME in `channels`.")
    return sound, [one.label.name for one in inputs if not is_sound(one)]


def _stray_ears(inputs: Sequence[Input], reference: str) -> list[str]:
    """Ears with bare labels that should cancel, since the sites' labels end in them, and do not."""
    traces = {
        one.label.name: one.trace_uv
        for one in inputs
        if one.label.name in EARS and one.label.reference == UNKNOWN and one.trace_uv is not None
    }
    parts = EARS if reference == LINKED_EARS else (reference,)
    if not set(parts) <= set(traces) or not any(one.label.reference == reference for one in inputs):
        return []
    return [] if is_flat(np.mean([traces[ear] for ear in parts], axis=0)) else list(traces)


def _name_once(inputs: Sequence[Input], bipolar: Collection[Label]) -> tuple[dict[str, Input], list[str]]:
    """By channel name, and warnings. A derivation gets a name that cannot pass for a site."""
    named: dict[str, Input] = {}
    warnings = []
    for one in inputs:
        label = one.label
        name = f"{label.name}_{plain_name(label.reference)}" if label in bipolar else label.name or "Ch"
        new, number = name, 1
        while new in named:
            number += 1
            new = f"{name}_{number}"
        named[new] = one
        if new != name:
            warnings.append(f"{name} appears again and is called {new}. Use `channels` to choose otherwise.")
    return named, warnings


def _other_ear(reference: str, differences: Sequence[Input]) -> Input | None:
    """Against A1, the channel A2-A1 is A2, and A1-A2 is its negative."""
    for one in differences:
        if one.label.reference == reference:
            return one
    for one in differences:
        if one.label.name == reference:
            return Input(Label(one.label.reference, reference, True), one.column, -one.uv_per_count)
    return None
