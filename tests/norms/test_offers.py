"""Which table is offered, and how a family of them is listed, deleted and restored."""

import shlex
import shutil
from dataclasses import replace

import pytest

from tests.families import CHILDREN, FFT, write_family
from zserver.cli.offers import offer_better_norms
from zserver.errors import ZServerError
from zserver.norms.family import table_for
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.offers import better_table, table_in_use
from zserver.norms.select import select_norm
from zserver.sessions.backup import back_up, restore
from zserver.sessions.named_files import NORMS
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

CHILD = Scoring(8, "closed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offers") / "norms"
    write_family(folder / "Children [1].npz")
    write_family(folder / "few.npz", CHILDREN[5:15], [INSTANTANEOUS], family="few")
    write_family(folder / "midline.npz", CHILDREN * 2, [INSTANTANEOUS], ("Cz", "Pz"), family="midline")
    (folder / "damaged.npz").write_bytes((folder / "few.npz").read_bytes()[:5000])
    return folder


def offered(folder, scoring, **given):
    offer = better_table(scoring, NORMS.shared(folder.parent), **given)
    return offer and offer.path.stem


@pytest.mark.parametrize("kind", [INSTANTANEOUS, FFT], ids=lambda kind: kind.name)
def test_the_offer_is_what_scoring_with_it_gives(folder, kind):
    assert table_in_use(CHILD, kind.name).refused
    offer = better_table(CHILD, NORMS.shared(folder.parent), kind.name)
    taken = replace(CHILD, norms=offer.path)
    assert offer.coverage[:2] == select_norm(taken, SITES, kind).coverage[:2] == ("measured", 22)
    assert offered(folder, taken, kind=kind.name) is None


def test_the_most_people_win_but_no_channel_is_given_up(folder):
    few = replace(CHILD, norms=folder / "few.npz")
    assert offered(folder, few) == offered(folder, few, channels=["Cz", "O1"]) == "Children [1]"
    assert offered(folder, few, channels=["Cz"]) == "midline"
    assert offered(folder, few, channels=["AF7"]) is None


def test_the_status_counts_before_the_people(folder, tmp_path):
    # All of these many are near 8, and all are younger.
    younger = write_family(tmp_path / "younger.npz", (6.95,) * 40, [INSTANTANEOUS])
    offer = better_table(replace(CHILD, norms=younger, extrapolate=True), [younger, folder / "few.npz"])
    assert (offer.path.stem, offer.coverage[:2]) == ("few", ("thin", 10))


@pytest.mark.parametrize(
    "other",
    [
        {"age": 20},
        {"age": 12},
        {"age": None},
        {"eyes": "open"},
        {"montage": "average"},
        {"filter": "low-delay"},
    ],
)
def test_a_table_that_would_not_serve_is_not_offered(folder, other):
    assert offered(folder, replace(CHILD, **other)) is None


def test_the_command_line_names_the_table_and_the_flag_in_one_line(folder, capsys):
    offer_better_norms(Scoring(20, "closed"), data_dir=folder.parent)
    offer_better_norms(CHILD, kind="fft", data_dir=folder.parent)
    (line,) = capsys.readouterr().err.splitlines()
    assert "Measured in 22 people" in line
    assert shlex.split(line)[-2:] == ["--norms", str(folder / "Children [1].npz")]
    offer_better_norms(CHILD, CHILD, Scoring(20, "closed"), data_dir=folder.parent)
    assert "2 of the 3 recordings" in capsys.readouterr().err


def names(data_dir):
    return [one["name"] for one in NORMS.contents(data_dir)]


def test_a_family_is_listed_and_deleted_as_one_but_a_namesake_is_not_part_of_it(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "norms")
    shutil.copy(folder / "few.npz", tmp_path / "norms" / "Children [1].old.npz")
    assert names(tmp_path) == ["Children [1]", "Children [1].old", "damaged", "few", "midline"]
    with pytest.raises(ZServerError, match="is taken"):
        NORMS.new_path(tmp_path, "Children [1].fft", None)
    NORMS.delete(NORMS.find(tmp_path, "Children [1]"))
    assert [path.name for path in (tmp_path / "norms").glob("Children*")] == ["Children [1].old.npz"]


def test_a_restored_family_stays_together_under_a_new_name(folder, tmp_path):
    source, target = Store(tmp_path / "source"), Store(tmp_path / "target")
    shutil.copytree(folder, source.folder / "norms", ignore=shutil.ignore_patterns("[dfm]*"))
    back_up(source, tmp_path / "backup.zip")
    (target.folder / "norms").mkdir()
    shutil.copy(folder / "few.npz", target.folder / "norms" / "Children [1].npz")

    assert restore(target, tmp_path / "backup.zip")["added"] == {"norms": 1}
    member = table_for(NORMS.find(target.folder, "Children [1] (2)"), FFT, "butterworth")
    member.unlink()
    assert restore(target, tmp_path / "backup.zip")["skipped"] == {"norms": 1}
    assert member.read_bytes() == (folder / "Children [1].fft.npz").read_bytes()
    assert names(target.folder) == ["Children [1]", "Children [1] (2)"]
