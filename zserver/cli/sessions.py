"""`zserver sessions`: recorded sessions and the people that they belong to."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from zserver.cli.options import DataDir, Json, ProtocolName
from zserver.cli.output import print_json, print_table, say, warn
from zserver.cli.records import ZipIn, ZipOut, print_merged
from zserver.errors import ZServerError

if TYPE_CHECKING:
    from zserver.sessions.store import Store

app = typer.Typer(no_args_is_help=True, help="List, export and replay recorded sessions.")

SessionId = Annotated[str, typer.Argument(metavar="ID", help="From `zserver sessions list`.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The person's name.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]

_FIGURES = {
    "seconds": ("Seconds", ".0f"),
    "reward_rate": ("Rewarded", ".0%"),
    "inside": ("Inside", ".0%"),
    "inside_fixed": ("Within ±2", ".1%"),
    "mean_abs_z": ("Mean |Z|", ".2f"),
    "threshold": ("Threshold", ".2f"),
    "artifact": ("Artifact", ".0%"),
    "points": ("Points", ".1f"),
}


@app.command("list")
def list_sessions(
    data_dir: DataDir = None,
    person: Annotated[str | None, typer.Option(metavar="NAME", help="Only this person's.")] = None,
    json: Json = False,
) -> None:
    """List the sessions, newest first."""
    store = _store(data_dir)
    sessions = store.sessions(None if person is None else _person_id(store, person))
    if json:
        print_json(sessions)
    elif sessions:
        rows = (
            (s["id"], s["person"], _local(s["started"]), f"{s['seconds']:.0f}", s["protocol"], s["state"])
            for s in sessions
        )
        print_table(("ID", "Person", "Started", "Seconds", "Protocol", "State"), rows)
        warn([f"Session {s['id']}: {warning}" for s in sessions for warning in s["warnings"]])
    else:
        say(f"There are no sessions in {store.folder}. `zserver serve --person NAME` records one.")


@app.command()
def export(
    session_id: SessionId,
    out: Annotated[Path, typer.Option(metavar="FILE", help=".edf, .bdf, .csv, .json, or .md for methods.")],
    table: Annotated[
        str, typer.Option(help="For CSV: samples, rewards, events, rounds, scores or rules.")
    ] = "samples",
    data_dir: DataDir = None,
) -> None:
    """Write a session's EEG, events and rewards to a file."""
    from zserver.sessions.export import export_session

    warn(export_session(_store(data_dir), session_id, out, table))
    say(f"Wrote {out}.")


@app.command()
def replay(
    session_id: SessionId, protocol: ProtocolName = None, data_dir: DataDir = None, json: Json = False
) -> None:
    """Recompute a session from its recording, or try another protocol on it."""
    from zserver.feedback.protocol import load_protocol
    from zserver.sessions.replay import Replay

    result = Replay(_store(data_dir), session_id, None if protocol is None else load_protocol(protocol)).run()
    warn(result["warnings"])
    if json:
        print_json(result)
        return
    phases = [(f"{figures['phase']} {figures['round'] or ''}", figures) for figures in result["rounds"]]
    _print_figures("Phase", [*phases, ("all rounds", result["summary"])])
    same = result["samples"] - result["differing_samples"]
    print(f"The feedback is the same as recorded at {same} of {result['samples']} samples.")


@app.command()
def progress(name: Name, data_dir: DataDir = None, json: Json = False) -> None:
    """Show a person's sessions, and their trend at a fixed threshold."""
    store = _store(data_dir)
    trends = store.trends(_person_id(store, name))
    if json:
        print_json(trends)
        return
    for series in trends["series"]:
        print(f"Series {series['series']}: {series['protocol']}")
        members = [s for s in trends["sessions"] if s["series"] == series["series"]]
        _print_figures("Started", ((_local(s["started"]), s) for s in members))
        _print_targets(members)
        _print_rules(members)
        if series["sessions"] > 1:
            inside, mean_abs_z = series["change_per_session"].values()
            print(f"Per session: {100 * inside:+.1f} points within ±2, mean |Z| {mean_abs_z:+.3f}.")


@app.command()
def unblind(session_id: SessionId, data_dir: DataDir = None) -> None:
    """Reveal whether a blinded session was real or sham. The time is recorded."""
    print(_store(data_dir).unblind(session_id)["allocation"])


@app.command()
def delete(session_id: SessionId, yes: Yes = False, data_dir: DataDir = None) -> None:
    """Delete a session for good."""
    store = _store(data_dir)
    person = store.session(session_id)["person"]
    if yes or typer.confirm(f"Delete session {session_id} of {person} for good?", abort=True):
        store.delete_session(session_id)


@app.command()
def export_person(
    name: Name,
    out: ZipOut,
    data_dir: DataDir = None,
    bids: Annotated[bool, typer.Option("--bids", help="A pseudonymous BIDS data set instead.")] = False,
) -> None:
    """Write everything kept about a person to a zip file."""
    from zserver.sessions import export, export_bids

    store = _store(data_dir)
    warn((export_bids.export_bids if bids else export.export_person)(store, _person_id(store, name), out))
    say(f"Wrote {out}.")


@app.command()
def import_person(
    file: ZipIn,
    name: Annotated[str | None, typer.Option(help="Another name, if theirs is taken.")] = None,
    data_dir: DataDir = None,
    json: Json = False,
) -> None:
    """Add an exported person, or what is missing of them."""
    from zserver.sessions import importing

    print_merged(importing.import_person(_store(data_dir), file, name), json)


@app.command()
def delete_person(name: Name, yes: Yes = False, data_dir: DataDir = None) -> None:
    """Delete a person and all that is filed under them for good."""
    store = _store(data_dir)
    person_id = _person_id(store, name)
    if yes or typer.confirm(f"Delete {name} and all their records for good?", abort=True):
        store.delete_person(person_id)


def _store(data_dir: Path | None) -> "Store":
    from zserver.sessions.store import Store

    return Store(data_dir)


def _person_id(store: "Store", name: str) -> int:
    person = store.find_person(name)
    if person is None:
        raise ZServerError(f"There is no person named {name!r}. `zserver sessions list` shows the names.")
    return person["id"]


def _local(started: str) -> str:
    return f"{datetime.fromisoformat(started).astimezone():%Y-%m-%d %H:%M}"


def _print_targets(sessions: list[dict[str, Any]]) -> None:
    """The mean Z, session by session, of every score that a guided one of them trained."""
    ids = list(dict.fromkeys(target["id"] for s in sessions if s["goal"] for target in s["goal"]["targets"]))
    means = ((_local(s["started"]), map(s["mean_z"].get, ids)) for s in sessions)
    if ids:
        rows = ([started, *("–" if z is None else f"{z:+.2f}" for z in row)] for started, row in means)
        print_table(["Mean Z", *ids], rows)


def _print_rules(sessions: list[dict[str, Any]]) -> None:
    rows = [
        (
            _local(session["started"]),
            f"{', '.join(rule['select'])} {rule['direction']}",
            *(
                "–"
                if (value := rule[part]["value"]) is None
                else f"{value:.2f} {rule['unit'].replace('u', 'µ')}"
                for part in ("baseline", "summary")
            ),
        )
        for session in sessions
        for rule in session["rules"]
    ]
    if rows:
        print_table(["Started", "Rule", "Baseline", "Rounds"], rows)


def _print_figures(title: str, rows: Iterable[tuple[str, dict[str, Any]]]) -> None:
    cells = (
        [label, *("–" if row[key] is None else format(row[key], spec) for key, (_, spec) in _FIGURES.items())]
        for label, row in rows
    )
    print_table([title, *(heading for heading, _ in _FIGURES.values())], cells)
