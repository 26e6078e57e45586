"""Sites' gains, borrowing, spread and removed levels, on simulated summaries whose truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.lifespan import true_ln_power
from zserver.bands import MAIN_BANDS
from zserver.errors import ZServerError
from zserver.norms.build import build_table
from zserver.norms.family import member_path
from zserver.norms.fitting import Sample
from zserver.norms.gather import BuildOptions, Gathered, Pool
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.screening import Screen, faults_in_company
from zserver.norms.select import select_norm, shipped_table
from zserver.norms.table import load_table, save_table
from zserver.norms.trend import read_trend
from zserver.norms.validation import cross_validate
from zserver.scores import surface_scores
from zserver.settings import Scoring
from zserver.sites import SITES

CHANNELS = ("C3", "C4", "O1", "O2")
POWER = tuple(f"abs_power/{band.name}/{site}" for band in MAIN_BANDS for site in CHANNELS)
IDS = (*POWER, "coherence/alpha/C3-C4")
#: One row a person, as FFT scores have.
KIND = replace(INSTANTANEOUS, name="simulated", instantaneous=False)
LEVEL_SD, OWN_SD = 0.3, 0.2
#: Built from `three_sites(60)`.
VERSION_4 = Path(__file__).parent / "simulated-v4.npz"
FOLDER = Path(__file__).parent


def links(ln_power, rng=None):
    """(1, scores) of a typical person, or of a random one."""
    row = np.array([ln_power] * len(POWER) + [0.0])
    if rng is not None:
        row += rng.normal(0, OWN_SD, len(IDS))
        row[: len(POWER)] += rng.normal(0, LEVEL_SD)
    return row[None].astype(np.float32)


def site(name, ages, gain=1, curve=true_ln_power, seed=0):
    rng = np.random.default_rng([seed, *name.encode()])
    rows = [links(curve(age) + 2 * np.log(gain), rng) for age in ages]
    return [Sample(f"{name}{n}", float(age), name, rows[n].copy) for n, age in enumerate(ages)]


def cohort(closed, opened=(), calibrated=()):
    given = (("closed", closed), ("open", opened))
    pools = [Pool(eyes, "linked-ears", CHANNELS, IDS, list(samples)) for eyes, samples in given if samples]
    recordings = [
        {
            "file": s.person,
            "person": s.person,
            "age": s.age,
            "site": s.site,
            "calibrated": s.site in calibrated,
        }
        for s in closed
    ]
    return Gathered(BuildOptions(KIND), pools, recordings, [], [])


def built(gathered, path, trend=None):
    save_table(build_table(gathered, trend, "simulated"), path)
    return path


def norm_of(table, age, eyes="closed", channels=CHANNELS, **more):
    return select_norm(Scoring(age, eyes, norms=table, **more), channels, KIND)


def gains_of(table):
    return {row["site"]: row["gain"] for row in load_table(table).provenance["site_gains"]}


def three_sites(people):
    return [
        *site("children", np.geomspace(5, 24, people).round(1), 2),
        *site("adults", np.linspace(20, 70, people).round(), 0.5),
        *site("wide", np.linspace(17, 71, people).round(), 1),
    ]


def test_an_age_curve_is_recovered_from_three_sites_whose_gains_differ(tmp_path):
    table = built(cohort(three_sites(400)), tmp_path / "t.npz")
    assert gains_of(table) == pytest.approx({"children": 2, "adults": 0.5, "wide": 1}, rel=0.05)
    for age in (6, 9, 15, 20, 30, 50, 65):
        assert norm_of(table, age).fit.centre[: len(POWER)].mean() == pytest.approx(
            true_ln_power(age), abs=0.1
        )
    # The gains are not counted as differences between people either.
    sd = 1 / norm_of(table, 22).zmap_for(POWER)(links(true_ln_power(22) + 1)[:, :-1]).mean()
    assert sd == pytest.approx(np.hypot(LEVEL_SD, OWN_SD), rel=0.15)


def test_the_stated_error_of_a_gain_is_its_real_one():
    errors = []
    for seed in range(40):
        young = site("a", np.geomspace(6, 22, 30), 2, seed=seed)
        samples = [*young, *site("b", np.linspace(20, 60, 30), seed=seed)]
        table = build_table(cohort(samples, calibrated=["b"]), None, "simulated")
        found = table.provenance["site_gains"][0]
        errors.append(np.log(found["gain"] / 2) / found["relative_error"])
    assert abs(np.mean(errors)) < 0.6 and 0.7 < np.std(errors) < 1.4


def test_sites_whose_ages_do_not_meet_keep_their_gains_and_the_table_says_so(tmp_path):
    samples = [*site("young", np.linspace(18, 26, 20)), *site("old", np.linspace(57, 78, 20), 2)]
    table = built(cohort(samples), tmp_path / "t.npz")
    assert gains_of(table) == {"young": None, "old": None}
    assert "cannot be told apart" in load_table(table).provenance["notes"][-1]


def test_scale_is_screened_within_each_site():
    rng, scales_uv = np.random.default_rng(0), [4] * 6 + [40] * 3 + [4]
    screens = [Screen([], 60, scale, rng.random(100).tolist()) for scale in scales_uv]
    faults = faults_in_company([""] * 10, screens, ["a"] * 6 + ["b"] * 4)
    assert [bool(own) for own in faults] == [False] * 9 + [True]


def flat_curves(folder, spread=1.0):
    """No change of mean with age, 1 less ln power with eyes open, and this ratio of SDs at 80 to 20."""
    bands, sites = [band.name for band in MAIN_BANDS[:4]], ",".join(SITES)
    for name, lead, values in (
        ("age-trend", "open,", (0, 0)), ("age-spread", "closed,", (1, spread)), ("eyes-effect", "", (-1, -1))
    ):  # fmt: skip
        rows = [
            f"{lead}linked-ears,{band},{age}" + f",{value}" * len(SITES)
            for band in bands
            for age, value in zip((20, 80), values, strict=True)
        ]
        header = f"{'eyes,' * bool(lead)}reference,band,age,{sites}"
        (folder / f"{name}.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_trend(folder, None)


def test_a_small_eyes_open_sample_is_nearer_the_truth_for_borrowing(tmp_path):
    trend, errors = flat_curves(tmp_path), {True: [], False: []}
    for seed in range(30):
        closed = site("c", [20] * 40, curve=lambda _: 1, seed=seed)
        opened = [s._replace(site="c") for s in site("o", [20] * 6, curve=lambda _: 0, seed=seed)]
        for borrows, found in errors.items():
            table = build_table(cohort(closed, opened), trend if borrows else None, "simulated")
            fit = table.groups[1].fits[0]
            found.append(
                [fit.centre[0], np.log(np.sqrt(fit.between[0]) / fit.gain[0] / np.hypot(LEVEL_SD, OWN_SD))]
            )
    with_it, without = (np.sqrt(np.mean(np.square(errors[borrows]), axis=0)) for borrows in (True, False))
    assert (with_it < 0.85 * without).all()
    table = built(cohort(closed, opened), tmp_path / "t.npz", trend)
    assert "eyes closed" in norm_of(table, 20, "open").coverage.text
    assert "eyes closed" not in norm_of(table, 20).coverage.text


def test_the_only_site_with_eyes_open_is_validated_against_the_others_eyes_closed(tmp_path):
    closed, opened = site("c", [20] * 200, curve=lambda _: 1), site("o", [20] * 200, curve=lambda _: 0)
    trial = cross_validate(cohort(closed, opened), flat_curves(tmp_path), folds=2)[-1]
    assert (trial.eyes, trial.held_out, trial.modelled_from) == ("open", "o", ("the eyes-closed norms",))
    alpha = [column for column, score_id in enumerate(POWER) if "/alpha/" in score_id]
    lent, own = (np.concatenate([one.load() for one in some])[:, alpha] for some in (closed, opened))
    expected = np.mean((own - (lent.mean(axis=0) - 1)) / lent.std(axis=0))
    assert trial.figures("abs_power/alpha").mean == pytest.approx(expected, abs=0.02)
    # No effect is published for high beta, and the trial shows what that costs.
    assert trial.figures("abs_power/high_beta").mean < -2


@pytest.mark.parametrize(("published", "followed"), [(1.44, 1.2), (0.5, 1)])
def test_the_spread_of_power_widens_with_age_and_never_narrows(tmp_path, published, followed):
    table = built(cohort(site("c", [20] * 40)), tmp_path / "t.npz", flat_curves(tmp_path, published))
    ratios = norm_of(table, 80).fit.sd() / norm_of(table, 20).fit.sd()
    assert ratios[0] == pytest.approx(followed, abs=0.005) and ratios[-1] == 1


@pytest.mark.parametrize("channels", [CHANNELS, ("O1",)])
def test_with_the_level_removed_only_each_scores_own_spread_is_left(tmp_path, channels):
    table = built(cohort(site("c", [30] * 1000)), tmp_path / "t.npz")
    norm, plain = (norm_of(table, 30, channels=channels, remove_gain=on) for on in (True, False))
    assert len(norm.level.ids) == 5 * len(channels) and norm.meaning != plain.meaning
    np.testing.assert_allclose(norm.level.typical, true_ln_power(30), atol=0.04)
    sds = (norm.fit.sd() / norm.fit.gain)[[IDS.index(score_id) for score_id in norm.level.ids]]
    # A score is part of the mean that is taken from it.
    np.testing.assert_allclose(sds, OWN_SD * np.sqrt(1 - 1 / len(sds)), rtol=0.08)
    assert norm.fit.sd()[-1] == pytest.approx(plain.fit.sd()[-1])


def test_an_older_table_cannot_go_without_the_gain():
    kind = replace(INSTANTANEOUS, version=load_table(FOLDER / "simulated-v1.npz").kind_version)
    with pytest.raises(ZServerError, match="build it again"):
        select_norm(Scoring(30, "closed", norms=FOLDER / "simulated-v1.npz", remove_gain=True), SITES, kind)


def test_a_version_4_table_still_reads_the_same():
    z = [norm_of(VERSION_4, 9, remove_gain=on).zmap_for(IDS)(links(1.2))[0, 0] for on in (False, True)]
    np.testing.assert_allclose(z, [0.7957, 1.6089], atol=1e-3)


def test_coverage_gives_each_score_its_basis():
    scores = surface_scores(SITES)
    measured, modelled = (select_norm(Scoring(age, "closed"), SITES) for age in (19, 45))
    assert set(map(measured.basis_of, scores.ids)) == {"measured"}
    for basis, patterns in modelled.describe()["coverage"]["scores"].items():
        assert set(scores.select(patterns).ids) == {i for i in scores.ids if modelled.basis_of(i) == basis}
    assert modelled.basis_of("abs_power/theta/Cz") == "modelled"
    assert (
        modelled.basis_of("abs_power/high_beta/Cz") == modelled.basis_of("phase/theta/C3-C4") == "unadjusted"
    )
    assert "not adjusted for age" in modelled.coverage.text


def test_coverage_says_when_mastoids_stand_in_for_the_ears(tmp_path):
    gathered = cohort(site("c", [20] * 5))
    assert "Mastoids" not in norm_of(built(gathered, tmp_path / "t.npz"), 20).coverage.text
    gathered.recordings[0]["mastoids"] = True
    assert "Mastoids" in norm_of(built(gathered, tmp_path / "t.npz"), 20).coverage.text


def test_one_file_of_a_family_serves_every_kind_and_a_stranger_beside_it_is_refused(tmp_path):
    def write(table, path, family):
        save_table(replace(table, provenance=table.provenance | {"family": family}), path)

    main, member = tmp_path / "v1.2.npz", member_path(tmp_path / "v1.2.npz", KIND, "butterworth")
    live = load_table(shipped_table())
    write(replace(live, groups=live.groups[:1]), main, "one")
    write(load_table(VERSION_4), member, "one")
    assert norm_of(main, 9).path == member
    assert select_norm(Scoring(20, "closed", norms=member), SITES).path == main
    write(load_table(VERSION_4), member, "another")
    with pytest.raises(ZServerError, match=r"v1\.2\.simulated\.npz.*another build"):
        norm_of(main, 9)


def test_a_wide_cohorts_own_curve_keeps_its_hump_and_its_slope_at_the_ends():
    ages = np.geomspace(5, 70, 60).round(1)
    exact = [
        Sample(str(age), age, "a", links(true_ln_power(age) + 0.05 * (-1) ** n).copy)
        for n, age in enumerate(ages)
    ]
    (group,) = build_table(cohort(exact), None, "simulated").groups
    found = [fit.centre[0] for fit in group.fits]
    np.testing.assert_allclose(found, list(map(true_ln_power, group.anchors)), atol=0.04)
