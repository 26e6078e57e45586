import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Before pylsl loads, here and in every child process: LSL multicasts unless it is told not to.
os.environ["LSLAPICFG"] = str(ROOT / "zserver" / "acquisition" / "loopback.cfg")
# No test changes the power settings of the computer that runs it.
os.environ["WAKEPY_FAKE_SUCCESS"] = "yes"
os.environ["MPLBACKEND"] = "Agg"
# The tests already run side by side, and BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real EEG (cohort/, recordings/, formats/), which is other people's and does not ship."""
    folder = Path(os.environ.get("ZSERVER_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "cohort" / "cohort.csv").is_file():
        pytest.skip("the real recordings are absent; set ZSERVER_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs `zserver` in a new process. It must succeed, or with fails=True fail without a traceback."""

    def run(*arguments, fails=False):
        command = [sys.executable, "-m", "zserver", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=600, cwd=ROOT)
        assert (result.returncode != 0) == fails, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run
