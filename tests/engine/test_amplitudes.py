"""Amplitudes in µV, through the public pipeline and with no norms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from zserver import Chunk, Pipeline, Protocol, Scoring, ZServerError
from zserver.sites import SITES


def training(*select, **fields):
    return Protocol(rule=[{"select": select, "direction": "up", "threshold": 1}], **fields)


def amplitudes(samples_uv, channels, rate_hz, protocol, scoring=None):
    pipeline = Pipeline(channels, rate_hz, scoring or Scoring(), protocol)
    block = pipeline.process(Chunk(samples_uv, np.zeros(len(samples_uv))), values=True)
    columns = pipeline.rewarder.selection.columns
    assert np.isnan(block.z[:, columns]).all()
    return block.value[:, columns], block


def sine(hz, uv, rate_hz, seconds=30, phase=0):
    return uv * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz + phase)


@pytest.mark.parametrize("rate_hz", [128, 250, 500])
@pytest.mark.parametrize(
    ("band", "edges_hz", "hz"),
    [
        ("delta", None, 2.5),
        ("alpha", None, 9),
        ("own", [12, 15], 13.5),
        ("own", [0.5, 1], 0.75),
        ("own", [0.5, 4], 2),
        ("own", [9.33, 11.41], 10.2),
        ("own", [22, 36], 25),
        ("own", [41, 45], 43),
    ],
)
def test_a_sine_gives_its_amplitude_within_one_percent(rate_hz, band, edges_hz, hz):
    protocol = training(f"amplitude/{band}/Cz", bands=edges_hz and {band: edges_hz})
    given_uv, _ = amplitudes(sine(hz, 20, rate_hz)[:, None] + 3000, ["Cz"], rate_hz, protocol)
    assert given_uv[20 * 128 :].mean() == pytest.approx(20, rel=0.01)


def test_an_own_band_is_scipys_demodulation_and_as_late_as_it_says():
    eeg = np.random.default_rng(0).normal(0, 5, (20 * 128, 1))
    protocol = training("amplitude/own/Ch1", bands={"own": [6.4, 9.1]})
    given_uv, _ = amplitudes(eeg, ["Ch1"], 128, protocol)
    passed = signal.sosfilt(signal.butter(2, 0.5, "high", fs=128, output="sos"), eeg[:, 0] - eeg[0])
    mixed = passed * np.exp(-2j * np.pi * 7.75 * np.arange(len(eeg)) / 128)
    sections = signal.butter(6, 1.35, fs=128, output="sos")
    np.testing.assert_allclose(given_uv[:, 0], 2 * abs(signal.sosfilt(sections, mixed)), atol=1e-3)
    delay_s = sum(signal.group_delay((s[:3], s[3:]), [0.01], fs=128)[1][0] for s in sections) / 128
    assert Pipeline(["Ch1"], 128, Scoring(), protocol).delays_s["own"] == pytest.approx(delay_s, rel=1e-3)


@pytest.mark.parametrize("filter", ["butterworth", "low-delay"])
def test_a_bipolar_amplitude_is_that_of_the_difference_and_needs_both_channels_clean(filter):
    eeg = np.random.default_rng(0).normal(0, 4, (30 * 128, 2)) + sine(10, 30, 128)[:, None]
    fields, scoring = {"bands": {"own": [7, 11]}}, Scoring(filter=filter)
    pair = training("amplitude/alpha/P3-T7", "amplitude/own/T3-P3", **fields)
    bipolar, _ = amplitudes(eeg, ["T3", "P3"], 128, pair, scoring)
    single = training("amplitude/alpha/Cz", "amplitude/own/Cz", **fields)
    np.testing.assert_allclose(bipolar, amplitudes(-np.diff(eeg), ["Cz"], 128, single, scoring)[0], atol=0.01)
    eeg[20 * 128 : 22 * 128, 1] = 0
    valid = amplitudes(eeg, ["T3", "P3"], 128, pair, scoring)[1].rewards.valid
    assert valid[10 * 128 : 20 * 128].all() and not valid[21 * 128 : 22 * 128].any()


def test_the_laplacian_is_refused_under_a_bipolar_rule():
    pipeline = Pipeline(SITES, 128, Scoring(), training("amplitude/theta/T3-P3"))
    with pytest.raises(ZServerError, match="Laplacian"):
        pipeline.set_scoring(Scoring(montage="laplacian"))


def test_the_command_line_writes_amplitudes_without_an_age(cli, tmp_path):
    np.savetxt(tmp_path / "sine.csv", sine(13.5, 12, 250), "%.4f", header="Cz", comments="")
    cli(
        "score",
        tmp_path / "sine.csv",
        "--rate",
        250,
        "--protocol",
        "smr-with-inhibits",
        "--out",
        tmp_path / "out.csv",
    )
    header, *_, last = (line.split(",") for line in (tmp_path / "out.csv").read_text().splitlines())
    row = dict(zip(header, last, strict=True))
    assert row["coverage"] == "none" and float(row["amplitude/smr/Cz"]) == pytest.approx(12, rel=0.01)


def test_a_narrow_band_is_withheld_until_it_has_settled():
    eeg, protocol = sine(10, 20, 128)[:, None], training("amplitude/own/Cz", bands={"own": [9.75, 10.25]})
    given_uv, block = amplitudes(eeg, ["Cz"], 128, protocol, Scoring(artifacts="fixed"))
    assert given_uv[block.rewards.valid] == pytest.approx(20, rel=0.02) and block.rewards.valid[-1]


def test_bands_follow_the_peak_alpha():
    bands = {"upper": {"from_peak_alpha": [0, 2]}}
    pipeline = Pipeline(["Pz"], 128, Scoring(), training("amplitude/upper/Pz", bands=bands, peak_alpha=9.3))
    assert [pipeline.describe()["bands"][-1][edge] for edge in ("low_hz", "high_hz")] == [9.3, 11.3]


@pytest.mark.parametrize("scoring", [Scoring(), Scoring(9, "open")])
def test_without_norms_there_are_no_z_scores_and_a_protocol_of_them_is_refused(scoring):
    protocol = training("amplitude/alpha/Cz")
    pipeline = Pipeline(SITES, 128, scoring, protocol)
    block = pipeline.process(Chunk(np.random.default_rng(0).normal(0, 5, (640, 19)), np.zeros(640)))
    assert np.isnan(block.z).all() and block.rewards.valid[-1]
    with pytest.raises(ZServerError, match="has Z scores") as refusal:
        pipeline.set_protocol(Protocol())
    assert refusal.value.parameter == "age" and pipeline.protocol == protocol


def test_amplitudes_leave_the_other_scores_and_their_columns_as_they_were():
    chunk = Chunk(np.random.default_rng(0).normal(0, 5, (640, 19)), np.zeros(640))
    plain, mixed = (Pipeline(SITES, 128, Scoring(20, "closed")) for _ in range(2))
    patterns = ["source_power/theta/BA40R", "amplitude/own/Cz", "source_power/alpha/BA7L"]
    mixed.set_protocol(training("abs_power/alpha/Cz", bands={"own": [5, 9]}))
    first, own, second = (mixed.select([pattern]).columns[0] for pattern in patterns)
    sources = [plain.select([pattern]).columns[0] for pattern in patterns[::2]]
    was, now = (pipeline.process(chunk, values=True) for pipeline in (plain, mixed))
    assert len(mixed.select(["*"]).ids) == 5700 and now.value[-1, own] > 0
    np.testing.assert_array_equal(now.z[:, [*range(5700), first, second]], was.z[:, [*range(5700), *sources]])


@given(st.lists(st.integers(0, 4000), max_size=8))
def test_any_chunking_gives_the_same_bits(cuts):
    eeg = np.random.default_rng(0).normal(0, 5, (4000, 2))
    rules = [{"select": "amplitude/own/C3-C4", "direction": "up", "reward_rate": 60}]
    protocol = Protocol(rule=rules, bands={"own": [11.1, 14]}, baseline=5)
    whole, chunked = (Pipeline(["C3", "C4"], 200, Scoring(), protocol) for _ in range(2))
    parts = [chunked.process(Chunk(part, part[:, 0])) for part in np.split(eeg, sorted(cuts))]
    block = whole.process(Chunk(eeg, eeg[:, 0]))
    assert block.rewards.on.any()
    for index, column in enumerate((*block.rewards, *block.rules)):
        np.testing.assert_array_equal(np.concatenate([(*p.rewards, *p.rules)[index] for p in parts]), column)
