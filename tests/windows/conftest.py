import os
import sys
from types import SimpleNamespace

import pytest
import typer.core

from zserver.cli import main


@pytest.fixture
def zserver(monkeypatch, tmp_path):
    """Runs the command in this process as on Windows, in an empty folder, and returns its exit code."""
    monkeypatch.chdir(tmp_path)
    # Only typer is told: pathlib would refuse to work under another system's name.
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(main, "_SHELL_EXPANDS_NOTHING", True)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["zserver", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            main.main()
        return end.value.code

    return run


@pytest.fixture(scope="session")
def short_edf(tmp_path_factory):
    from tests.simulated import write_simulated_edf

    return write_simulated_edf(tmp_path_factory.mktemp("eeg") / "short.edf", 12, 128)
