"""Everyday functions, and the places that fMRI studies associate with them. See docs/complaints.md."""

import json
from functools import cache
from typing import NamedTuple

from zserver.errors import ZServerError
from zserver.folders import shipped

FORMAT_VERSION = 1


class Function(NamedTuple):
    id: str
    name: str
    #: What the person rates their trouble with.
    question: str
    #: Brodmann areas such as "BA 46 left", strongest first.
    areas: tuple[str, ...]
    #: The 10-20 sites over those areas, best first.
    sites: tuple[str, ...]


@cache
def functions() -> dict[str, Function]:
    """By id, in the order in which they are asked."""
    table = json.loads((shipped("norms") / "functions.json").read_text(encoding="utf-8"))
    if table["version"] != FORMAT_VERSION:
        raise ZServerError("The table of functions is from another version of zserver; reinstall zserver.")
    return {
        row["id"]: Function(row["id"], row["name"], row["question"], tuple(row["areas"]), tuple(row["sites"]))
        for row in table["functions"]
    }


def caveat() -> str:
    """To be shown wherever a function is linked to a place."""
    return (
        "The places of each function are associations from fMRI studies of groups, and no diagnosis. "
        "They are derived from Neurosynth (Yarkoni et al. 2011), under the Open Database License (ODbL)."
    )
