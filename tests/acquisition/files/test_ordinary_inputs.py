"""Files laid out as in public bug reports, each against its known right result."""

import numpy as np
import pytest

from zserver import InputOptions, Pipeline, Scoring, ZServerError, load_protocol, open_recording
from zserver.analysis.fft.selections import prepare
from zserver.sites import SITES
from zserver.textfiles import read_table

CYTON = ("Fp1", "Fp2", "C3", "C4", "T5", "T6", "O1", "O2")


@pytest.fixture
def inputs(data):
    if not (data / "inputs").is_dir():
        pytest.skip("the folder of ordinary inputs is absent")
    return data / "inputs"


def test_a_third_lost_gives_no_score_and_no_report(inputs):
    options = InputOptions(("C3", "C4", "P3", "P4"))
    recording = open_recording(inputs / "lost-samples-unseen" / "third_lost.txt", options)
    chunks = list(recording.chunks())
    assert (len(chunks), chunks[-1].times_s[-1]) == (1000, pytest.approx(29.985))
    assert "10.0 s, 33% of the time" in recording.warnings[-1]
    pipeline = Pipeline(recording.channels, recording.rate_hz, Scoring(24, "closed"))
    assert not any(np.isfinite(pipeline.process(chunk).z).any() for chunk in chunks)
    with pytest.raises(ZServerError, match="Gaps split"):
        prepare(recording)


@pytest.mark.parametrize(
    ("name", "segments"),
    [
        ("lost-samples-unseen/brainflow_6s_gap.csv", [(0, 500, 0), (500, 1000, 8)]),
        ("headerless-exports/BrainFlow-RAW.csv", [(0, 1500, 0)]),
    ],
)
def test_brainflow_takes_the_board_s_preset(inputs, name, segments):
    recording = open_recording(inputs / name, InputOptions(("openbci8",)))
    assert (recording.channels, recording.rate_hz) == (CYTON, 250)
    np.testing.assert_allclose(recording.segments, segments, atol=1e-6)
    np.testing.assert_array_equal(recording.read(), np.loadtxt(inputs / name)[:, 1:9])


def test_enobio_is_read_with_its_info(inputs):
    path = inputs / "headerless-exports" / "enobio.easy"
    recording = open_recording(path)
    assert (" ".join(recording.channels), recording.rate_hz) == ("Fp1 Fp2 C3 C4 P3 P4 O1 O2", 500)
    np.testing.assert_allclose(recording.read(), np.loadtxt(path)[:, :8] / 1000)


@pytest.mark.parametrize(
    ("name", "seconds", "annotations"),
    [
        ("english_12s", 12, ()),
        ("german_60s", 60, ()),
        ("trigger_row", 12, ((1500 / 256, 0, "Light Trigger"),)),
    ],
)
def test_biotrace_is_read_at_256_hz(inputs, name, seconds, annotations):
    recording = open_recording(inputs / "biotrace-text" / f"{name}.txt", InputOptions(unit="uV"))
    assert (recording.rate_hz, recording.duration_s, recording.warnings) == (256, seconds, ())
    assert recording.annotations == annotations


@pytest.mark.parametrize("name", ["ascii.vhdr", "vamp.ahdr"])
def test_both_kinds_of_brainvision_give_the_same_signal(inputs, name):
    """This .ahdr lacks V-Amp's spare channel, so MNE, which expects one, mixes up its channels."""
    folder = inputs / "brainvision-kinds"
    np.testing.assert_allclose(
        open_recording(folder / name).read(), np.loadtxt(folder / "ascii.dat"), atol=0.0051
    )


def test_an_unnamed_marker_column_leaves_the_named_channels(inputs):
    path = inputs / "unnamed-marker-column" / "muse_marker.csv"
    recording = open_recording(path)
    assert recording.channels == ("TP9", "AF7", "AF8", "TP10") and "markers" in recording.warnings[0]
    np.testing.assert_array_equal(
        recording.read(), np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5))
    )


def test_east_asian_names_are_right_and_their_code_page_is_named(inputs, caplog):
    folder = inputs / "east-asian-code-page"
    person = read_table(folder / "cohort_shift_jis.csv", ["person"])[0]["person"]
    assert person.encode("shift_jis") in (folder / "cohort_shift_jis.csv").read_bytes()
    name = load_protocol(folder / "protocol_korean.toml").name
    assert name.encode("euc_kr") in (folder / "protocol_korean.toml").read_bytes()
    assert "Shift-JIS" in caplog.text and "EUC-KR" in caplog.text


def test_eeglab_s_dat_gives_the_samples_of_the_edf(inputs, data):
    old = open_recording(inputs / "eeglab-dat" / "old.set")
    original = open_recording(next((data / "cohort").rglob("mumtaz-01_closed.edf")))
    columns = [original.channels.index(name) for name in old.channels]
    np.testing.assert_allclose(old.read(), original.read()[: old.n_samples, columns], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "reference", "montage"),
    [
        ("reference-stored-as-zeros/cz_zero.edf", "Cz", "average"),
        ("reference-stored-as-zeros/pz_zero.csv", "Pz", "linked-ears"),
        ("reference-site-not-stored/pz_absent.edf", "Pz", "average"),
        ("reference-site-not-stored/pz_absent.edf", "Pz", "linked-ears"),
    ],
)
def test_a_reference_that_is_zero_or_absent_leaves_all_19_sites_scored(inputs, name, reference, montage):
    recording = open_recording(inputs / name)
    pipeline = Pipeline(recording.channels, recording.rate_hz, Scoring(24, "closed", montage))
    z = np.concatenate([pipeline.process(chunk).z for chunk in recording.chunks()])
    assert (recording.reference, pipeline.channels) == (reference, SITES)
    assert np.isfinite(z[4 * 128 :]).all()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("stated-reference-ignored/pz_stated.csv", "reference is Pz.*personal baseline"),
        ("stated-reference-ignored/bids/sub-01/eeg/sub-01_task-rest_eeg.edf", "Cz.*laplacian.*need T3"),
        ("xdf-metadata/average.xdf", "is the average.*`montage` to average"),
        ("bipolar/banana.edf", "channels are bipolar"),
        ("bipolar/bip_ears.edf", r"bipolar \(T3-T4\)"),
    ],
)
def test_what_cannot_match_the_norms_is_refused_by_its_cause(inputs, name, cause):
    recording = open_recording(inputs / name)
    with pytest.raises(ZServerError, match=cause):
        Pipeline(recording.channels, recording.rate_hz, Scoring(24, "closed"))


@pytest.mark.parametrize(("name", "ears"), [("brackets", 0), ("double", 0), ("pol", 2), ("polears", 2)])
def test_makers_labels_name_the_sites(inputs, name, ears):
    channels = open_recording(inputs / "site-labels-missed" / f"{name}.edf").channels
    assert channels == SITES + ("A1", "A2")[:ears]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("ear-difference-implies-linked/against_a1.edf", "inferred to be linked ears"),
        *((f"edf-odd-unit/{one}.edf", "uV is judged") for one in ("cyrillic_uv", "dot_v", "shift_jis_uv")),
    ],
)
def test_what_is_inferred_is_said(inputs, name, said):
    assert said in " ".join(open_recording(inputs / name).warnings)


def test_xdf_s_raw_counts_and_its_two_ears_give_the_samples_of_the_edf(inputs, data):
    linked, raw = (
        open_recording(inputs / "xdf-metadata" / f"{one}.xdf") for one in ("linked", "brainamp_raw_0.1")
    )
    expected_uv = open_recording(data / "cohort" / "mumtaz-01_closed.edf").read()[: raw.n_samples]
    assert linked.reference == "linked-ears"
    np.testing.assert_allclose(raw.read(), expected_uv, atol=0.1)
