"""A session's events in words, for annotations, tables and the methods summary."""

from collections.abc import Iterator, Sequence

from zserver.sessions.journal import Event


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
        elif kind == "withheld":
            text = f"withheld: {' '.join(event['faults'].values()) or 'no longer'}"
        elif kind == "goal":
            targets = (f"{target['id']} {target['direction']}" for target in event["goal"]["targets"])
            text = f"goal: {', '.join(targets) or 'nothing stands out'}"
        elif kind in ("protocol", "scoring"):
            changed = [
                f"{key} = {value!s:.200}"
                for key, value in event[kind].items()
                if value != settings[kind].get(key) and key != "description"
            ]
            text, settings = f"{kind}: {', '.join(changed) or 'set again'}", event
        yield event, " ".join(text.split())
