"""A session's tables as CSV."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from zserver.feedback.verdicts import Reason
from zserver.sessions.events import describe_events
from zserver.sessions.holes import Lost
from zserver.sessions.journal import Event, Stretch, Unscored
from zserver.sessions.recording import conceal
from zserver.sessions.store import Store
from zserver.textfiles import spreadsheet_safe

Rows = Iterator[Sequence[Any]]


def write_csv(store: Store, session_id: str, table: str, file: IO[bytes]) -> None:
    # The byte-order mark is how spreadsheets recognise UTF-8; the large tables are for programs.
    text = io.TextIOWrapper(file, "utf-8" if table in ("samples", "rewards") else "utf-8-sig", newline="")
    try:
        csv.writer(text).writerows(TABLES[table](store, session_id))
    finally:
        text.detach()


def _samples(store: Store, session_id: str) -> Rows:
    """One row per raw sample, with the reward in force and the events that came just before it."""
    recording = store.recording(session_id)
    yield ["time_s", *map(spreadsheet_safe, recording.channels), "reward", "event"]
    texts = _texts_by_row(store.events(session_id))
    row, clock_zero_s, on, held = 0, 0.0, False, None
    for stretch in recording.stretches():
        (samples_uv, times_s, _), rewards = stretch
        if not len(times_s):
            continue
        clock_zero_s = clock_zero_s if row else times_s[0]
        on = on and not isinstance(stretch, Unscored | Lost)
        known = np.append(on, rewards["on"]).astype(int)
        given = known[np.searchsorted(rewards["row"], row + np.arange(len(times_s)), side="right")].tolist()
        given, on = ["nan"] * len(given) if isinstance(stretch, Lost) else given, known[-1]
        for time_s, values, reward in zip(times_s - clock_zero_s, samples_uv.tolist(), given, strict=True):
            if held:
                yield held
            cells = [f"{value:.9g}" for value in values]
            held = [f"{time_s:.6f}", *cells, reward, spreadsheet_safe(" | ".join(texts.pop(row, ())))]
            row += 1
    if held:
        # The last row was held back to take the events that came after it.
        late = [text for later in texts.values() for text in later]
        yield [*held[:-1], spreadsheet_safe(" | ".join(filter(None, [held[-1], *late])))]


def _texts_by_row(events: Sequence[Event]) -> dict[int, list[str]]:
    texts = defaultdict(list)
    for event, text in describe_events(events):
        texts[event["row"]].append(text)
    return texts


def _rewards(store: Store, session_id: str) -> Rows:
    """One row per engine sample."""
    recording, blinded = store.recording(session_id), store.session(session_id)["blinded"]
    figures = ["level", "inside", "inside_fixed", "mean_abs_z", "threshold", "points"]
    yield ["sample", "time_s", "valid", "reward", "reason", *figures]
    sample = recording.start["sample"]
    for record in recording.records():
        if isinstance(record, dict) and record["kind"] == "hole":
            sample += record["samples"]
        if not isinstance(record, Stretch):
            continue
        shown = conceal(record.rewards) if blinded else record.rewards
        for row, valid, on, reason, *numbers in shown[["row", "valid", "on", "reason", *figures]].tolist():
            cells = ["" if np.isnan(number) else f"{number:.7g}" for number in numbers]
            time_s = f"{row / recording.rate_hz:.6f}"
            yield [sample, time_s, int(valid), int(on), Reason(reason).name.lower(), *cells]
            sample += 1


def _events(store: Store, session_id: str) -> Rows:
    columns = ["sample", "row", "time_s", "clock", "kind"]
    yield [*columns, "text"]
    for event, text in describe_events(store.events(session_id)):
        yield [*(event[column] for column in columns), spreadsheet_safe(text)]


def _rounds(store: Store, session_id: str) -> Rows:
    session = store.session(session_id)
    if session["summary"]:
        yield ["phase", "round", *session["summary"]]
        yield from (list(figures.values()) for figures in session["rounds"])


def _scores(store: Store, session_id: str) -> Rows:
    """One row per selected score, with its mean Z in each part of the session."""
    session = store.session(session_id)
    numbers = [figures["round"] for figures in session["rounds"] if figures["phase"] == "round"]
    yield ["score", "baseline_z", *(f"round_{number}_z" for number in numbers), "mean_z"]
    for score_id, figures in session["scores"].items():
        yield [spreadsheet_safe(score_id), figures["baseline_z"], *figures["round_z"], figures["mean_z"]]


def _rules(store: Store, session_id: str) -> Rows:
    """One row per rule and round, the baseline being round 0."""
    yield ["select", "direction", "unit", "round", "value", "threshold", "met"]
    for rule in store.session(session_id)["rules"]:
        about = spreadsheet_safe(" ".join(rule["select"])), rule["direction"], rule["unit"]
        for number, figures in enumerate([rule["baseline"], *rule["rounds"]]):
            yield [*about, number, figures["value"], figures["threshold"], figures["met"]]


TABLES = {
    "rules": _rules,
    "samples": _samples,
    "rewards": _rewards,
    "events": _events,
    "rounds": _rounds,
    "scores": _scores,
}
