import pytest

from benchmarks.lifespan import write_bids
from zserver.norms.build import build_table
from zserver.norms.cohort import CohortOptions, read_cohort
from zserver.norms.gather import BuildOptions, gather
from zserver.norms.table import save_table


@pytest.fixture(scope="session")
def bids(tmp_path_factory):
    """A simulated lifespan cohort on two channels."""
    return write_bids(tmp_path_factory.mktemp("bids"), 30, ("C3", "C4"))


@pytest.fixture(scope="session")
def members(bids):
    return read_cohort(bids, CohortOptions({"rest": "closed"}))


@pytest.fixture(scope="session")
def gathered(members, tmp_path_factory):
    return gather(members, BuildOptions(cache=tmp_path_factory.mktemp("cache"), jobs=1))


@pytest.fixture(scope="session")
def table(gathered, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "simulated.npz"
    save_table(build_table(gathered, None, "simulated"), path)
    return path
