"""Running the checks, each in a process of its own, so that a crash or a hang costs only that one."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from zserver.doctor import boards, computer, folder, lsl_settings, port, streams
from zserver.doctor.findings import REINSTALL, Finding, describe, failure
from zserver.live.worker import become_worker

#: Far more than any needs, even at low priority on a busy computer. The engine may first have to compile.
PATIENCE_S, ENGINE_PATIENCE_S = 45, 300
_AT_ONCE = 3


class Check(NamedTuple):
    title: str
    #: It must pickle. What it has yielded is kept if it then fails.
    run: Callable[[], Iterable[Finding]]
    patience_s: float = PATIENCE_S


def check_up(
    data_dir: Path, port_number: int, is_own: bool = False, is_busy: bool = False, has_board: bool = False
) -> dict[str, Any]:
    """`is_own` says that the server on that port is asking.

    `is_busy` says that it is recording someone, and `has_board` that it reads a board directly.
    """
    checks = [
        Check("System", computer.check_system),
        Check("LSL settings", lsl_settings.check_settings),
        Check("LSL", streams.check_library),
        Check("Streams", partial(streams.check_streams, has_board)),
        Check("Server's port", partial(port.check_port, port_number, is_own)),
        Check("Serial ports", boards.check_serial_ports),
        Check("BrainFlow", boards.check_brainflow),
        Check("Data folder", partial(folder.check_folder, data_dir)),
    ]
    with ThreadPoolExecutor(1 if is_busy else _AT_ONCE) as pool:
        findings = [one for found in pool.map(run_check, checks) for one in found]
    # Last and alone, so that the other checks do not slow it.
    speed = Check("Speed", computer.check_speed, ENGINE_PATIENCE_S)
    return describe(findings + ([(speed.title, computer.SPEED_SKIPPED)] if is_busy else run_check(speed)))


def run_check(check: Check) -> list[tuple[str, Finding]]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_send_findings, args=(check, theirs), daemon=True)
    findings, end_s = [], time.monotonic() + check.patience_s
    try:
        with theirs:
            process.start()
        while ours.poll(max(0, end_s - time.monotonic())):
            if (finding := ours.recv()) is None:
                break
            findings.append(finding)
        else:
            remedy = "Close other programs and check again. If it stays, restart the computer."
            findings.append(Finding("problem", f"The check took over {check.patience_s:g} s.", remedy))
    # On Windows a pipe whose other end has gone is broken, not ended.
    except (EOFError, BrokenPipeError):
        process.join(1)
        findings.append(Finding("problem", f"The check crashed (exit code {process.exitcode}).", REINSTALL))
    except OSError as error:
        findings.append(failure("The check could not be started", error))
    finally:
        ours.close()
        if process.is_alive():
            process.kill()
            process.join(1)
    return [(check.title, finding) for finding in findings]


def _send_findings(check: Check, pipe: Any) -> None:
    """In the check's process. None marks the end."""
    # Libraries' own logs name paths and hosts, and would be copied from the terminal with the report.
    with open(os.devnull, "wb") as nowhere:
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
    # Idle BLAS threads spin, which would disturb a session and count against the speed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        become_worker()
        for finding in check.run():
            pipe.send(finding)
    except Exception as error:
        pipe.send(failure("The check failed", error))
    pipe.send(None)
