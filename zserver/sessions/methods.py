"""A methods summary of one session: the items of the CRED-nf checklist that software can know."""

from typing import Any

from zserver.bands import RATE_HZ
from zserver.feedback.protocol import Protocol, parse_protocol
from zserver.feedback.wording import describe_rule
from zserver.sessions.events import describe_events, recorded_artifacts
from zserver.sessions.journal import Event
from zserver.sessions.store import Store

_FITTED = (
    "The limits for artifacts were fitted to the person's own signal, and scores were also withheld for "
    "drift, interference lines, noise, repeated signal and lost samples."
)
_ARTIFACTS = {
    "correct": (
        "Where eight or more channels included the forehead, eye movements were subtracted while they "
        f"lasted, by a spatial filter learned during the session. {_FITTED}"
    ),
    "withhold": f"Artifacts were not corrected. {_FITTED}",
    "fixed": "Artifacts were not corrected, and their limits were fixed.",
}
_FILTERS = {
    "butterworth": "complex demodulation with 6th-order Butterworth low-pass filters",
    "low-delay": "low-delay complex FIR filters",
}


def methods_summary(store: Store, session_id: str) -> str:
    """Markdown. It does not name the person, or reveal a blinded session's allocation."""
    session = store.details(session_id)
    events = session["events"]
    start = events[0]
    changes = [
        f"- At {event['time_s']:.1f} s, {_code(text)}"
        for event, text in describe_events(events)
        if event["kind"] in ("protocol", "scoring", "learn-again")
    ]
    sections = {
        "Hardware and software": _equipment(start),
        "Online processing and artifacts": _processing(start) + _gain(events) + _artifacts(events),
        "Reward schedule": _rule(parse_protocol(start["protocol"]), start["n_scores"]) + _goals(events),
        "Timetable": _timetable(start["plan"]),
        "Changes during the session": "\n".join(changes) or "The settings did not change.",
        "Delay": _delay(start),
        "Control and blinding": _blinding(session, start["plan"]),
        "Reward given": _outcome(session["summary"]) + _mishaps(session),
        "For the authors to add": (
            "The amplifier, electrodes and their reference; the feedback's modality and content; "
            "pre-registration and sample size; instructions and strategies; and outcomes."
        ),
    }
    head = f"# Methods of session {session_id}\n\nHeadings follow the CRED-nf checklist's topics.\n"
    return head + "".join(f"\n## {title}\n{text}\n" for title, text in sections.items())


def _code(text: object) -> str:
    """Users' text as a code span, where Markdown and HTML have no effect."""
    return "`" + " ".join(str(text).replace("`", "'").split()) + "`"


def _mishaps(session: dict[str, Any]) -> str:
    lines = [
        f"At {event['time_s']:.1f} s, {event['seconds']:.1f} s of EEG came too late for feedback, and was "
        "recorded unscored."
        for event in session["events"]
        if event["kind"] == "unscored"
    ]
    return "".join(f"\n- {line}" for line in (*lines, *session["warnings"]))


def _equipment(start: Event) -> str:
    name = start["source"].get("name")
    stream = f" from the LSL stream {_code(name)}" if name else ""
    return (
        f"zserver {start['version']} (engine version {start['engine_version']}) received "
        f"{len(start['channels'])} channels at {start['rate_hz']:g} Hz{stream}, and scored "
        f"{_code(', '.join(start['scored_channels']))}."
    )


def _processing(start: Event) -> str:
    norms, amplifier = start["norms"], start["scoring"]["amplifier"]
    matched = f" The amplifier was equalised with the profile {_code(amplifier)}." if amplifier else ""
    sources = start["source_norms"]
    source_table = (
        f" Source scores used {_code(sources['name'])} (SHA-256 {sources['sha256']})." if sources else ""
    )
    group = [f"age {norms['age']:g}"] if norms["age"] is not None and not norms["baseline"] else []
    group += [f"eyes {norms['eyes']}"] if norms["eyes"] else []
    scored = (
        f"At every sample, each measure became a Z score against the table {_code(norms['name'])} "
        f"({', '.join([*group, 'SHA-256 ' + norms['sha256']])}). Coverage was {norms['coverage']['status']}. "
        if norms["sha256"]
        else ""
    )
    return (
        f"The signal was high-passed at 0.5 Hz and causally resampled to {RATE_HZ} Hz, in the "
        f"{norms['montage']} montage.{matched} Bands were extracted by {_FILTERS[norms['filter']]}. "
        f"{scored}{norms['coverage']['text']}{source_table}"
    )


def _gain(events: list[Event]) -> str:
    if not any(event.get("scoring", {}).get("remove_gain") for event in events):
        return ""
    factors = [f"{e['factor']:.2f} from {e['time_s']:.1f} s" for e in events if e["kind"] == "gain"]
    held = f"The amplitude over the norm's was {', then '.join(factors)}." if factors else "None was found."
    return (
        "\n\nThe overall gain was removed: the global scale factor was measured over the scored channels "
        f"and the five main bands in the first clean seconds, without feedback, and then held. {held} The "
        "norms' spread was that of people without their own factor. This hides a truly global deviation."
    )


def _artifacts(events: list[Event]) -> str:
    faults = "".join(
        f"\n- At {event['time_s']:.1f} s, {_code(text)}"
        for event, text in describe_events(events)
        if event["kind"] == "withheld"
    )
    first, *later = dict.fromkeys(recorded_artifacts(event) for event in events if "scoring" in event)
    ways = _ARTIFACTS[first] + "".join(f" After a change, listed below: {_ARTIFACTS[way]}" for way in later)
    return (
        f"\n\n{ways} Blinks and other large deflections, muscle, "
        "flat or railed signal, and missing samples were detected per channel. Nothing was rewarded while "
        f"one affected a selected score, nor until the filters had settled after it.{faults}"
    )


def _rule(protocol: Protocol, n_scores: int) -> str:
    return (
        f"The protocol {_code(protocol.name)} selected {n_scores} scores: "
        f"{_code(', '.join(protocol.select))}. {describe_rule(protocol, n_scores)}"
    )


def _goals(events: list[Event]) -> str:
    paragraphs = []
    for event in events:
        if goal := event.get("goal"):
            targets = ", ".join(
                f"{_code(t['id'])} {t['direction']} from Z = {t['baseline_z']:.2f} (weight {t['weight']:.2f})"
                for t in goal["targets"]
            )
            origin = f", carried on from session {goal['carried_from']}," if goal["carried_from"] else ""
            paragraphs.append(
                f"\n\nAt {event['time_s']:.1f} s, after {goal['clean_s']:.0f} s of valid baseline, "
                + (f"the targets{origin} were {targets}." if targets else "no score stood out.")
            )
    return "".join(paragraphs)


def _timetable(plan: dict[str, Any]) -> str:
    baseline = f"a baseline of {plan['baseline_s']:g} s without feedback, then " if plan["baseline_s"] else ""
    rounds = "one round" if plan["rounds"] == 1 else f"{plan['rounds']} rounds"
    length = "until stopped" if plan["round_s"] is None else f"of {plan['round_s']:g} s"
    rests = f", with rests of {plan['rest_s']:g} s" if plan["rest_s"] and plan["rounds"] > 1 else ""
    return f"The plan was {baseline}{rounds} {length}{rests}."


def _delay(start: Event) -> str:
    delays = ", ".join(f"{band} {1000 * delay_s:.0f}" for band, delay_s in start["delays_s"].items())
    return (
        f"The filters' delays in ms were: {delays}. The averaging window added "
        f"{500 * start['protocol']['window']:.0f} ms, and coherence has a further time constant of 1 s. "
        "The delays of the amplifier, the network and the display were not measured in this session; "
        "`zserver bench` measures the server's own."
    )


def _blinding(session: dict[str, Any], plan: dict[str, Any]) -> str:
    if plan["sham_of"] is None:
        return "The feedback was real, and the session was not blinded."
    revealed = "is still hidden" if session["blinded"] else f"was revealed at {session['unblinded']}"
    outcome = "" if session["blinded"] else f": the feedback was {session['allocation']}"
    return (
        f"With a probability of {plan['sham_chance']:g}, the software drew this session as yoked sham, which "
        f"gives the reward and level of session {plan['sham_of']} while the person's own signal is valid. "
        f"The allocation was kept from the console and the display, and {revealed}{outcome}."
    )


def _outcome(summary: dict[str, Any]) -> str:
    if summary["reward_rate"] is None:
        return "The rounds held no valid signal."
    return (
        f"The rounds lasted {summary['seconds']:.0f} s, of which {100 * summary['artifact']:.1f} % was "
        f"withheld for artifacts or settling. The reward was on for {100 * summary['reward_rate']:.1f} % of "
        f"the rest, and earned {summary['points']:.0f} points."
    )
