"""A guided session's goal as it is kept, and carrying it on in a later session."""

from typing import Any

from zserver.errors import ZServerError
from zserver.feedback.goal import Target
from zserver.pipeline import Pipeline
from zserver.sessions.store import Store

KeptGoal = dict[str, Any]


def recorded_goal(pipeline: Pipeline, carry_on: str | None) -> KeptGoal:
    """The goal that the pipeline has learned, in a session that was to carry on from this one."""
    guide = pipeline.rewarder.guide
    assert guide and guide.goal
    return guide.goal.describe() | {
        "scale": pipeline.norm.meaning | {"target": pipeline.protocol.target},
        "carried_from": carry_on if guide.carried else None,
    }


def goal_to_carry_on(
    store: Store, session_id: str | None, person_id: int, pipeline: Pipeline
) -> KeptGoal | None:
    """That session's goal, if this person can go on with it under the pipeline's protocol and norms."""
    if session_id is None:
        return None
    if problem := _obstacle(session := store.session(session_id), person_id, pipeline):
        raise ZServerError(f"Session {session_id} cannot be carried on: {problem}.", parameter="carry_on")
    return session["goal"]


def _obstacle(session: dict[str, Any], person_id: int, pipeline: Pipeline) -> str | None:
    """Why the session's goal cannot be carried on, if it cannot."""
    goal = session["goal"]
    if session["person_id"] != person_id:
        return "it is another person's"
    if not goal or not goal["targets"]:
        return "it found no targets; choose a guided session that did"
    if pipeline.norm.lacking:
        return "no norms are in use"
    for name, changed in (("eyes", "eyes condition"), ("montage", "montage"), ("personal_baseline", "norms")):
        if goal["scale"][name] != pipeline.norm.meaning[name]:
            return f"its scores do not compare after the change of {changed}"
    if goal["scale"].get("gain_removed") != pipeline.norm.meaning.get("gain_removed"):
        return "its scores do not compare, since only one of the two has the overall gain removed"
    return _protocol_obstacle(goal, pipeline)


def _protocol_obstacle(goal: KeptGoal, pipeline: Pipeline) -> str | None:
    """The obstacle that going back to the goal's own protocol would remove."""
    if pipeline.rewarder.guide is None:
        return "the protocol is not guided"
    if goal["scale"]["target"] != pipeline.protocol.target:
        return "the protocol has another target"
    missing = [t["id"] for t in goal["targets"] if t["id"] not in pipeline.rewarder.selection.ids]
    return f"the protocol does not select {missing[0]}" if missing else None


def latest_goal(store: Store, person_id: int, pipeline: Pipeline | None) -> dict[str, Any] | None:
    """The person's latest session with targets, and any obstacle to carrying it on with this pipeline."""
    session = next((s for s in store.sessions(person_id) if s["goal"] and s["goal"]["targets"]), None)
    if session is None:
        return None
    obstacle = _obstacle(session, person_id, pipeline) if pipeline else "nothing is being scored yet"
    return {
        "session": session["id"],
        "started": session["started"],
        "goal": session["goal"],
        "obstacle": obstacle,
        "other_protocol": bool(
            pipeline and obstacle and obstacle == _protocol_obstacle(session["goal"], pipeline)
        ),
    }


def carried_targets(goal: KeptGoal | None) -> list[Target]:
    return [Target(**target) for target in goal["targets"]] if goal else []
