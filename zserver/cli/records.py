"""`zserver backup` and `zserver restore`, and what they share with importing a person."""

from pathlib import Path
from typing import Annotated, Any

import typer

from zserver.cli.options import DataDir, Json
from zserver.cli.output import print_json, say, warn
from zserver.errors import ZServerError

ZipIn = Annotated[Path, typer.Argument(metavar="FILE.zip")]
ZipOut = Annotated[Path, typer.Option(metavar="FILE.zip")]


def backup(out: ZipOut, data_dir: DataDir = None) -> None:
    """Write everyone's records to one zip file. A session may be running."""
    from zserver.sessions.backup import back_up
    from zserver.sessions.store import Store

    store = Store(data_dir)
    if out.resolve().is_relative_to(store.folder.resolve()):
        raise ZServerError("A backup in the data folder would be lost with it. Give an `out` elsewhere.")
    if not any(store.folder.glob("*/*")) and not store.people():
        warn([f"There are no records in {store.folder}. Check `data_dir`."])
    warn(back_up(store, out))
    say(f"Wrote {out}.")


def restore(file: ZipIn, data_dir: DataDir = None, json: Json = False) -> None:
    """Add what a backup has and the data folder lacks. Nothing is removed."""
    from zserver.sessions import backup
    from zserver.sessions.store import Store

    print_merged(backup.restore(Store(data_dir), file), json)


def print_merged(merged: dict[str, Any], json: bool) -> None:
    warn(merged["warnings"])
    if json:
        return print_json(merged)
    for title, key in (("Added", "added"), ("Already here", "skipped")):
        print(f"{title}: {', '.join(f'{kind} {n}' for kind, n in merged[key].items()) or 'nothing'}.")
