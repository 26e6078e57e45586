from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import mahalanobis

from benchmarks.lifespan import simulated_eeg
from zserver.acquisition.files import Recording
from zserver.analysis.assessment.assess import assess
from zserver.analysis.fft.kind import KIND
from zserver.errors import ZServerError
from zserver.norms.build import build_table
from zserver.norms.distance import fit_distances
from zserver.norms.gather import BuildOptions, gather
from zserver.norms.table import load_table, save_table
from zserver.settings import Scoring

#: Both hold 24 simulated people aged 30, on C3 and C4. Version 2 was built before there were distances.
VERSION_2, VERSION_3 = (Path(__file__).parent / f"simulated-fft-v{version}.npz" for version in (2, 3))


def distance_of(table, gain=1, tilt=0, seconds=40, channels=("C3", "C4")):
    samples_uv = simulated_eeg(0, len(channels), seconds, seed=99) * gain
    samples_uv[1:] += tilt * samples_uv[:-1]
    recording = Recording.from_array(samples_uv, channels, 128, "linked-ears")
    return assess(recording, Scoring(30, "closed", norms=table)).summary()["distance"]


def test_new_people_get_even_percentiles_though_features_outnumber_the_norms_people():
    random, percentiles = np.random.default_rng(0), []
    mixing = (random.normal(size=(35, 35)) + 2) / 5**0.5 / 35**0.5
    for _ in range(40):
        people = random.normal(size=(30 + 20, 35)) @ mixing
        distances = fit_distances((("",),) * 35, people[:30])
        percentiles += [distances.percentile(distances.of(new)) for new in people[30:]]
    np.testing.assert_allclose(np.percentile(percentiles, [10, 50, 90]), [10, 50, 90], atol=6)


def test_with_many_people_the_distance_is_scipys():
    people = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000)
    expected = mahalanobis([1, -1], [0, 0], np.linalg.inv(np.cov(people.T)))
    assert fit_distances((("",),) * 2, people).of(np.array([1, -1])) == pytest.approx(expected, rel=0.01)


def test_a_users_table_has_distances_from_twenty_people_on(members, tmp_path):
    how = BuildOptions(KIND, montages=("linked-ears",), cache=tmp_path, jobs=1)
    for people in (members, members[:10]):
        save_table(build_table(gather(people, how), None, "own"), tmp_path / "own.npz")
        distances = load_table(tmp_path / "own.npz").groups[0].distances
        assert len(distances.healthy) == len(people) if people is members else distances is None


def test_a_version_3_table_ranks_a_typical_and_an_unusual_person():
    typical, unusual = distance_of(VERSION_3), distance_of(VERSION_3, tilt=-0.8)
    assert typical["percentile"] < 90 and "usual range" in typical["text"]
    assert unusual["percentile"] == 98 and "all of 24" in unusual["text"]


@pytest.mark.parametrize(
    ("table", "how", "reason"),
    [
        (VERSION_2, {}, "these norms hold none"),
        (VERSION_3, {"channels": ("C3",)}, "from C4"),
        (VERSION_3, {"seconds": 20}, "30 s"),
        (VERSION_3, {"gain": 2}, "amplifier"),
    ],
)
def test_a_distance_that_cannot_be_trusted_is_withheld_with_the_reason(table, how, reason):
    distance = distance_of(table, **how)
    assert distance["percentile"] is None and reason in distance["text"]


def test_a_table_with_an_impossible_covariance_is_refused(tmp_path):
    table = load_table(VERSION_3)
    group = table.groups[0]
    damaged = replace(group.distances, covariance=0 * group.distances.covariance)
    save_table(replace(table, groups=(replace(group, distances=damaged),)), tmp_path / "damaged.npz")
    with pytest.raises(ZServerError, match="is damaged"):
        load_table(tmp_path / "damaged.npz")
