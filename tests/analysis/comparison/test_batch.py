import json
import shutil

import numpy as np
import pytest

from zserver.analysis.comparison import files
from zserver.analysis.comparison.batch import Entry, Method, analysis_of, list_entries, run_batch
from zserver.analysis.comparison.compare import compare
from zserver.errors import ZServerError
from zserver.settings import Scoring


@pytest.fixture(scope="module")
def folders(data, tmp_path_factory):
    root = tmp_path_factory.mktemp("folders")
    for eyes in ("closed", "open"):
        (root / eyes).mkdir()
        for person in ("01", "02", "03"):
            shutil.copyfile(data / "cohort" / f"mumtaz-{person}_{eyes}.edf", root / eyes / f"{person}.edf")
    (root / "closed" / "broken.edf").write_bytes(b"not EEG")
    return root


def test_batch_reports_a_bad_file_and_its_group_can_be_compared(folders, cli, tmp_path):
    group, page = tmp_path / "closed.npz", tmp_path / "page.html"
    made = json.loads(cli("batch", folders / "closed", "--out", group, "--jobs", 1, "--json").stdout)
    assert [one["file"] for one in made["failed"]] == ["broken.edf"] and len(made["people"]) == 3
    assert len(list((tmp_path / "closed-recordings").iterdir())) == 3

    result = cli(
        "compare",
        group,
        folders / "open",
        "--test",
        "paired",
        "--select",
        "*/alpha/O*",
        "--out",
        page,
        "--json",
    )
    score = json.loads(result.stdout)["scores"]["abs_power/alpha/O1"]
    assert score["difference"] > 0 and score["df"] == 2 and score["p"] <= score["p_corrected"]
    assert "broken.edf is left out" in page.read_text(encoding="utf-8")
    assert "abs_power/alpha/O1\t" in page.with_suffix(".tsv").read_text(encoding="utf-8")


def test_a_dask_cluster_gives_the_same_group(folders):
    distributed = pytest.importorskip("distributed")
    entries = list_entries(folders / "closed", Method())
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        remote = run_batch("g", entries, scheduler=cluster.scheduler_address)
    local = run_batch("g", entries, jobs=1)
    np.testing.assert_array_equal(remote.group.cross, local.group.cross)
    assert remote.failed == local.failed


def test_an_analysis_file_is_read_back_whole_and_a_damaged_or_newer_one_is_refused(
    data, tmp_path, monkeypatch
):
    made, path = (
        analysis_of(Entry(data / "cohort" / "eegmat-31_closed.edf", "", Method())),
        tmp_path / "a.npz",
    )
    files.save_analysis(made, path)
    np.testing.assert_equal(vars(files.load_analysis(path)), vars(made))

    monkeypatch.setattr(files, "FORMAT_VERSION", 0)
    with pytest.raises(ZServerError, match="Upgrade"):
        files.load_analysis(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ZServerError, match="damaged"):
        files.load_analysis(path)


def test_a_folder_gives_its_fif_files(tmp_path):
    (tmp_path / "rest.fif").touch()
    assert [entry.person for entry in list_entries(tmp_path, Method())] == ["rest"]


def test_mixed_eyes_and_references_are_warned_of_until_the_montage_removes_them(folders, tmp_path):
    cohort = tmp_path / "cohort.csv"
    rows = [
        f"{folders}/{eyes}/0{n}.edf,{eyes},{ref}"
        for eyes, ref in (("closed", "linked-ears"), ("open", "Cz"))
        for n in (1, 2)
    ]
    cohort.write_text("\n".join(["file,eyes,reference", *rows]), encoding="utf-8")

    def group(montage=None, **where):
        return run_batch("g", list_entries(cohort, Method(Scoring(montage=montage)), where), jobs=1).group

    references, eyes = group().warnings[:2]
    assert "different references" in references and "`eyes`" in eyes
    files.save_analysis(group(eyes="open"), tmp_path / "open.npz")
    assert compare(group(eyes="closed"), files.load_analysis(tmp_path / "open.npz")).warnings[0] == references
    assert references not in group("average").warnings


def test_a_bids_folder_without_recordings_is_refused(tmp_path):
    (tmp_path / "participants.tsv").touch()
    (tmp_path / "sub-01").mkdir()
    with pytest.raises(ZServerError, match="BIDS"):
        list_entries(tmp_path, Method())
