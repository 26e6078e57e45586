"""Which of a person's assessments are before and after, and what changed between them."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from zserver.analysis.assessment.cautions import cautions
from zserver.analysis.comparison.change import OTHER_EYES, leading
from zserver.analysis.comparison.compare import compare
from zserver.analysis.comparison.files import Analysis, load_analysis, reference_warnings
from zserver.errors import ZServerError
from zserver.scores import Score
from zserver.sessions.assessments import (
    ANALYSIS,
    assessment_summary,
    assessment_z,
    list_assessments,
    recording_of,
)
from zserver.sessions.filing import ASSESSMENTS
from zserver.sessions.store import Store
from zserver.wording import counted

Summary = dict[str, Any]

#: The test sees only the variation within each recording, so a change must also be large between people.
MIN_CHANGE_Z = 1.0
#: Summaries of version 1 have the Z of these on another scale.
_RESCALED = ("coherence", "phase")


def assessment_change(store: Store, before_id: str, after_id: str) -> dict[str, Any]:
    """`text`, `changed`, `warnings`, and the `scores` that changed clearly, largest first. As JSON values."""
    before, after = (assessment_summary(store, one) for one in (before_id, after_id))
    if len({before["person_id"], after["person_id"]} - {None}) > 1:
        raise ZServerError("These assessments are two people's. Choose two of one person.", parameter="after")
    analyses = (
        _analysis(store, after_id, "The later assessment"),
        _analysis(store, before_id, "the earlier one"),
    )
    comparison = compare(*analyses)
    z = comparable_z(store, before, after)
    clear = comparison.found() & np.array(
        [one.id in z and abs(z[one.id][1] - z[one.id][0]) >= MIN_CHANGE_Z for one in comparison.scores]
    )
    rows: list[dict[str, Any]] = [
        {"id": score.id, "words": score.words, "before_z": z[score.id][0], "after_z": z[score.id][1]}
        for score, is_clear in zip(comparison.scores, clear, strict=True)
        if is_clear
    ]
    rows.sort(key=lambda row: (len(Score.parse(row["id"]).places), -abs(row["after_z"] - row["before_z"])))
    if rows:
        what, way, where = leading(comparison.scores, np.where(clear, comparison.sizes(), 0))
        nearer = sum(abs(row["after_z"]) < abs(row["before_z"]) for row in rows)
        count, to = (nearer, "toward") if nearer else (len(rows), "away from")
        moves = f"{counted(count, 'score')} moved clearly {to} the norm"
        if 0 < nearer < len(rows):
            moves += f", and {len(rows) - nearer:,} away from it"
        text = f"{what} is {way} than before, {where}. In all, {moves}."
    elif z:
        text = "No clear change was found between the two assessments."
    else:
        text = "The two assessments have no Z score in common, so nothing can be said of a change."
    warnings = [
        *_unlike(before, after),
        *cautions(reference_warnings(*analyses)),
        *_own_warnings(before, after),
    ]
    return {"text": text, "changed": bool(rows), "warnings": warnings, "scores": rows}


def kept_z(store: Store, summary: Summary) -> dict[str, float]:
    """Empty if the table is lost or damaged, which must not cost the person the rest of their report."""
    try:
        return assessment_z(store, summary["id"])
    except (OSError, ValueError, KeyError):
        return {}


def comparable_z(store: Store, before: Summary, after: Summary) -> dict[str, tuple[float, float]]:
    """By id, the Z before and after, for the scores that both have on one scale."""
    first, second = (kept_z(store, one) for one in (before, after))
    rescaled = _RESCALED if _scales_differ(before, after) else ()
    return {
        name: (z, second[name])
        for name, z in first.items()
        if name in second and not name.startswith(rescaled)
    }


def courses(store: Store, person_id: int, before: str | None, after: str | None) -> list[list[Summary]]:
    """For each eyes condition the assessments before and after, or the only one. Or else the chosen pair."""
    alike: dict[tuple[str, str, bool], dict[str, Summary]] = defaultdict(dict)
    for entry in sorted(list_assessments(store, person_id), key=lambda one: one["created"]):
        summary = assessment_summary(store, entry["id"])
        # A recording that was assessed again is no second visit. Its newest assessment stands for it.
        recording = recording_of(summary) or summary["id"]
        alike[_condition(summary)][recording] = summary
    runs = {key: sorted(some.values(), key=lambda one: one["taken"]) for key, some in alike.items()}
    if before or after:
        first, last = (_own(store, person_id, one) if one else None for one in (before, after))
        run = runs[_condition(first or last or {})]
        return [_ends([first or run[0], last or run[-1]])]
    best = sorted(runs.values(), key=lambda run: (len(run) > 1, run[-1]["taken"]))
    by_eyes = {run[0]["norms"]["eyes"]: _ends(run) for run in best}
    return [by_eyes[eyes] for eyes in sorted(by_eyes)]


def _analysis(store: Store, assessment_id: str, part: str) -> Analysis:
    """Named by its part, since a name that was typed, or a file's name, may be anybody's."""
    path = ASSESSMENTS.folder(store, assessment_id) / ANALYSIS
    try:
        return replace(load_analysis(path), name=part)
    except ZServerError as error:
        raise ZServerError(
            "The spectra of an assessment cannot be read. Assess its recording again."
        ) from error


def _ends(run: list[Summary]) -> list[Summary]:
    return run[:1] if run[0]["id"] == run[-1]["id"] else [run[0], run[-1]]


def _condition(summary: Summary) -> tuple[str, str, bool]:
    norms = summary["norms"]
    return norms["eyes"], norms["montage"], norms.get("gain_removed", False)


def _own(store: Store, person_id: int, assessment_id: str) -> Summary:
    summary = assessment_summary(store, assessment_id)
    if summary["person_id"] != person_id:
        raise ZServerError(
            f"The assessment {assessment_id} is not filed under this person. Choose one of their own, or "
            "file it under them first."
        )
    return summary


def _scales_differ(before: Summary, after: Summary) -> bool:
    return bool((before["version"] == 1) != (after["version"] == 1))


def _unlike(before: Summary, after: Summary) -> list[str]:
    """What besides the person's EEG sets the two apart."""
    old, new, warnings = before["norms"], after["norms"], []
    if old["eyes"] != new["eyes"]:
        warnings.append(OTHER_EYES)
    if _scales_differ(before, after):
        warnings.append("Coherence and phase are left out: an earlier zserver gave their Z on another scale.")
    elif old["sha256"] != new["sha256"]:
        warnings.append("The two were scored against different norm tables, which alone moves the Z scores.")
    if old.get("gain_removed", False) != new.get("gain_removed", False):
        warnings.append("Only one has its overall gain removed, which alone moves the Z scores of power.")
    if abs(old["age"] - new["age"]) > 1:
        warnings.append(f"They were scored for ages {old['age']:g} and {new['age']:g}, whose norms differ.")
    return warnings


def _own_warnings(before: Summary, after: Summary) -> list[str]:
    first, second = cautions(before["warnings"]), cautions(after["warnings"])
    return [
        f"{'After' if text not in first else 'Both' if text in second else 'Before'}: {text}"
        for text in dict.fromkeys(first + second)
    ]
