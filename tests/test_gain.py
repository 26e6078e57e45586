"""Scoring with the overall gain removed, live and in a report. The EEG is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from tests.families import write_family
from tests.simulated import simulated_uv
from zserver import Chunk, Pipeline, Protocol, Recording, Scoring, ZServerError
from zserver.analysis.assessment.assess import assess
from zserver.analysis.assessment.report import _bases, further_sections
from zserver.analysis.film import RecordingFilm
from zserver.analysis.sources.maps import source_maps
from zserver.norms.gain import measured_gain
from zserver.norms.level import Level
from zserver.norms.select import select_norm
from zserver.sites import SITES

RATE_HZ, FOUR = 128, ("C3", "C4", "P3", "P4")
SCORING = Scoring(20, "closed", remove_gain=True)


@pytest.fixture(scope="module")
def cap_uv():
    return simulated_uv(50, RATE_HZ)


@pytest.fixture(scope="module")
def four_uv(cap_uv):
    return cap_uv[:, [SITES.index(name) for name in FOUR]]


def run(samples_uv, channels=FOUR, rows=RATE_HZ, protocol=None, pipeline=None):
    pipeline = pipeline or Pipeline(channels, RATE_HZ, SCORING, protocol)
    times_s = np.arange(len(samples_uv)) / RATE_HZ
    blocks = [
        pipeline.process(Chunk(samples_uv[at : at + rows], times_s[at : at + rows]), values=True)
        for at in range(0, len(samples_uv), rows)
    ]
    return pipeline, lambda pick: np.concatenate([pick(block) for block in blocks])


def test_the_factor_is_the_mean_excess_of_ln_power_without_a_faulty_channel():
    bands = ("delta", "theta", "alpha", "beta", "high_beta")
    ids = tuple(f"abs_power/{band}/{site}" for site in FOUR for band in bands)
    typical = np.tile([2.0, 2, 3, 2, 0], 4)
    excess = np.log(4) + np.repeat([0.3, -0.3, 0, 5], 5)
    links = dict(zip(ids, typical + excess, strict=True))
    assert measured_gain(links, Level(ids, typical)) == pytest.approx(2)
    assert measured_gain({name: links[name] for name in ids[:2]}, Level(ids, typical)) is None


def test_a_scaled_signal_in_other_chunks_scores_the_same_and_keeps_its_microvolts(cap_uv):
    protocol = Protocol(select=("abs_power/*/P4", "source_power/theta/BA40R"), method="percent", threshold=1)
    samples_uv = cap_uv[: 18 * RATE_HZ]
    first, of_first = run(samples_uv, SITES, protocol=protocol)
    assert of_first(lambda block: block.rewards.valid)[12 * RATE_HZ :].any()
    power = first.rewarder.selection.columns
    for scale, rows in ((0.5, 37), (3, 5000)):
        scaled, of_scaled = run(scale * samples_uv, SITES, rows, protocol)
        assert scaled.gain == pytest.approx(scale * first.gain)
        for pick, factor in (
            (lambda block: block.z, 1),
            (lambda block: block.rewards.valid, 1),
            (lambda block: block.rewards.on, 1),
            (lambda block: block.value[:, power], scale**2),
            (lambda block: block.signal.samples_uv, scale),
        ):
            expected = factor * of_first(pick)[12 * RATE_HZ :]
            np.testing.assert_allclose(of_scaled(pick)[12 * RATE_HZ :], expected, rtol=1e-4, atol=1e-4)


def test_values_are_those_without_the_option(four_uv):
    protocol = Protocol.model_validate(
        {"rule": [{"select": ["amplitude/alpha/P4"], "direction": "up", "threshold": 5}]}
    )
    values = [
        run(0.5 * four_uv[: 16 * RATE_HZ], pipeline=Pipeline(FOUR, RATE_HZ, scoring, protocol))[1](
            lambda block: block.value[:, [0, 39, -1]]
        )
        for scoring in (SCORING, replace(SCORING, remove_gain=False))
    ]
    np.testing.assert_allclose(*values, rtol=1e-4, atol=1e-5)


def test_scores_wait_for_the_gain_which_is_then_held_so_that_a_change_shows(four_uv):
    pipeline, of = run(four_uv[: 11 * RATE_HZ])
    assert np.isnan(of(lambda block: block.z)).all() and "gain is measured" in pipeline.withheld["gain"]
    power = pipeline.select(["abs_power/*"]).columns
    fade = np.interp(np.arange(len(four_uv)), [20 * RATE_HZ, 22 * RATE_HZ], [1, 0.6])[:, None]
    (steady, of_steady), (faded, of_faded) = run(four_uv), run(four_uv * fade)
    assert faded.gain == steady.gain and not faded.withheld and not faded.is_measuring_gain
    z = [np.nanmean(of(lambda block: block.z[:, power])[25 * RATE_HZ :]) for of in (of_steady, of_faded)]
    assert abs(z[0]) < 0.3 and z[1] < z[0] - 0.6
    assert "hides a truly global" in faded.describe()["norms"]["gain"]["text"]


@pytest.mark.parametrize("noise_uv", [0, 1, 15, 300])
@pytest.mark.parametrize("channels", [2, 4])
def test_a_dead_or_noisy_electrode_does_not_spoil_the_gain(four_uv, channels, noise_uv):
    samples_uv = four_uv[: 14 * RATE_HZ, :channels].copy()
    sound = run(samples_uv[:, 1:], FOUR[1:channels])[0].gain
    samples_uv[:, 0] = np.random.default_rng(0).normal(0, noise_uv, len(samples_uv))
    assert run(samples_uv, FOUR[:channels])[0].gain == pytest.approx(sound, rel=0.02)


def test_no_gain_is_held_from_what_is_not_eeg(four_uv):
    white_uv = np.random.default_rng(0).normal(0, 3, (32 * RATE_HZ, 4))
    assert "cannot be measured" in run(white_uv)[0].withheld["gain"]
    assert "`unit`" in run(1000 * four_uv[: 13 * RATE_HZ])[0].withheld["gain"]
    # Each channel from another time: EEG to look at, until it is found to share nothing with the others.
    unrelated_uv = 5 * np.column_stack([np.roll(four_uv[:, n], 1500 * n)[: 24 * RATE_HZ] for n in range(4)])
    pipeline = run(unrelated_uv)[0]
    assert pipeline.gain is None
    assert run(four_uv, pipeline=pipeline)[0].gain == pytest.approx(run(four_uv)[0].gain, rel=0.25)


def test_the_gain_outlasts_a_gap_a_protocol_and_other_eyes_but_not_another_age(four_uv):
    pipeline = run(four_uv[: 13 * RATE_HZ])[0]
    gain = pipeline.gain
    pipeline.process(Chunk(four_uv[:9], np.arange(9) / RATE_HZ + 99, after_gap=True))
    pipeline.set_protocol(Protocol(select=("abs_power/theta/P4",)))
    pipeline.set_scoring(replace(SCORING, eyes="open"))
    assert gain and pipeline.gain == gain
    pipeline.set_scoring(replace(SCORING, age=60))
    assert "gain" in pipeline.withheld
    pipeline.set_scoring(Scoring(20, "closed"))
    z = [
        run(four_uv[: 5 * RATE_HZ], pipeline=one)[1](lambda block: block.z)
        for one in (pipeline, Pipeline(FOUR, RATE_HZ, Scoring(20, "closed")))
    ]
    np.testing.assert_array_equal(*z)


def test_a_film_far_into_a_recording_has_the_gain_of_its_start(four_uv):
    samples_uv = np.concatenate([2 * four_uv, np.tile(four_uv, (7, 1))])
    pipeline, of = run(samples_uv, rows=1280)
    film = RecordingFilm(Recording.from_array(samples_uv, FOUR, RATE_HZ), SCORING)
    column = pipeline.select(["abs_power/alpha/P4"]).columns
    expected = of(lambda block: block.z[:, column])[380 * RATE_HZ : 385 * RATE_HZ : 16]
    np.testing.assert_allclose(film.view(380, 5, ["abs_power/alpha/P4"])["z"], expected, atol=0.02)
    assert film.describe()["norms"]["gain"]["factor"] == pytest.approx(pipeline.gain)


def test_a_scaled_recording_has_the_same_report_and_source_maps(cap_uv, four_uv):
    small, large = (assess(Recording.from_array(k * four_uv, FOUR, RATE_HZ), SCORING) for k in (0.5, 3))
    z = [[(one.z, one.instantaneous_z, *one.halves) for one in it.scores + it.bins] for it in (small, large)]
    np.testing.assert_allclose(*z, atol=1e-4)
    assert small.warnings == large.warnings and large.gain == pytest.approx(6 * small.gain)
    assert large.scores[0].value == pytest.approx(36 * small.scores[0].value)
    power = [(one.z, one.instantaneous_z) for one in large.scores if one.score.measure == "abs_power"]
    assert (np.abs(np.nanmean(power, axis=0)) < 0.3).all()
    assert large.summary()["norms"]["gain"]["factor"] == large.gain

    maps = [source_maps(Recording.from_array(k * cap_uv[:2600], SITES, RATE_HZ), SCORING) for k in (0.5, 3)]
    np.testing.assert_allclose(maps[0].voxel_z, maps[1].voxel_z, atol=1e-4)
    np.testing.assert_allclose(36 * maps[0].voxels, maps[1].voxels, rtol=1e-6)


def test_a_report_takes_every_table_from_a_family_and_says_what_its_norms_rest_on(four_uv, tmp_path):
    recording = Recording.from_array(four_uv, FOUR, RATE_HZ)
    scoring = Scoring(8, "closed", norms=write_family(tmp_path / "children.npz"))
    assessment = assess(recording, scoring)
    # The shipped live norms refuse a child.
    first = assessment.scores[0].describe()
    assert np.isfinite(first["instantaneous_z"]) and first["basis"] == "measured"
    assert "children.phase-reset.npz" in further_sections(recording, scoring, assessment)["phase_reset"][0]
    with pytest.raises(ZServerError, match=r"children\.source-butterworth\.npz"):
        Pipeline(SITES, RATE_HZ, scoring).select(["source_power/theta/BA40R"])

    bases = _bases(select_norm(Scoring(40, "closed"), FOUR, assessment.norm.kind))
    assert "theta" in bases["modelled"][0] and "Coherence" in bases["unadjusted"]
