"""The checks in their own processes, as the command and the route run them."""

import asyncio
import functools
import json
import os
import time
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from tests.live import free_port
from zserver.acquisition import discovery
from zserver.cli.main import app
from zserver.doctor import run
from zserver.doctor.findings import Finding
from zserver.doctor.run import Check, run_check
from zserver.server import doctor_routes


def test_a_check_that_hangs_or_crashes_is_a_finding():
    ((_, hung),) = run_check(Check("Slow", functools.partial(time.sleep, 600), patience_s=0.1))
    ((_, crashed),) = run_check(Check("Fragile", functools.partial(os._exit, 9)))
    assert (hung.status, hung.text) == ("problem", "The check took over 0.1 s.")
    assert (crashed.status, crashed.text) == ("problem", "The check crashed (exit code 9).")


def test_the_doctor_works_on_a_windows_without_the_runtime(tmp_path, monkeypatch, capfd):
    home = tmp_path / "lovelace"
    home.mkdir()
    for library in ("pylsl", "numba", "brainflow"):
        noise = f"import os; os.write(2, {bytes(home)!r})\n"
        (home / f"{library}.py").write_text(noise + f"raise ImportError('DLL load failed: ' + {str(home)!r})")
    monkeypatch.syspath_prepend(home)
    out = tmp_path / "report.txt"
    words = ["doctor", "--json", "--out", out, "--data-dir", home / "data", "--port", free_port()]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    answer = json.loads(result.stdout)
    problems = {one["check"]: one["remedy"] for one in answer["findings"] if one["status"] == "problem"}
    assert result.exit_code == 1 and {"LSL", "Speed"} <= problems.keys()
    assert "Visual C++" in problems["LSL"] and "Visual C++" in problems["Speed"]
    assert len({one["check"] for one in answer["findings"]}) == 9
    assert out.read_text(encoding="utf-8") == answer["report"]
    assert "lovelace" not in result.stdout + capfd.readouterr().err and not (home / "data").exists()


def test_warnings_alone_are_no_failure(monkeypatch):
    monkeypatch.setattr(run, "run_check", lambda check: [(check.title, Finding("warning", "Hm.", "Wait."))])
    result = CliRunner().invoke(app, ["doctor"])
    assert result.exit_code == 0 and "0 problems and 9 warnings" in result.stdout


def console(status):
    """A request to a server that is idle but for this status, and its live loop."""
    idle = {"session": None, "baseline": None, "assessments": [], "stream": None}
    request = SimpleNamespace(app=SimpleNamespace(state=SimpleNamespace()), scope={"server": ("", 1)})
    return request, SimpleNamespace(status=lambda: idle | status)


@pytest.mark.parametrize(
    ("stream", "verdict"),
    [(None, "warning"), ({"board": None}, "warning"), ({"board": {"name": "cyton"}}, "ok")],
)
def test_no_stream_is_missed_while_a_board_is_read(stream, verdict, monkeypatch, tmp_path):
    def only_streams(check):
        return [(check.title, one) for one in check.run()] if check.title == "Streams" else []

    monkeypatch.setattr(run, "run_check", only_streams)
    monkeypatch.setattr(discovery, "list_streams", lambda wait_s: [])
    answer = asyncio.run(doctor_routes.run_check_up(*console({"stream": stream}), tmp_path))
    assert [one["status"] for one in answer["findings"]] == [verdict]


@pytest.mark.parametrize(
    ("status", "speed"),
    [
        ({"session": {"phase": "round"}}, "Not measured"),
        ({"assessments": [{"state": "recording"}]}, "Not measured"),
        ({"session": {"phase": "finished"}, "baseline": {"state": "done"}}, "Measured"),
    ],
)
def test_the_console_runs_one_check_up_and_spares_a_recording(status, speed, monkeypatch, tmp_path):
    monkeypatch.setattr(run, "run_check", lambda check: [(check.title, Finding("ok", "Measured."))])
    request, live = console(status)

    async def ask_twice():
        return await asyncio.gather(*(doctor_routes.run_check_up(request, live, tmp_path) for _ in range(2)))

    first, second = asyncio.run(ask_twice())
    assert first is second and first["findings"][-1]["text"].startswith(speed)
