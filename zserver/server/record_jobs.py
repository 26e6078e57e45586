"""What the worker process does with the records. It opens the store for itself."""

from pathlib import Path
from typing import Any

from zserver.feedback.protocol import Protocol
from zserver.sessions.store import Store


def export_session(data_dir: Path, session_id: str, path: Path, table: str) -> list[str]:
    from zserver.sessions import export

    return export.export_session(Store(data_dir), session_id, path, table)


def export_person(data_dir: Path, person_id: int, path: Path) -> list[str]:
    from zserver.sessions import export

    return export.export_person(Store(data_dir), person_id, path)


def export_bids(data_dir: Path, person_id: int, path: Path) -> list[str]:
    from zserver.sessions import export_bids

    return export_bids.export_bids(Store(data_dir), person_id, path)


def import_person(data_dir: Path, name: str | None, path: Path) -> dict[str, Any]:
    from zserver.sessions import importing

    return importing.import_person(Store(data_dir), path, name)


def back_up(data_dir: Path, path: Path) -> list[str]:
    from zserver.sessions import backup

    return backup.back_up(Store(data_dir), path)


def restore(data_dir: Path, path: Path) -> dict[str, Any]:
    from zserver.sessions import backup

    return backup.restore(Store(data_dir), path)


def replay(data_dir: Path, session_id: str, protocol: Protocol | None) -> dict[str, Any]:
    from zserver.sessions.replay import Replay

    return Replay(Store(data_dir), session_id, protocol).run()


def methods(data_dir: Path, session_id: str) -> str:
    from zserver.sessions.methods import methods_summary

    return methods_summary(Store(data_dir), session_id)
