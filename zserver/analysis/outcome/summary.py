"""The progress report's opening summary, in plain sentences."""

from zserver.analysis.outcome.trends import MIN_SESSIONS, Row, Trend
from zserver.sessions.ratings import TOP_RATING
from zserver.wording import counted, listed

#: The ratings that were worst at first are given one by one. Of the others, only those that grew worse.
_MOST_RATINGS = 3


def sessions_text(sessions: list[Row]) -> str:
    if not sessions:
        return "None yet."
    minutes = round(sum(one["summary"]["seconds"] for one in sessions if one["summary"]) / 60)
    time = counted(minutes, "minute") if minutes else "under a minute"
    text = f"{counted(len(sessions), 'session')}, with {time} of training."
    if sham := sum(one["allocation"] == "sham" for one in sessions):
        text += f" Sham: {sham}."
    if blinded := sum(one["blinded"] for one in sessions):
        text += f" Blinded, and so left out of the trends: {blinded}."
    if faulty := sum(bool(one["warnings"]) for one in sessions):
        text += f" With a warning about the recording: {faulty}."
    return text


def ratings_text(visits: list[Row], ratings: list[Trend]) -> str:
    if not ratings:
        return (
            "No trouble was rated above 0." if any(one["ratings"] for one in visits) else "None were taken."
        )
    ends = [(one.name, one.points[0].value, one.points[-1].value) for one in ratings if one.points[1:]]
    if not ends:
        return "Given once, so there is nothing to compare yet."
    parts = [
        f"{name}: {first}, as at first." if first == latest else f"{name}: from {first} to {latest}."
        for name, first, latest in ends[:_MOST_RATINGS]
    ]
    if worse := [name for name, first, latest in ends[_MOST_RATINGS:] if latest > first]:
        parts.append(f"Rated worse than at first: {listed(worse, 4)}.")
    return " ".join([*parts, f"(0 is no trouble, and {TOP_RATING} the worst.)"])


def effects_text(visits: list[Row], effects: list[str]) -> str:
    asked = [visit["effects"] for visit in visits if visit["effects"] is not None]
    if not asked:
        return "Not asked about."
    when = f"{counted(len(asked), 'visit')} at which they were asked about"
    return f"{listed(effects, 4)}, at {sum(map(bool, asked))} of {when}." if effects else f"None, at {when}."


def training_text(trends: list[Trend]) -> str:
    tested = [trend for trend in trends if trend.course]
    if not tested:
        return f"A trend can be tested after {MIN_SESSIONS} sessions that score the same things."
    clear = [trend.as_trained for trend in tested if trend.course != "unclear"]
    if not clear:
        return "No trained score shows a clear trend over the sessions."
    against = f", and {clear.count(False)} against it" if False in clear else ""
    return (
        f"Of {counted(len(tested), 'trained score')} followed for long enough, {sum(clear) or 'none'} moved "
        f"clearly in the trained direction{against}."
    )
