"""Each trained score and each rating, followed from visit to visit."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from zserver.analysis.comparison.compare import ALPHA
from zserver.analysis.comparison.statistics import false_discovery
from zserver.scores import Score
from zserver.sessions.progress import MIN_TREND_S
from zserver.wording import listed

Row = dict[str, Any]

#: A protocol of limits with more scores than this is followed by their mean distance from the norm.
FEW_SCORES = 8
#: With fewer sessions, not even a perfectly steady course reaches p < 0.05.
MIN_SESSIONS = 5
#: A trend must also cover this much over the course: of Z, or of the median amplitude.
MIN_TREND_Z, MIN_TREND_SHARE = 0.25, 0.1
_AIMS = {"up": "raise", "down": "lower", "toward": "lower"}


class Point(NamedTuple):
    #: The session's number, or the visit's time in seconds.
    x: float
    value: float
    #: False in a session that measured the score without training it.
    filled: bool = True


@dataclass
class Trend:
    name: str
    unit: str = ""
    #: "raise" or "lower". Empty for a score that was trained toward `target_z` from either side.
    aim: str = ""
    #: For a score that an assessment may have too.
    score_id: str | None = None
    target_z: float | None = None
    points: list[Point] = field(default_factory=list)
    #: "rising" or "falling" where the test finds it, else "unclear"; empty with too few sessions to test.
    course: str = ""
    #: Whether the fitted line ends nearer to the aim than it begins.
    as_trained: bool = False


def rating_trends(visits: list[Row]) -> list[Trend]:
    """What troubled the person most at first comes first. A trouble that they never had is left out."""
    points = defaultdict(list)
    for visit in visits:
        for one in visit["ratings"]:
            points[one["name"]].append(
                Point(datetime.fromisoformat(visit["taken"]).timestamp(), one["rating"])
            )
    trends = [Trend(name, points=own) for name, own in points.items() if any(point.value for point in own)]
    return sorted(trends, key=lambda trend: -trend.points[0].value)


def score_trends(sessions: list[Row]) -> list[Trend]:
    """Most trained first. The sessions are a series of `Store.trends`, with a `number` and `target_z`."""
    usable = [row for row in sessions if row["seconds"] * (1 - (row["artifact"] or 0)) >= MIN_TREND_S]
    measured = [(row, *_measured(row)) for row in usable if row["mean_abs_z"] is not None or row["rules"]]
    trends = {key: trend for _, trained, _ in measured for key, trend in trained.items()}
    for key, trend in trends.items():
        trend.points = [
            Point(row["number"], value, key in trained and row["allocation"] != "sham")
            for row, trained, values in measured
            if (value := values.get(key)) is not None
        ]
    shown = [trend for trend in trends.values() if trend.points]
    _judge(shown)
    return sorted(shown, key=lambda trend: -sum(point.filled for point in trend.points))


def _measured(session: Row) -> tuple[dict[str, Trend], dict[str, float | None]]:
    """What the session trained, and the mean over its rounds of all that it measured, by the same keys."""
    values = session["mean_z"] | {"distance": session["mean_abs_z"]}
    if session["rules"]:
        rules = {repr([r[key] for key in ("select", "direction", "bands")]): r for r in session["rules"]}
        values |= {key: rule["summary"]["value"] for key, rule in rules.items()}
        return {key: _of_rule(rule) for key, rule in rules.items()}, values
    if session["goal"]:
        aims = {target["id"]: _AIMS[target["direction"]] for target in session["goal"]["targets"]}
    elif 0 < len(session["mean_z"]) <= FEW_SCORES:
        aims = dict.fromkeys(session["mean_z"], "")
    else:
        return {"distance": Trend("Mean distance of the selected scores from the norm", "Z", "lower")}, values
    target_z = session["target_z"]
    return {
        name: Trend(Score.parse(name).words, "Z", aim, name, target_z) for name, aim in aims.items()
    }, values


def _of_rule(rule: Row) -> Trend:
    patterns = [pattern.strip() for pattern in rule["select"]]
    name = listed(map(_pattern_words, patterns), 3)
    if rule["direction"] == "toward":
        name += ": distance from the target"
    # An amplitude in a standard band is the root of the power that an assessment scores.
    single = len(patterns) == 1 and not rule["bands"]
    score_id = patterns[0].replace("amplitude/", "abs_power/") if single else None
    return Trend(name, rule["unit"].replace("u", "µ"), _AIMS[rule["direction"]], score_id)


def _pattern_words(pattern: str) -> str:
    """A pattern with a wildcard for its measure or its band has no better name than itself."""
    if not re.fullmatch(r"\w+/[\w:]+/[^/]+", pattern):
        return pattern
    return Score.parse(pattern).words.replace(" at *", " at every site")


def _judge(trends: list[Trend]) -> None:
    """Kendall's test over the sessions, which holds the variation from day to day, and Sen's slope."""
    tested = [trend for trend in trends if len(trend.points) >= MIN_SESSIONS]
    series = [np.array(trend.points)[:, :2].T for trend in tested]
    p = false_discovery(np.array([stats.kendalltau(x, y).pvalue for x, y in series]))
    for trend, (x, y), corrected in zip(tested, series, p, strict=True):
        line = stats.theilslopes(y, x, method="joint")
        first, last = (line.intercept + line.slope * x[[0, -1]]).tolist()
        moved = last - first
        least = MIN_TREND_Z if trend.unit == "Z" else MIN_TREND_SHARE * np.median(y)
        is_clear = corrected < ALPHA and abs(moved) >= least
        trend.course = "unclear" if not is_clear else "rising" if moved > 0 else "falling"
        if trend.target_z is None:
            trend.as_trained = (moved > 0) == (trend.aim == "raise")
        else:
            trend.as_trained = abs(last - trend.target_z) < abs(first - trend.target_z)
