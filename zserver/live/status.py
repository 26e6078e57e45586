"""The live loop's status, as JSON values."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from zserver.acquisition.boards.reader import BoardReader
from zserver.acquisition.layout import Layout, reference_warning
from zserver.acquisition.source import Source
from zserver.live.capture import Captures
from zserver.live.display import DisplaySetting
from zserver.live.live_pipeline import LivePipeline
from zserver.live.monitor import Monitor
from zserver.live.osc import OscOutlet
from zserver.live.outlets import Outlets
from zserver.sessions.named_files import describe_scoring


def describe(
    source: Source | None,
    scorer: LivePipeline,
    monitor: Monitor | None,
    outlets: Sequence[Outlets | OscOutlet],
    captures: Captures,
    display: DisplaySetting,
    session_warning: str,
    failures: Sequence[str],
) -> dict[str, Any]:
    state, message = _state(source, scorer)
    scoring, layout, pipeline = scorer.scoring, scorer.layout, scorer.pipeline
    # The gravest first: those about losing data, then the signal, then the set-up.
    warnings: list[str | None] = [session_warning]
    withheld = pipeline.withheld if pipeline and state == "scoring" else {}
    warnings += [*(scorer.session.warnings if scorer.session else ()), *failures, *withheld.values()]
    for part in (monitor, source and source.status, layout, *outlets):
        warnings += part.warnings if part else []
    if layout and pipeline and pipeline.norm.of_population:
        warnings.append(reference_warning(layout.reference, layout.channels, pipeline.norm.montage))
    if scorer.is_test_signal:
        warnings.append(
            "The synthetic board sends sine waves, and no EEG. They never change, so only amplitude rules "
            "reward them, by chance."
        )
    elif scoring and scoring.artifacts == "fixed":
        warnings.append(
            "`artifacts` has fixed limits, so noise, interference and test signals can earn rewards."
        )
    session, game = scorer.session_status()
    capture = None if scorer.running else captures.recording
    return {
        "state": state,
        "message": message,
        "stream": source and _stream(source, layout),
        "quality": monitor.quality if monitor and state != "waiting" else {},
        "withheld": withheld,
        "scoring": scoring and describe_scoring(scoring),
        "warnings": [warning for warning in warnings if warning],
        "baseline": next(iter(captures.status("baseline")), None),
        "assessments": captures.status("assessment"),
        "session": session,
        "guide": scorer.guide_status(),
        "display": display.describe(scorer.protocol, session, game)
        | {"resting": capture and {"eyes": capture.eyes}},
        "display_person_id": display.person_id,
    }


def _state(source: Source | None, scorer: LivePipeline) -> tuple[str, str]:
    """How far the set-up has come, and what to do next."""
    if source is None:
        return "no-stream", "Choose a stream."
    if (stream := source.status).state != "live":
        return "waiting", stream.message
    if scorer.pipeline is None:
        advice = "Choose norms: give the age and the eyes condition, or a personal baseline."
        return "no-norms", scorer.problem or advice
    return "scoring", "Scoring."


def _stream(source: Source, layout: Layout | None) -> dict[str, Any]:
    return {
        "name": source.name,
        "state": source.status.state,
        "message": source.status.message,
        "measured_rate_hz": source.status.measured_rate_hz,
        "channels": list(layout.channels) if layout else [],
        "left_out": layout.left_out if layout else [],
        **{key: layout and getattr(layout, key) for key in ("rate_hz", "unit", "unit_note", "reference")},
        "reference_note": layout and layout.reference_note,
        "options": dataclasses.asdict(source.options),
        "board": source.describe() if isinstance(source, BoardReader) else None,
    }
