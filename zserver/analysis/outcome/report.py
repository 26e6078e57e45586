"""One person's course as a printable page."""

from collections import defaultdict
from typing import Any

from zserver.analysis.assessment.cautions import cautions
from zserver.analysis.assessment.keep import SIMULATED
from zserver.analysis.comparison.change import RULE
from zserver.analysis.fft.maps import TITLES, panels_by_measure, z_map_rows
from zserver.analysis.fft.measures import POWER_MEASURES
from zserver.analysis.outcome.assessments import (
    MIN_CHANGE_Z,
    Summary,
    assessment_change,
    comparable_z,
    courses,
    kept_z,
)
from zserver.analysis.outcome.summary import effects_text, ratings_text, sessions_text, training_text
from zserver.analysis.outcome.trends import Row, Trend, rating_trends, score_trends
from zserver.errors import ZServerError
from zserver.pages import render
from zserver.scores import Score
from zserver.sessions.ratings import TOP_RATING, ratings_of
from zserver.sessions.store import Store, now


def progress_report(
    store: Store, person_id: int, practitioner: str = "", before: str | None = None, after: str | None = None
) -> str:
    """HTML. `before` and `after` are assessments' ids; by default, the first and latest that are alike."""
    person, visits = store.person(person_id), ratings_of(store, person_id)
    assessed = courses(store, person_id, before, after)
    sessions: list[Row] = [
        session | {"number": number} | _settings(store, session["id"])
        for number, session in enumerate(reversed(store.sessions(person_id)), start=1)
    ]
    series = _series(store.trends(person_id)["sessions"], {session["id"]: session for session in sessions})
    trends = [trend for one in series for trend in one["trends"]]
    times = [session["started"] for session in sessions]
    times += [one["taken"] for some in (visits, *assessed) for one in some]
    ratings, effects = rating_trends(visits), _effects(visits)
    summary = {
        "Sessions": sessions_text(sessions),
        "The person's own ratings": ratings_text(visits, ratings),
        "Unwanted effects": effects_text(visits, list(effects)),
        "During training": trends and training_text(trends),
    }
    return render(
        "progress.html",
        person=person,
        practitioner=practitioner,
        summary=summary,
        made=now(),
        times=sorted(times),
        sessions=sessions,
        visits=visits,
        ratings=ratings,
        top_rating=TOP_RATING,
        effects=effects,
        series=series,
        assessed=[_assessed(store, summaries, trends) for summaries in assessed],
        simulated=any(session["simulated"] for session in sessions)
        or any(SIMULATED in one["warnings"] for some in assessed for one in some),
        rule=RULE,
        min_change_z=MIN_CHANGE_Z,
    )


def _settings(store: Store, session_id: str) -> Row:
    """The norms and target that the session began with, and whether its EEG was simulated."""
    try:
        start = store.recording(session_id).start
    except (ZServerError, OSError):
        return {"norms": None, "target_z": 0.0, "simulated": False}
    return {
        "norms": start["norms"],
        "target_z": start["protocol"].get("target", 0.0),
        "simulated": bool(start["source"].get("simulated")),
    }


def _series(rows: list[Row], sessions: dict[str, Row]) -> list[Row]:
    """Each run of sessions that can be compared, if anything in it can be shown."""
    members = defaultdict(list)
    for row in rows:
        # One that began while this report was being made is not among the sessions.
        if (session := sessions.get(row["id"])) and not session["blinded"]:
            members[row["series"]].append(
                row | {key: session[key] for key in ("number", "norms", "target_z")}
            )
    series = [{"sessions": own, "trends": score_trends(own)} for own in members.values()]
    return [one for one in series if one["trends"]]


def _effects(visits: list[Row]) -> dict[str, list[str]]:
    """When each unwanted effect was reported, the most frequent first."""
    times = defaultdict(list)
    for visit in visits:
        for effect in dict.fromkeys(visit["effects"] or ()):
            times[effect].append(visit["taken"])
    return dict(sorted(times.items(), key=lambda item: -len(item[1])))


def _assessed(store: Store, summaries: list[Summary], trends: list[Trend]) -> Row:
    """The maps of one assessment, or of two with what changed between them."""
    panels = [
        panels_by_measure(map(Score.parse, z), z.values()) for z in (kept_z(store, one) for one in summaries)
    ]
    channels = list(dict.fromkeys(channel for summary in summaries for channel in summary["channels"]))
    shown: dict[str, Any] = {"summaries": summaries, "change": None, "trained": {}, "others": {}}
    if len(summaries) == 1:
        rows = {TITLES[measure]: panels[0].get(measure, {}) for measure in POWER_MEASURES}
        maps = {"": z_map_rows(rows, channels)}
        return shown | {"maps": maps, "warnings": cautions(summaries[0]["warnings"])}
    maps = {
        TITLES[m]: z_map_rows({"Before": panels[0].get(m, {}), "After": panels[1].get(m, {})}, channels)
        for m in POWER_MEASURES
    }
    try:
        change = assessment_change(store, *(summary["id"] for summary in summaries))
    except ZServerError as error:
        change = {"text": "The two assessments cannot be compared.", "changed": False, "scores": []}
        return shown | {"maps": maps, "change": change, "warnings": cautions([str(error)])}
    both = comparable_z(store, *summaries)
    trained = {trend.score_id: both[trend.score_id] for trend in trends if trend.score_id in both}
    others = {row["id"]: both[row["id"]] for row in change["scores"] if row["id"] not in trained}
    shown |= {"trained": trained, "others": others}
    return shown | {"maps": maps, "change": change, "warnings": change["warnings"]}
