"""What a table holds, as JSON values."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from zserver.norms.ages import coverage
from zserver.norms.table import Group, load_table, sha256_of

SHOWN_AGES = (6, 9, 12, 15, 18, 21, 25, 30, 40, 50, 60, 70, 80, 90)


def describe_table(path: Path) -> dict[str, Any]:
    table = load_table(path)
    ages_by_site: dict[str, dict[str, float]] = defaultdict(dict)
    for recording in () if table.baseline else table.provenance.get("recordings", ()):
        ages_by_site[recording["site"]][recording["person"]] = recording["age"]
    return {
        "name": table.name,
        "kind": table.kind,
        "kind_version": table.kind_version,
        "filter": table.filter,
        "baseline": table.baseline,
        "sha256": sha256_of(path),
        "groups": [_describe_group(group) for group in table.groups],
        "sites": {
            site: {"people": len(ages), "ages": [min(ages.values()), max(ages.values())]}
            for site, ages in ages_by_site.items()
        },
        **table.provenance,
    }


def _describe_group(group: Group) -> dict[str, Any]:
    shares = np.array([fit.between / (fit.between + fit.within) for fit in group.fits])
    known = np.isfinite(shares)
    return {
        "eyes": group.eyes,
        "montage": group.montage,
        "channels": group.channels,
        "scores": int(known.any(axis=0).sum()),
        "people": len(group.ages) or 1,
        "ages": [min(group.ages), max(group.ages)] if group.ages else None,
        "between_person_share": round(float(np.median(shares[known])), 3) if known.any() else None,
        "coverage": [{"age": age, **coverage(group.ages, age)._asdict()} for age in SHOWN_AGES if group.ages],
    }
