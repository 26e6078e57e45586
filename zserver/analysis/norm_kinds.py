"""Every kind of norm table. Some are defined in this layer, so the list cannot lie with the norms."""

import pkgutil
from typing import TYPE_CHECKING

from zserver.errors import check_choice
from zserver.settings import FILTERS

if TYPE_CHECKING:
    from zserver.norms.kinds import Kind

#: Where each is defined. They are imported when asked for, so that listing their names is quick.
KINDS = {
    "instantaneous": "zserver.norms.instantaneous:INSTANTANEOUS",
    "source": "zserver.norms.sources:SOURCE",
    "voxel": "zserver.analysis.sources.maps:KIND",
    "phase-reset": "zserver.analysis.phase_reset:KIND",
    "fft": "zserver.analysis.fft.kind:KIND",
}


def kind_named(name: str) -> "Kind":
    check_choice("`kind`", name, KINDS)
    return pkgutil.resolve_name(KINDS[name])


def family_kinds() -> list[tuple["Kind", str]]:
    """The kind and filter of each table in a whole family, with the main table first."""
    kinds = map(kind_named, KINDS)
    return [(kind, filter) for kind in kinds for filter in FILTERS[: None if kind.instantaneous else 1]]
