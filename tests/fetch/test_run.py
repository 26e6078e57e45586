"""Whole fetches from the mock, of a few simulated people."""

import json
import os
import shutil
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.openneuro import MockOpenNeuro, write_sets
from zserver.analysis import norm_kinds
from zserver.cli.fetch import fetch
from zserver.errors import ZServerError
from zserver.fetch import plan, summarising, tables
from zserver.fetch.plan import plan_fetch
from zserver.fetch.run import fetch_norms
from zserver.fetch.work import clear_work, holding_work, kept_bytes, work_folder
from zserver.norms.cache import Cache
from zserver.norms.family import member_path, table_for
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.measuring import Measured, Summary
from zserver.norms.screening import Screen
from zserver.norms.summary import summarise
from zserver.norms.table import load_description
from zserver.sessions.named_files import NORMS

SRM = "ds003775"


def srm_file(number):
    return f"sub-{number:03d}_ses-t1_task-resteyesc_eeg.edf"


def recordings_asked(mock):
    return [(name, start) for name, start in mock.requests if name.endswith((".edf", ".set"))]


def test_one_person_of_each_set_gives_a_whole_family(tmp_path, monkeypatch, capfd):
    # Three montages would take three times as long, and the benchmark has them all.
    kinds = [
        (kind if kind.name == "fft" else replace(kind, montages=("average",)), filter)
        for kind, filter in norm_kinds.family_kinds()
    ]
    for module in (summarising, tables):
        monkeypatch.setattr(module, "family_kinds", lambda: kinds)
    ages = {"ds005505": [20, 9], SRM: [20], "ds005385": [20]}
    cells = {("ds005505", "sub-NDAR00000002"): {"p_factor": 1.2}}
    with MockOpenNeuro(write_sets(tmp_path / "sets", ages, cells=cells)) as mock:
        monkeypatch.setenv("ZSERVER_OPENNEURO_URL", mock.url)
        fetch(["all"], tmp_path / "out.npz", data_dir=tmp_path / "data", cache=tmp_path, jobs=1, json=True)
    printed = capfd.readouterr()
    fetched = json.loads(printed.out)
    assert printed.err.index("CC BY-SA 4.0") < printed.err.index("Listing")
    assert (fetched["people"], fetched["left_out"], len(recordings_asked(mock))) == (3, [], 4)
    assert "1 for a p-factor above 0.5" in fetched["notes"][0]
    # Everybody is in the tables, so nothing is kept.
    assert fetched["kept_bytes"] == 0
    assert len(kinds) == 7
    for main in (tmp_path / "out.npz", NORMS.find(tmp_path / "data", fetched["name"])):
        for kind, filter in kinds:
            about = load_description(table_for(main, kind, filter))
            assert about["kind"] == kind.name and about["provenance"]["licence"] == "CC BY-SA 4.0"
            assert all(f"openneuro.{set_id}" in about["provenance"]["credit"] for set_id in ages)
    used = load_description(tmp_path / "out.fft.npz")["provenance"]["recordings"]
    assert {(one["site"], one["eyes"], one["mastoids"]) for one in used} == {
        (SRM, "closed", False),
        *((set_id, eyes, True) for set_id in ("ds005505", "ds005385") for eyes in ("closed", "open")),
    }


@pytest.fixture(scope="module")
def srm_sets(tmp_path_factory):
    return write_sets(tmp_path_factory.mktemp("sets"), {SRM: [30] * 12}, seconds=1)


@pytest.fixture
def srm(srm_sets, tmp_path, monkeypatch):
    """Twelve people, for whom one made-up score stands in for the costly summaries."""
    state = SimpleNamespace(held=[], summarised=[])

    def summarise_one_score(wanted, root):
        assert (root / wanted.path).read_bytes() == (srm_sets / SRM / wanted.path).read_bytes()
        state.held.append(len(os.listdir(root.parent.parent)))
        state.summarised.append(wanted.name)
        rng = np.random.default_rng(int(wanted.person.id[4:]))
        summary = Summary(("abs_power/alpha/Cz",), ("Cz",), summarise(rng.normal(size=(99, 1))))
        return [Measured(Screen([], 30, 10, rng.normal(size=99).tolist()), {"average": summary}, {})] * 2

    def run(people=None, **options):
        return fetch_norms(plan_fetch([SRM], people), tmp_path / "data", cache=tmp_path, jobs=1, **options)

    monkeypatch.setattr("zserver.saving.sync", lambda _: True)
    monkeypatch.setattr(norm_kinds, "KINDS", ["instantaneous"])
    monkeypatch.setattr(norm_kinds, "kind_named", lambda _: INSTANTANEOUS)
    monkeypatch.setattr(summarising, "summarise_recording", summarise_one_score)
    with MockOpenNeuro(srm_sets) as mock:
        monkeypatch.setenv("ZSERVER_OPENNEURO_URL", mock.url)
        state.mock, state.run = mock, run
        yield state


def test_a_larger_sample_reuses_a_smaller_one_and_downloads_stay_bounded(
    srm, srm_sets, tmp_path, monkeypatch
):
    size = next(srm_sets.rglob(srm_file(1))).stat().st_size
    monkeypatch.setattr(plan, "DOWNLOAD_BYTES", 2.5 * size)
    assert (srm.run(10).people, srm.run().people) == (10, 12)
    assert sorted(recordings_asked(srm.mock)) == [(srm_file(n), 0) for n in range(1, 13)]
    assert max(srm.held) == 2 and not list(work_folder(tmp_path).rglob("*.edf*"))
    assert kept_bytes(tmp_path) > 0
    clear_work(tmp_path)
    assert kept_bytes(tmp_path) == 0 and len(list((tmp_path / "data" / "norms").iterdir())) == 4


def test_a_stop_in_the_middle_of_a_file_resumes_there(srm, srm_sets, tmp_path):
    size, stop = next(srm_sets.rglob(srm_file(5))).stat().st_size, threading.Event()
    srm.mock.faults[srm_file(5)] = ["hold"]

    def watch(now):
        if (
            now.stage == "downloading"
            and now.done == 11
            and now.bytes_total - now.bytes_done <= size - size // 2
        ):
            stop.set()

    with pytest.raises(ZServerError) as stopped:
        srm.run(progress=watch, stop=stop)
    assert stopped.value.code == "stopped" and not list(tmp_path.rglob("*.npz"))
    srm.mock.requests.clear()
    assert srm.run().people == 12
    assert srm.mock.requests == [(srm_file(5), size // 2)]


def test_files_that_stay_wrong_are_left_out_and_tried_again_next_time(srm):
    srm.mock.faults |= {srm_file(2): ["corrupt"] * 3, srm_file(3): [500] * 3, srm_file(4): ["corrupt", "cut"]}
    fetched = srm.run()
    assert fetched.people == 10 and sorted(fetched.warnings) == [
        f"{srm_file(2)} is left out: its checksum was wrong 3 times.",
        f"{srm_file(3)} is left out: the server answers with status 500.",
    ]
    assert load_description(fetched.tables[0])["provenance"]["left_out"] == fetched.left_out
    assert srm.run().people == 12 and len(srm.summarised) == 12


def test_no_table_is_built_from_a_remnant(srm, tmp_path):
    def unplug(now):
        srm.mock.down = now.stage == "downloading" and now.done >= 4

    with pytest.raises(ZServerError, match="Check the internet connection") as gone:
        srm.run(progress=unplug)
    assert gone.value.code == "offline"
    srm.mock.down = False
    srm.mock.faults |= {srm_file(n): [404] for n in range(1, 13)}
    with pytest.raises(ZServerError, match="too many to build norms without"):
        srm.run()
    assert not list(tmp_path.rglob("*.npz"))
    srm.mock.faults.clear()
    assert srm.run().people == 12
    assert not set(srm.summarised[:4]) & set(srm.summarised[4:])


def test_what_cannot_work_is_refused_before_any_download(srm, tmp_path, monkeypatch):
    with holding_work(tmp_path), pytest.raises(ZServerError, match="already being fetched"):
        srm.run()
    with pytest.raises(ZServerError, match=r"ends in \.npz"):
        srm.run(out=tmp_path / "recording.edf")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=plan.TABLES_BYTES))
    with pytest.raises(ZServerError, match="Free some space"):
        srm.run()
    assert recordings_asked(srm.mock) == []


def test_an_interrupted_installation_leaves_no_main_table(tmp_path, monkeypatch):
    for kind, filter in norm_kinds.family_kinds():
        for name in ("new", "old"):
            member_path(tmp_path / f"{name}.npz", kind, filter).write_text(name)
    replace_file, seen = os.replace, []

    def watched(source, target):
        seen.append((tmp_path / "old.npz").exists())
        replace_file(source, target)

    monkeypatch.setattr(os, "replace", watched)
    tables.install(tmp_path / "new.npz", tmp_path / "old.npz")
    assert seen == [False] * 7 and {path.read_text() for path in tmp_path.iterdir()} == {"new"}


def test_compact_summaries_keep_their_values(tmp_path):
    rows = np.random.default_rng(0).standard_t(3, (999, 5)) * [1, 0, np.nan, 0.01, 5] + 20
    quantiles, cache = summarise(rows), Cache(tmp_path, compact=True)
    cache.store("key", Measured(Screen([]), {"average": Summary(tuple("abcde"), (), quantiles)}, {}))
    stored, tolerance = cache.quantiles("key", "average"), 1e-3 * np.array([1, 0, 0, 0.01, 5])
    assert np.all((np.abs(stored - quantiles) <= tolerance) == np.isfinite(quantiles))
    assert np.isnan(stored[:, 2]).all()
