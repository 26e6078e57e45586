"""Source scores in the pipeline."""

import numpy as np
import pytest
from scipy import signal

from tests.planted_source import with_parietal_theta
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import open_recording
from zserver.engine.links import link
from zserver.engine.sources.head import head
from zserver.engine.sources.inverse import inverse_operator
from zserver.engine.sources.live import area_operators
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.norms.build import build_baseline
from zserver.norms.table import save_table
from zserver.pipeline import Pipeline
from zserver.scores import Score
from zserver.settings import MONTAGES, Scoring
from zserver.sites import SITES

SCORING = Scoring(18, "closed")
PAIR = "source_coherence/alpha/BA9L-BA40R"


@pytest.fixture(scope="module")
def real(data):
    return open_recording(data / "cohort" / "eegmat-01_closed.edf")


@pytest.fixture(scope="module")
def eeg(real):
    return real.read()[: 40 * 128, [real.channels.index(site) for site in SITES]]


def run(pipeline, samples_uv, values=False):
    return pipeline.process(Chunk(samples_uv, np.arange(len(samples_uv)) / 128, False), values)


def test_star_is_the_surface_and_columns_never_move(eeg):
    pipeline = Pipeline(SITES, 128, SCORING)
    assert run(pipeline, eeg[:8]).z.shape[1] == len(pipeline.select(["*"]).ids) == 5700
    assert pipeline.describe()["source_norms"] is None
    assert pipeline.select(["source_coherence/alpha/ba40r-ba9l"]) == ((PAIR,), [5700])
    mixed = pipeline.select(["source_power/theta/*", PAIR, "abs_power/alpha/Cz"])
    assert len(mixed.ids) == len(head().areas) + 2 and mixed.columns[mixed.ids.index(PAIR)] == 5700
    assert len(pipeline.select(["*"]).ids) == 5700
    assert run(pipeline, eeg[:0]).z.shape == (0, 5701 + len(head().areas))
    assert pipeline.describe()["source_norms"]["coverage"]["status"] == "measured"


@pytest.mark.parametrize("montage", MONTAGES)
def test_values_match_scipy_in_every_montage(resting_uv, montage):
    eeg = resting_uv[: 40 * 128]
    pipeline = Pipeline(SITES, 128, Scoring(18, "closed", montage))
    columns = pipeline.select(["source_power/alpha/BA40R", "source_*/alpha/BA9L-BA40R"]).columns
    measured = run(pipeline, eeg, values=True).value[:, columns]

    turning = np.exp(-2j * np.pi * 10 * np.arange(len(eeg)) / 128)[:, None]
    y = signal.sosfilt(signal.butter(6, 2, fs=128, output="sos"), eeg * turning, axis=0)
    names = [area.name for area in head().areas]
    currents = inverse_operator()[head().areas[names.index("BA40R")].voxels] @ y.T
    first, second = area_operators()[1][[names.index("BA9L"), names.index("BA40R")]] @ y.T
    keep = np.exp(-1 / 128)
    products = (first * second.conj(), abs(first) ** 2, abs(second) ** 2)
    cross, p1, p2 = signal.lfilter([1 - keep], [1, -keep], products)
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = np.column_stack([
            2 * np.square(abs(currents)).sum(axis=1).mean(axis=0),
            abs(cross) ** 2 / (p1 * p2).real,
            cross.imag**2 / ((p1 * p2).real - cross.real**2),
            np.angle(products[0], deg=True),
        ])  # fmt: skip
    given = np.isfinite(measured).all(axis=1)
    assert given.mean() > 0.6
    # The reference has no DC filter and no gate, so single samples differ.
    assert np.median(np.abs(measured[given] / expected[given] - 1), axis=0).max() < 0.02


def test_z_is_the_tables_map_of_the_values(eeg):
    pipeline = Pipeline(SITES, 128, SCORING)
    ids, columns = pipeline.select(["source_*/alpha/*"])
    block = run(pipeline, eeg[:1280], values=True)
    links = link([Score.parse(score_id) for score_id in ids], block.value[:, columns])
    expected = pipeline.source_norm.zmap_for(ids)(links)
    ordinary = np.abs(expected) < 3.5
    assert ordinary.mean() > 0.3
    np.testing.assert_allclose(block.z[:, columns][ordinary], expected[ordinary], atol=0.01)


def test_zero_lag_leakage_raises_coherence_and_not_lagged_coherence(real):
    pipeline = Pipeline(SITES, 128, SCORING)
    columns = pipeline.select(["source_*coherence/theta/BA39R-BA40R"]).columns
    value = run(pipeline, with_parietal_theta(real, 30)[: 30 * 128], values=True).value
    coherence, lagged = np.nanmean(value[:, columns], axis=0)
    assert coherence > 0.9 and lagged < 0.2


def test_a_right_parietal_theta_source_has_the_largest_z(real):
    pipeline = Pipeline(SITES, 128, SCORING)
    ids, columns = pipeline.select(["source_power/*/*"])
    mean_z = np.nanmean(run(pipeline, with_parietal_theta(real)[: 60 * 128]).z[:, columns], axis=0)
    _, band, name = ids[np.abs(mean_z).argmax()].split("/")
    area = next(area for area in head().areas if area.name == name)
    assert (band, area.hemisphere, area.lobe) == ("theta", "right", "parietal") and mean_z.max() > 2


def test_rewards_depend_neither_on_chunks_nor_on_what_a_feed_asked_for(eeg):
    protocol = Protocol(select=("source_*/alpha/BA9L-BA40R", "source_power/theta/BA7L"))
    results = []
    for size, watched in ((1280, ["*"]), (1, ["source_*/alpha/*"]), (40, ["source_phase/*/*", PAIR])):
        pipeline, blocks = Pipeline(SITES, 128, SCORING), []
        pipeline.select(watched)
        for start in range(0, 2560, size):
            if start == 1280:
                pipeline.set_protocol(protocol)
            block = run(pipeline, eeg[start : start + size])
            if start >= 1280:
                blocks.append(
                    np.column_stack([block.z[:, pipeline.rewarder.selection.columns], *block.rewards])
                )
        results.append(np.concatenate(blocks))
    assert np.isfinite(results[0][:, :4]).mean() > 0.6
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])


def test_a_fault_at_any_site_withholds_every_area_and_leaves_no_trace(eeg):
    broken = eeg.copy()
    broken[10 * 128 : 12 * 128, SITES.index("Fp1")] = np.nan
    protocol = Protocol(select=("source_power/alpha/BA18R", PAIR))
    pipelines = [Pipeline(SITES, 128, SCORING, protocol) for _ in range(2)]
    faulty, clean = run(pipelines[0], broken), run(pipelines[1], eeg)
    during = slice(10 * 128 + 8, 12 * 128)
    assert np.isnan(faulty.z[during, 5700:]).all() and not faulty.rewards.on[during].any()
    assert np.nanmax(np.abs(faulty.z[25 * 128 :, 5700:] - clean.z[25 * 128 :, 5700:])) < 0.01


def test_a_change_of_scoring_reaches_the_source_columns(eeg):
    protocol, older = Protocol(select=("source_power/theta/BA40R",)), Scoring(65, "closed", "average")
    changed, fresh = Pipeline(SITES, 128, SCORING, protocol), Pipeline(SITES, 128, older, protocol)
    run(changed, eeg[:256])
    changed.set_scoring(older)
    z = run(changed, eeg).z[:, 5700]
    assert np.isfinite(z).mean() > 0.6
    np.testing.assert_array_equal(z, run(fresh, eeg).z[:, 5700])


def test_a_baseline_is_never_mixed_with_population_source_norms(real, eeg, tmp_path):
    save_table(build_baseline(real), tmp_path / "own.npz")
    own = Scoring(18, "closed", norms=tmp_path / "own.npz")
    training, watching = (
        Pipeline(SITES, 128, SCORING, Protocol(select=(PAIR,))),
        Pipeline(SITES, 128, SCORING),
    )
    with pytest.raises(ZServerError, match="baseline has no source scores"):
        training.set_scoring(own)
    column = watching.select([PAIR]).columns[0]
    watching.set_scoring(own)
    assert np.isnan(run(watching, eeg).z[:, column]).all()


def test_a_part_of_the_cap_and_an_unscored_pair_are_refused_with_the_remedy():
    with pytest.raises(ZServerError, match="all 19 sites"):
        Pipeline(("P3", "P4"), 128, SCORING).select([PAIR])
    with pytest.raises(ZServerError, match="left and right"):
        Pipeline(SITES, 128, SCORING).select(["source_phase/alpha/BA1L-BA2R"])
