"""Choosing a norm: coverage, refusals, the age curves and the file."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import orjson
import pytest

from zserver.errors import ZServerError
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.select import select_norm, shipped_table
from zserver.norms.table import load_table
from zserver.scores import surface_scores
from zserver.settings import FILTERS, MONTAGES, Scoring
from zserver.sites import SITES

VERSION_1 = Path(__file__).parent / "simulated-v1.npz"


@pytest.mark.parametrize(
    ("age", "eyes", "montage", "status"),
    [
        (19, "closed", "linked-ears", "measured"),
        (26, "closed", "linked-ears", "thin"),
        (21, "open", "linked-ears", "thin"),
        (40, "closed", "average", "extrapolated"),
        (68, "closed", "average", "measured"),
        (68, "closed", "linked-ears", "extrapolated"),
        (90, "closed", "average", "extrapolated"),
    ],
)
def test_coverage_tells_how_well_an_age_is_measured(age, eyes, montage, status):
    assert select_norm(Scoring(age, eyes, montage), SITES).describe()["coverage"]["status"] == status


@pytest.mark.parametrize("filter", FILTERS)
def test_the_shipped_tables_give_every_score_a_rising_z(filter):
    ids = surface_scores(SITES).ids
    for montage in MONTAGES:
        for scoring in (
            Scoring(45, "closed", montage, filter),
            Scoring(5, "open", montage, filter, None, True),
        ):
            zmap = select_norm(scoring, SITES).zmap_for(ids)
            assert (
                np.diff(zmap(zmap.centre + np.linspace(-1.5, 1.5, 61)[:, None] / zmap.gain), axis=0) > 0
            ).all()


def test_children_need_extrapolate_and_infants_are_refused():
    for age in (5, 15.9):
        with pytest.raises(ZServerError, match=r"personal baseline.*`norms`.*`extrapolate`"):
            select_norm(Scoring(age, "closed"), SITES)
        assert select_norm(Scoring(age, "closed", extrapolate=True), SITES).coverage.status == "extrapolated"
    with pytest.raises(ZServerError, match="nothing is extrapolated under 5"):
        select_norm(Scoring(4.9, "closed", extrapolate=True), SITES)


def test_a_table_with_children_needs_no_extrapolate(table):
    assert select_norm(Scoring(8, "closed", norms=table), SITES).coverage.status == "thin"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"eyes": "open"}, "no norms for eyes open"),
        ({"montage": "average"}, "it has: eyes closed, linked-ears"),
        ({"filter": "low-delay"}, "made with the butterworth filter"),
        ({"age": None}, "Give `age`"),
    ],
)
def test_what_a_table_lacks_is_never_substituted(table, change, message):
    with pytest.raises(ZServerError, match=message):
        select_norm(replace(Scoring(30, "closed", norms=table), **change), SITES)


def test_a_table_of_another_kind_engine_or_cap_is_refused(table):
    scoring = Scoring(30, "closed", norms=table)
    with pytest.raises(ZServerError, match="cannot be mixed"):
        select_norm(scoring, SITES, replace(INSTANTANEOUS, name="fft"))
    with pytest.raises(ZServerError, match="Make it again"):
        select_norm(scoring, SITES, replace(INSTANTANEOUS, version="0"))
    with pytest.raises(ZServerError, match="has none of them"):
        select_norm(scoring, ["O1"])


def test_a_swapped_pair_mirrors_asymmetry_and_keeps_coherence():
    norm, links = select_norm(Scoring(20, "closed"), SITES), np.linspace(-9, 9, 30)[:, None]
    usual = norm.zmap_for(["asymmetry/alpha/Fz-O1", "coherence/alpha/Fz-O1"])
    swapped = norm.zmap_for(["asymmetry/alpha/O1-Fz", "coherence/alpha/O1-Fz"])
    np.testing.assert_allclose(swapped(links * [-1, 1]), usual(links) * [-1, 1], atol=1e-5)


def test_beyond_the_cohort_power_follows_the_published_curves(data):
    with (data / "cohort" / "age-trend.csv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["eyes"], row["reference"]) == ("closed", "linked-ears")
        ]

    def change(band, site):
        curve = np.array([(float(row["age"]), float(row[site])) for row in rows if row["band"] == band])
        return np.diff(np.interp([13, 7], *curve.T))[0]

    expected = {
        "abs_power/theta/Cz": change("theta", "Cz"),
        "ratio/theta:beta/Fz": change("theta", "Fz") - change("beta", "Fz"),
        "asymmetry/delta/Fz-O1": (change("delta", "Fz") - change("delta", "O1")) / 2,
        "abs_power/high_beta/Cz": 0,
        "coherence/theta/C3-C4": 0,
    }
    ids = [*expected, "rel_power/theta/Cz", "rel_power/beta/Cz"]
    old, young = (
        select_norm(Scoring(age, "closed", extrapolate=True), SITES).zmap_for(ids) for age in (13, 7)
    )
    *moved, theta_share, beta_share = young.centre - old.centre
    np.testing.assert_allclose(moved, list(expected.values()), atol=0.005)
    assert theta_share > 0 > beta_share


def test_a_version_1_table_still_reads_the_same():
    kind = replace(INSTANTANEOUS, version=load_table(VERSION_1).kind_version)
    norm = select_norm(Scoring(30, "closed", norms=VERSION_1), SITES, kind)
    z = norm.zmap_for(["abs_power/alpha/C3", "phase/theta/C3-C4"])(np.array([1.0, 1.0]))
    np.testing.assert_allclose(z, [0.6164, 0.7632], atol=1e-3)


def rewritten(path, description=None, **arrays):
    with np.load(VERSION_1) as original:
        about = orjson.dumps(orjson.loads(original["description"].tobytes()) | (description or {}))
        np.savez(path, **{**original, "description": np.frombuffer(about, np.uint8), **arrays})
    return path


def test_a_newer_table_is_refused_by_name(tmp_path):
    with pytest.raises(ZServerError, match=r"version 5.*Upgrade"):
        load_table(rewritten(tmp_path / "new.npz", {"version": 5}))


def test_damaged_and_pickled_files_are_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes(VERSION_1.read_bytes()[:3000])
    (tmp_path / "empty.npz").touch()
    rewritten(tmp_path / "pickle.npz", **{"0.gain": np.array([{}])})
    rewritten(tmp_path / "shape.npz", **{"0.gain": np.ones(3)})
    for path in tmp_path.iterdir():
        with pytest.raises(ZServerError, match="not a norm table, or is damaged"):
            load_table(path)


def test_the_shipped_table_names_its_recordings_and_no_folder():
    provenance = load_table(shipped_table()).provenance
    assert len(provenance["recordings"]) + len(provenance["left_out"]) == 76
    assert not any(set("/\\") & set(item["file"]) for item in provenance["recordings"])
