"""What is stated before going online, and who is taken."""

import json
import math
from collections import Counter

import pytest

from zserver.cli.fetch import fetch
from zserver.errors import ZServerError
from zserver.fetch.catalogue import MAX_P_FACTOR, SETS
from zserver.fetch.openneuro import RemoteFile
from zserver.fetch.plan import DOWNLOAD_BYTES, plan_fetch
from zserver.fetch.sample import AGE_STEP, Person, in_sample_order, why_not_taken
from zserver.fetch.selection import Listing
from zserver.norms.site_gains import PersonLevel, fit_site_gains
from zserver.textfiles import read_table

EVERYBODY = [Person(one.id, str(n), age) for one in SETS.values() for n, age in enumerate(one.ages)]


def test_the_list_needs_no_network(capfd):
    fetch(show_list=True, json=True)
    sets = json.loads(capfd.readouterr().out)
    assert {one["id"]: one["people"] for one in sets} == {"ds005385": 608, "ds003775": 111, "ds005505": 136}
    assert 48e9 < sum(one["bytes"] for one in sets) < 49e9


def test_a_terminal_is_told_size_and_licence_and_may_decline(capfd, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("typer.confirm", lambda *_, **__: False)
    with pytest.raises(ZServerError, match="Nothing was downloaded"):
        fetch(["ds005505"], data_dir=tmp_path, cache=tmp_path)
    said = capfd.readouterr().err
    assert "10.9 GB" in said and "CC BY-SA 4.0" in said and not list(tmp_path.iterdir())


def test_only_the_childrens_set_binds_the_tables():
    assert plan_fetch(["ds003775", "ds005385"]).licence == "CC0"
    assert plan_fetch(["all"], 120).licence == "CC BY-SA 4.0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([],), "Name the sets"), ((["ds1"],), "ds005385"), ((["all"], 29), "30 or more")],
)
def test_a_bad_choice_is_refused(arguments, message):
    with pytest.raises(ZServerError, match=message):
        plan_fetch(*arguments)


def test_a_sample_is_even_in_ln_age_whatever_the_order_of_the_list():
    order = in_sample_order(EVERYBODY)
    assert order == in_sample_order(EVERYBODY[::-1]) and sorted(order) == sorted(EVERYBODY)
    steps = Counter(math.log(one.age) // AGE_STEP for one in order[:130])
    assert len(steps) == 14 and min(steps.values()) >= 8 and max(steps.values()) <= 16


def test_the_smallest_sample_still_links_the_sites():
    levels = [
        PersonLevel(one.set_id + one.id, one.age, one.set_id, 0, 0.0) for one in in_sample_order(EVERYBODY)
    ]
    assert [sorted(sites) for sites in fit_site_gains(levels[:30]).linked] == [sorted(SETS)]


@pytest.mark.parametrize(
    ("cells", "taken"),
    [
        ({"p_factor": "n/a", "late_ses1": "0"}, True),
        ({"p_factor": "0.5"}, True),
        ({"p_factor": "0.51"}, False),
        ({"late_ses1": "3"}, False),
        ({"restingstate": "caution"}, False),
        ({"commercial_use": "No"}, False),
        ({"age": "n/a"}, False),
    ],
)
def test_who_is_taken(cells, taken):
    assert (why_not_taken({"age": "9.5"} | cells, MAX_P_FACTOR) is None) == taken


@pytest.mark.parametrize("public_set", SETS.values(), ids=SETS)
def test_the_catalogue_and_the_choice_of_files_match_the_published_metadata(data, public_set):
    root = data / "open-sets" / public_set.id
    sizes = {row["path"]: int(row["bytes"]) for row in read_table(root / "recordings.tsv", ("path",))}
    rows = read_table(root / "participants.tsv", ("age",))
    about = json.loads((root / "dataset_description.json").read_text(encoding="utf-8"))
    assert public_set.ages == sorted(int(float(row["age"])) for row in rows)
    assert public_set.bytes == sum(sizes.values()) and 2 * max(sizes.values()) < DOWNLOAD_BYTES
    assert about["DatasetDOI"] == "doi:" + public_set.describe()["doi"]
    assert about["License"].replace("CC-", "CC ") == public_set.licence

    small = [path.relative_to(root).as_posix() for path in root.rglob("*.*")]
    listing = Listing(public_set, {path: RemoteFile(path, "", 0, "") for path in (*small, *sizes)})
    assert len(listing.people(root, MAX_P_FACTOR)[0]) == public_set.usable
    wanted = [one for row in rows for one in listing.wanted(Person(public_set.id, row["participant_id"], 1))]
    sidecars = {path for path in small if "task-" in path}
    assert {file.path for one in wanted for file in one.files} == sizes.keys() | sidecars
