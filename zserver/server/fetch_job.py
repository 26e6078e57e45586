"""Fetching public norms for the console: hours of work, in a process of its own at low priority."""

import json
import multiprocessing
import os
import sys
import threading
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.fetch.plan import DEFAULT_JOBS, Plan, plan_fetch
from zserver.fetch.progress import RESUMES
from zserver.fetch.work import clear_work, kept_bytes
from zserver.live.worker import become_worker
from zserver.saving import atomic_write

Json = dict[str, Any]

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

NOTE_VERSION = 1
#: A fetch that has not stopped this long after being asked is killed, which loses no finished work.
STOP_PATIENCE_S = 10.0

_CUT_SHORT = ZServerError(
    f"The fetch was cut short, perhaps for lack of memory. Close other programs, and try again. {RESUMES}",
    code="cut-short",
)


class FetchJob:
    """One at a time. It goes online only when `start` is called, never because the server has restarted."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        #: What an unfinished fetch was asked for. It is hidden, so that no backup takes it along.
        self._note = data_dir / ".fetch.json"
        self._lock = threading.Lock()
        self._running: tuple[BaseProcess, Connection] | None = None
        self._status = _status("stopped", asked) if (asked := self._read_note()) else _status("idle")

    def status(self) -> Json:
        return self._status | {"kept_bytes": None if self._running else kept_bytes()}

    def start(self, plan: Plan) -> None:
        asked = {"sets": [one.id for one in plan.sets], "people": plan.sample}
        with self._lock:
            self._check_idle()
            with atomic_write(self._note, keep_copy=False) as file:
                file.write(json.dumps({"version": NOTE_VERSION, **asked}).encode())
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_fetch, args=(plan, self._data_dir, theirs))
            with theirs:
                process.start()
            self._running, self._status = (process, ours), _status("running", asked)
            threading.Thread(target=self._follow, args=self._running, name="fetch", daemon=True).start()

    def stop(self) -> None:
        """Returns at once. The state is "stopping" until the process has ended."""
        with self._lock:
            if self._running and self._status["state"] == "running":
                process, pipe = self._running
                self._status = self._status | {"state": "stopping"}
                with suppress(OSError):
                    pipe.send("stop")
                timer = threading.Timer(STOP_PATIENCE_S, process.kill)
                timer.daemon = True
                timer.start()

    def discard(self) -> None:
        """Forget an unfinished fetch, and delete the summaries. The tables stay."""
        with self._lock:
            self._check_idle()
            clear_work()
            self._note.unlink(missing_ok=True)
            self._status = _status("idle")

    def close(self) -> None:
        if running := self._running:
            running[0].kill()

    def _check_idle(self) -> None:
        if self._running:
            raise ZServerError("Norms are being fetched. Wait for that, or stop it.", code="busy")

    def _follow(self, process: BaseProcess, pipe: Connection) -> None:
        ending: Json | ZServerError = _CUT_SHORT
        with suppress(EOFError, OSError):
            while (news := pipe.recv())[0] == "progress":
                with self._lock:
                    self._status = self._status | {"progress": news[1]}
            ending = news[1]
        # Its work is over, and only threads that wait for a silent connection could keep it.
        process.kill()
        process.join()
        with self._lock:
            pipe.close()
            self._running = None
            if not isinstance(ending, ZServerError):
                self._status = _status("done") | {"result": ending}
                self._note.unlink(missing_ok=True)
            elif self._status["state"] == "stopping":
                self._status = self._status | {"state": "stopped"}
            else:
                problem = {"detail": str(ending), **ending.describe()}
                self._status = self._status | {"state": "failed", "problem": problem}

    def _read_note(self) -> Json | None:
        """One that cannot be used is passed over: the summaries serve any new fetch all the same."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(self._note.read_bytes())
            if note["version"] == NOTE_VERSION and plan_fetch(note["sets"], note["people"]):
                return {"sets": note["sets"], "people": note["people"]}
        return None


def _status(state: str, asked: Json | None = None) -> Json:
    return {"state": state, "asked": asked, "progress": None, "problem": None, "result": None}


# What follows runs in the fetch's own process, which alone pays for the heavy imports.


class _StopAsked:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def is_set(self) -> bool:
        return self._pipe.poll()


def _fetch(plan: Plan, data_dir: Path, pipe: Connection) -> None:
    become_worker()
    from zserver.fetch.run import fetch_norms

    ending: Json | ZServerError
    try:
        fetched = fetch_norms(
            plan,
            data_dir,
            # One core is left to a session.
            jobs=max(1, min((os.cpu_count() or 1) - 1, DEFAULT_JOBS)),
            progress=lambda now: pipe.send(("progress", now._asdict())),
            stop=_StopAsked(pipe),
        )
        # A client is given names, never paths.
        ending = {key: value for key, value in fetched.describe().items() if key != "tables"}
    except ZServerError as error:
        ending = error
    except OSError as error:
        cause = f"The fetch could not use a file: {error.strerror or error}."
        ending = ZServerError(f"{cause} Check the folders' permissions and the free space.", code="storage")
    pipe.send(("ending", ending))
