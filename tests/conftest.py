import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from xdist.scheduler import LoadScopeScheduling

from zserver.live.worker import give_way

ROOT = Path(__file__).parent.parent
#: Real EEG (cohort/, recordings/, formats/), which is other people's and does not ship.
DATA = Path(os.environ.get("ZSERVER_TEST_DATA", ROOT.parent / "shared"))
HAS_DATA = (DATA / "cohort" / "cohort.csv").is_file()

# Before pylsl loads, here and in every child process: LSL multicasts unless it is told not to.
os.environ["LSLAPICFG"] = str(ROOT / "zserver" / "acquisition" / "loopback.cfg")
# No test changes the power settings of the computer that runs it.
os.environ["WAKEPY_FAKE_SUCCESS"] = "yes"
# No test reaches the real OpenNeuro. Nothing listens here, and a test with a mock gives its own address.
os.environ["ZSERVER_OPENNEURO_URL"] = "http://127.0.0.1:9"
os.environ["MPLBACKEND"] = "Agg"
# The tests already run side by side, and BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# glibc keeps the memory of large arrays for the next ones and does not fetch it anew each time.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**28))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if not HAS_DATA:
        pytest.skip("the real recordings are absent; set ZSERVER_TEST_DATA to their folder")
    return DATA


@pytest.fixture(scope="session", params=["real", "simulated"])
def resting_uv(request):
    """A minute of clean EEG with closed eyes, (samples, 19 sites) at 128 Hz. The test runs on each kind."""
    from tests.simulated import simulated_uv
    from zserver.acquisition.files import open_recording

    if request.param == "simulated":
        samples_uv = simulated_uv(60, 128)
    else:
        path = request.getfixturevalue("data") / "cohort" / "eegmat-01_closed.edf"
        samples_uv = open_recording(path).read()[: 60 * 128]
    samples_uv.flags.writeable = False
    return samples_uv


@pytest.fixture(scope="session")
def simulated_edf(tmp_path_factory):
    """Two minutes of simulated EEG with closed eyes, at 500 Hz."""
    from tests.simulated import write_simulated_edf

    return write_simulated_edf(tmp_path_factory.mktemp("eeg") / "simulated.edf", 120, 500)


@pytest.fixture(scope="session")
def resting_edf(request):
    """The same, but real if the recordings are present. It is for tests that are too slow to run twice."""
    real = DATA / "recordings" / "eegmat-01_closed_500hz.edf"
    return real if HAS_DATA else request.getfixturevalue("simulated_edf")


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


#: Tests that run in real time, each in the first lane that names it. A lane has a worker to itself.
LANES = {
    "server": ("browser/test_course", "server/"),
    "streams": (
        "browser/test_boards",
        "clients/",
        "acquisition/test_connectors",
        "acquisition/test_counters",
        "acquisition/test_faults",
        "acquisition/test_inlet",
        "live_loop/test_boards",
        "live_loop/test_outages",
        "sessions/test_crash",
    ),
    "browser": ("browser/",),
}


def lane_of(nodeid):
    """None for a test that only computes."""
    path = nodeid.removeprefix("tests/")
    if path.startswith("server/test_assessments"):
        return None
    return next((lane for lane, paths in LANES.items() if path.startswith(paths)), None)


class Lanes(LoadScopeScheduling):
    """Tests in real time mostly wait. The others go file by file to whichever worker is free."""

    def _split_scope(self, nodeid):
        return lane_of(nodeid) or nodeid.partition("::")[0]

    def _assign_work_unit(self, node):
        # The longest file that only computes must not be left to the end either.
        for scope in ("tests/bench/test_contingency.py", *LANES):
            if scope in self.workqueue:
                self.workqueue.move_to_end(scope, last=False)
        super()._assign_work_unit(node)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    if (config.getoption("numprocesses") or 0) < len(LANES):
        return None
    # The engine is compiled once, and not by each lane while its first stream is running.
    subprocess.run([sys.executable, "-m", "zserver.warm_up"], check=True, cwd=ROOT)
    return Lanes(config, log)


def pytest_runtest_setup(item):
    """Computing gets the processor time that the lanes leave. Its worker never goes back to a lane."""
    if int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0)) >= len(LANES) and not lane_of(item.nodeid):
        give_way()


def pytest_collection_finish():
    # Otherwise every full garbage collection walks through all the modules that the tests import.
    gc.freeze()
