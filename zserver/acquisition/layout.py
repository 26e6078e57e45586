"""Which columns of a stream or file are EEG, at which electrodes, in what unit and against what reference."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import nets
from zserver.acquisition.channels import Channels
from zserver.acquisition.devices import BIOSEMI_REFERENCE, PRESETS
from zserver.acquisition.labels import (
    AVERAGE,
    LINKED_EARS,
    MIXED,
    UNKNOWN,
    Label,
    are_sockets,
    is_electrode,
    is_not_eeg,
    is_socket,
    parse_label,
    plain_name,
    reference_named,
)
from zserver.acquisition.mastoids import MASTOIDS, as_ears, uses_mastoids
from zserver.acquisition.reference import in_words
from zserver.acquisition.units import could_be_garbled_volts, could_be_volts, decide_unit
from zserver.acquisition.wiring import Input, wire
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.sites import EARS, SITES

MAX_COLUMNS = 1024
#: The type that a reader gives to an EEG channel which the file marks as bad.
BAD = "marked bad"

_FLOAT64 = np.dtype(np.float64)
_EEG_TYPES = {"", "eeg", "exg", "signal", "data", "unknown", "ref", "reference", BAD}
_HOW_TO_NAME = (
    "Name the columns in order with `channels`, such as C3,C4,-,Pz (- skips one), "
    f"or give it a device preset: {', '.join(PRESETS)}."
)


@dataclass(frozen=True)
class Layout:
    #: EEG only, in column order: 10-20 names where they match, ears as A1 and A2, else the cleaned label.
    #: An ear that is taken from A2-A1, and a reference electrode that the source leaves out, come last.
    channels: Channels
    #: Each channel's column in the source, and the factor that brings it to microvolts. A reference that
    #: the source leaves out has the factor 0, and is zero whatever that column holds.
    columns: tuple[int, ...]
    uv_per_count: tuple[float, ...]
    unit: str
    unit_note: str
    unit_certain: bool
    #: "linked-ears", "average", "unknown", or the name of an electrode.
    reference: str
    #: The labels of the other columns.
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]
    rate_hz: float | None
    #: How the reference is known.
    reference_note: str = ""
    #: How many samples it takes to tell whether a flat channel is the reference; 0 if none is in question.
    samples_needed: int = 0
    #: Those of the warnings that say which electrodes stand in for others. Tables of norms keep them.
    stand_ins: tuple[str, ...] = ()

    def to_microvolts(self, samples: NDArray[Any]) -> NDArray[np.float64]:
        """(samples, all columns) as sent, to (samples, channels) in microvolts."""
        columns, factors = self._as_arrays
        if factors is None and samples.dtype is _FLOAT64:
            return samples.take(columns, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            samples_uv = np.multiply(
                samples.take(columns, 1), 1.0 if factors is None else factors, dtype=np.float64
            )
        if 0 in self.uv_per_count:
            samples_uv[:, self.uv_per_count.index(0)] = 0
        return samples_uv

    @cached_property
    def _as_arrays(self) -> tuple[NDArray[np.intp], NDArray[np.float64] | None]:
        """The columns, and their factors unless all are 1."""
        factors = np.array(self.uv_per_count)
        return np.array(self.columns, np.intp), None if (factors == 1).all() else factors

    def is_same_signal(self, other: "Layout") -> bool:
        return (self.channels, self.reference, self.rate_hz) == (
            other.channels,
            other.reference,
            other.rate_hz,
        )

    def require_sites(self) -> None:
        """Refuse a layout that has nothing to score."""
        self.channels.refuse_bipolar()
        if not set(self.channels) & set(SITES):
            raise ZServerError(
                f"None of the channels ({_some(self.channels)}) is named as a 10-20 site, and sites are "
                f"never guessed. There are {len(self.channels) + len(self.left_out)} columns. {_HOW_TO_NAME} "
                "A headset off those sites needs a personal baseline as `norms`.",
                code="no-sites",
            )

    def describe(self) -> dict[str, Any]:
        return {
            "channels": list(self.channels),
            "left_out": list(self.left_out),
            "rate": self.rate_hz,
            "unit": self.unit,
            "unit_note": self.unit_note,
            "reference": self.reference,
            "reference_note": self.reference_note,
            "warnings": list(self.warnings),
        }


def decide_layout(
    labels: Sequence[str],
    types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    options: InputOptions | None = None,
    *,
    samples: NDArray[Any] | None = None,
    rate_hz: float | None = None,
    reference: str = "",
    device: str = "",
    gains: Sequence[float] | None = None,
    mastoids: bool = False,
) -> Layout:
    """Decide from what the source declares for each column ("" where it is silent) and what the user says.

    `samples` (samples, all columns), a second or more as sent, let the unit be checked. `reference` and
    `device` are the source's own words for its reference and its maker, and `gains` its units per count.
    Channels that have no name are called Ch1, Ch2 and so on: enough to describe them, but not to score them.
    With `mastoids`, TP9 and TP10 stand in for ears that are lacking.
    """
    if len(labels) > MAX_COLUMNS:
        raise ZServerError(f"There are {len(labels)} channels; send or export at most {MAX_COLUMNS}.")
    options = options or InputOptions()
    blank = [""] * len(labels)
    types, units = types or blank, units or blank
    labels = [label.strip() or f"Ch{column + 1}" for column, label in enumerate(labels)]
    candidates, differences = _eeg_columns(labels, types, units, bool(options.unit or options.scale))
    found = _read_labels(labels, candidates, device)
    found, net, net_warnings = nets.with_sites(found, options.channels or (), device)
    named, preset_reference = _apply_names(options.channels or (), labels, candidates, found, differences)
    if all(label.is_ear_difference for label in named.values()):
        raise ZServerError(f"No column holds EEG; the labels are {_some(labels)}. {_HOW_TO_NAME}")

    columns, rate_hz = sorted(named), options.rate_hz or rate_hz
    # The user's scale is from counts to microvolts, and so includes the declared gain.
    gain = np.take(gains, columns) if gains and not options.scale else 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        probe = None if samples is None else np.asarray(samples[:, columns], dtype=np.float64) * gain
        unit = decide_unit([units[column] for column in columns], options, probe, rate_hz)
        probe_uv = [None] * len(columns) if probe is None else (probe * unit.uv_per_count).T
    declared, chosen = reference_named(reference), reference_named(options.reference or "")
    if net and declared == chosen == UNKNOWN:
        declared = nets.own_reference(probe)
        net_warnings.append(
            f"The net's reference is not stated, and is taken to be {in_words(declared)}. "
            "Set `reference` to confirm or correct this."
        )
    for other in (preset_reference, BIOSEMI_REFERENCE if "biosemi" in device.lower() else UNKNOWN):
        declared = other if declared == UNKNOWN else declared
    if net:
        declared, chosen = (nets.site_of(name, net) or name for name in (declared, chosen))
    # The source's words for its reference are in its own names, which the user may have changed.
    renamed = {parse_label(labels[column]).name: label.name for column, label in named.items()}
    skipped = {label.name for column, label in found.items() if column not in named}
    declared = renamed.get(declared, declared)
    restated = {parse_label(name.partition("=")[2]).name for name in options.channels or ()}
    bad = {c for c in columns if types[c] == BAD and named[c].name not in restated}
    ears = as_ears([named[c] for c in columns if c not in bad], chosen, declared) if mastoids else {}

    def as_ear(name: str) -> str:
        return ears.get(name, name)

    def relabelled(label: Label) -> Label:
        return label._replace(name=as_ear(label.name), reference=as_ear(label.reference))

    inputs = [
        Input(relabelled(named[c]), c, float(factor), trace_uv, c in bad)
        for c, factor, trace_uv in zip(columns, unit.uv_per_count * gain, probe_uv, strict=True)
    ]
    wiring = wire(inputs, as_ear(chosen), as_ear(declared), skipped, rate_hz or 0)
    notes = [nets.net_note(net)] if net else []
    words = [f"{label} {found[c].name if net and c in found else ''}" for c, label in enumerate(labels)]
    if ears or uses_mastoids(wiring, words, (options.reference or "", reference)):
        notes.append(MASTOIDS)
    used = {one.column for one in wiring.inputs}
    return Layout(
        channels=wiring.channels,
        columns=tuple(one.column for one in wiring.inputs),
        uv_per_count=tuple(one.uv_per_count for one in wiring.inputs),
        unit=unit.unit,
        unit_note=unit.note,
        unit_certain=unit.certain,
        reference=wiring.channels.reference,
        left_out=tuple(label for column, label in enumerate(labels) if column not in used),
        warnings=(*net_warnings, *notes, *wiring.warnings, *unit.warnings),
        rate_hz=rate_hz,
        reference_note=wiring.reference_note,
        samples_needed=wiring.samples_needed,
        stand_ins=tuple(notes),
    )


def reference_warning(reference: str, channels: Sequence[str], montage: str) -> str | None:
    """Why a signal with this reference may not match norms for this montage, if it may not."""
    if reference == MIXED:
        return f"The references are {reference}, which no norms match. Record against one common reference."
    if montage != LINKED_EARS or reference == LINKED_EARS or set(EARS) <= set(channels):
        return None
    if reference == UNKNOWN:
        return (
            "The reference is not stated, and is taken to be linked ears. "
            "Set `reference` to confirm or correct this."
        )
    return (
        f"The reference is {in_words(reference)}, which cannot match linked-ears norms: add the ears as "
        "channels named A1 and A2, or set `montage` to average with all 19 sites."
    )


def _eeg_columns(
    labels: Sequence[str], types: Sequence[str], units: Sequence[str], unit_given: bool
) -> tuple[list[int], dict[int, Label]]:
    """The columns that could be EEG, and apart from them those that hold A2-A1."""
    parsed = {
        column: parse_label(label)
        for column, (label, kind) in enumerate(zip(labels, types, strict=True))
        if kind.strip().lower() in _EEG_TYPES and not is_not_eeg(label)
    }
    shared = Counter(units[column] for column, label in parsed.items() if label.is_electrode)

    def is_voltage(column: int) -> bool:
        unit = units[column]
        # An odd unit on most of the electrodes is a spelling of volts. On a few, it marks other sensors.
        likely = unit.strip().upper().endswith("V") or 2 * shared[unit] > shared.total()
        likely |= not shared and not unit.isascii()
        return unit_given or could_be_volts(unit) or (likely and could_be_garbled_volts(unit))

    columns = list(filter(is_voltage, parsed))
    differences = {column: parsed[column] for column in columns if parsed[column].is_ear_difference}
    return [column for column in columns if column not in differences], differences


def _read_labels(labels: Sequence[str], candidates: list[int], device: str) -> dict[int, Label]:
    """The EEG columns according to their own labels."""
    if are_sockets([labels[column] for column in candidates], device):
        return {
            column: Label(plain_name(f"socket {labels[column]}"), UNKNOWN, False)
            for column in candidates
            if is_socket(labels[column])
        }
    found = {column: parse_label(labels[column]) for column in candidates}
    electrodes = {column: label for column, label in found.items() if label.is_electrode}
    # Among named electrodes, a column with any other name is a spare input.
    return electrodes if 2 * len(electrodes) >= len(found) else found


def _apply_names(
    given: Sequence[str],
    labels: Sequence[str],
    candidates: list[int],
    found: dict[int, Label],
    differences: dict[int, Label],
) -> tuple[dict[int, Label], str]:
    """The EEG columns after `channels` (a list or a preset, then any OLD=NEW), and a preset's reference."""
    names = [name for name in given if "=" not in name]
    named, reference = dict(found), UNKNOWN
    if len(names) == 1 and (preset := PRESETS.get(names[0].lower())):
        if len(candidates) not in preset.widths:
            raise ZServerError(
                f"The preset {names[0]} is for {len(preset.names)} EEG channels, but there are "
                f"{len(candidates)}. {_HOW_TO_NAME}"
            )
        named = dict(zip(candidates, map(parse_label, preset.names), strict=False))
        reference = preset.reference
    elif names:
        choices = (range(len(labels)), list(found), candidates)
        columns = next((choice for choice in choices if len(choice) == len(names)), None)
        if columns is None:
            raise ZServerError(
                f"`channels` gives {len(names)} names ({_some(names)}) for {len(labels)} columns, "
                f"{len(found)} of which look like EEG. {_HOW_TO_NAME}"
            )
        named = {
            c: _renamed(labels[c], name) for c, name in zip(columns, names, strict=True) if _is_wanted(name)
        }
        differences = {column: label for column, label in differences.items() if column not in columns}
    named |= differences

    for old, _, new in (name.partition("=") for name in given if "=" in name):
        spelling = parse_label(old).name.lower()
        matches = [c for c, label in enumerate(labels) if parse_label(label).name.lower() == spelling]
        matches = matches or [c for c, label in found.items() if label.name.lower() == spelling]
        if not matches:
            raise ZServerError(f"`channels` renames {old!r}, but the labels are {_some(labels, 80)}.")
        named.pop(matches[0], None)
        if _is_wanted(new):
            named[matches[0]] = _renamed(labels[matches[0]], new)

    counts = Counter(label.name for label in named.values() if not label.is_ear_difference)
    twice = [name for name, count in counts.items() if count > 1]
    if given and twice:
        raise ZServerError(f"With `channels`, {twice[0]} names two columns; skip one of them with -.")
    return named, reference


def _is_wanted(name: str) -> bool:
    return name.strip() not in ("", "-") and not is_not_eeg(name)


def _renamed(label: str, name: str) -> Label:
    """A new name does not change what the channel is recorded against, unless it says so."""
    old, new = parse_label(label), parse_label(name)
    known = old.reference in (LINKED_EARS, AVERAGE) or is_electrode(old.reference)
    return (
        new._replace(reference=old.reference)
        if known and new.is_electrode and new.reference == UNKNOWN
        else new
    )


def _some(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(name[:40] for name in names[:most]) + (", …" if len(names) > most else "")
