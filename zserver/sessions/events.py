"""A session's events in words, for annotations, tables and the methods summary."""

from collections.abc import Iterator, Sequence

from zserver.sessions.journal import Event

_HOLES_NAMED = 5


def recorded_artifacts(event: Event) -> str:
    """How artifacts were dealt with from this event on. Recordings before version 3 do not say."""
    return str(event["scoring"].get("artifacts", "fixed"))


def describe_events(events: Sequence[Event]) -> Iterator[tuple[Event, str]]:
    """Each event with one line of text. A change of settings lists the fields that changed."""
    settings = events[0]
    for event in events:
        kind = text = event["kind"]
        if kind == "phase":
            text = f"{event['phase']} {event['round']}" if event["round"] else event["phase"]
        elif kind == "marker":
            # Bare, so that analysis programs can match the marker's own name.
            text = event["text"]
        elif kind == "note":
            text = f"note: {event['text']}"
        elif kind == "stop":
            text = f"stop: {event['reason']}"
        elif kind in ("unscored", "hole"):
            text = f"{kind}: {event['seconds']:.3f} s"
        elif kind == "caution":
            text = f"caution: {event['warning']}"
        elif kind == "withheld":
            text = f"withheld: {' '.join(event['faults'].values()) or 'no longer'}"
        elif kind == "gain":
            text = f"gain: {event['factor']:.3f}"
        elif kind == "goal":
            targets = (f"{target['id']} {target['direction']}" for target in event["goal"]["targets"])
            text = f"goal: {', '.join(targets) or 'nothing stands out'}"
        elif kind in ("protocol", "scoring"):
            changed = [
                f"{key} = {value!s:.200}"
                for key, value in _stated(event, kind).items()
                if value != _stated(settings, kind).get(key) and key != "description"
            ]
            text, settings = f"{kind}: {', '.join(changed) or 'set again'}", event
        yield event, " ".join(text.split())


def _stated(event: Event, kind: str) -> Event:
    """Its protocol or its scoring, which names `remove_gain` only where that is on."""
    return {"remove_gain": False, **event[kind]} if kind == "scoring" else event[kind]


def file_warnings(events: Sequence[Event]) -> list[str]:
    """What is wrong with the recording that has these events. Both arms of a blinded study get the same."""
    warnings = [event["warning"] for event in events if event["kind"] == "caution"]
    if holes := [event for event in events if event["kind"] == "hole"]:
        places = ", ".join(f"{hole['time_s']:.1f} s" for hole in holes[:_HOLES_NAMED])
        places += f" and {len(holes) - _HOLES_NAMED} more places" if len(holes) > _HOLES_NAMED else ""
        lost_s = sum(hole["seconds"] for hole in holes)
        lost = f"{lost_s:.2f} s of EEG and rewards are lost" if lost_s else "no EEG is known to be lost"
        doubt = " A marker or a change of round or settings may be lost there too, and figures may be off."
        warnings.append(
            f"The recording is damaged at {places}: {lost}.{'' if holes[0]['has_all_events'] else doubt} "
            "Restore it from a backup."
        )
    if any(event["kind"] == "mended" for event in events):
        warnings.append(
            "The recording has damaged bytes that could be mended on reading. "
            "Its disk may be failing: back up your records."
        )
    return warnings
