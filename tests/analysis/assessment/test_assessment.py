import json

import edfio
import numpy as np
import pytest
from scipy import signal

from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.assessment.assess import AssessmentOptions, assess
from zserver.analysis.assessment.deviations import Scored, muscle_warning, suggest_protocol
from zserver.analysis.assessment.report import set_aside_protocol
from zserver.analysis.fft.kind import KIND
from zserver.analysis.fft.spectra import FftOptions
from zserver.errors import ZServerError
from zserver.feedback.protocol import load_protocol
from zserver.norms.build import build_baseline
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.select import select_norm, shipped_table
from zserver.norms.table import save_table
from zserver.scores import Score, surface_scores
from zserver.settings import Scoring
from zserver.signal_path import SignalPath
from zserver.sites import SITES

SCORING = Scoring(age=21, eyes="closed")
P4_C4 = [SITES.index("P4"), SITES.index("C4")]


@pytest.fixture(scope="module")
def eeg(data):
    return open_recording(data / "cohort" / "eegmat-06_closed.edf").read()[: 80 * 128]


def with_theta(eeg, start=0):
    noise = np.random.default_rng(0).normal(size=len(eeg) - start)
    theta = signal.sosfilt(signal.butter(4, (5, 7), "bandpass", fs=128, output="sos"), noise)
    samples = eeg.copy()
    samples[start:, P4_C4] += 12 * theta[:, None] / theta.std()
    return samples


def recording_of(samples, channels=SITES):
    return Recording.from_array(samples, channels, 128, "linked-ears")


def test_a_theta_excess_at_p4_and_c4_tops_the_report_and_its_protocol(eeg, cli, tmp_path):
    traces = zip(SITES, with_theta(eeg).T, strict=True)
    file, page = tmp_path / "a&b.edf", tmp_path / "report.html"
    edfio.Edf([edfio.EdfSignal(x, 128, label=site, physical_dimension="uV") for site, x in traces]).write(
        file
    )
    report = json.loads(cli("report", file, "--age", 21, "--eyes", "closed", "--out", page, "--json").stdout)

    power = sorted(
        (s["z"], name) for name, s in report["scores"].items() if name.startswith("abs_power") and s["z"]
    )
    assert {name for _, name in power[-2:]} == {"abs_power/theta/P4", "abs_power/theta/C4"}
    protocol = load_protocol(tmp_path / "report-protocol.toml")
    for first in ([row["id"] for row in report["deviations"][:4]], protocol.select[:4]):
        assert all("theta" in name and name.endswith(("/P4", "/C4")) for name in first)
    assert {name for _, name in power[-2:]} <= set(surface_scores(SITES).select(protocol.select).ids)
    excess = report["scores"]["abs_power/theta/P4"]
    assert excess["z"] > excess["instantaneous_z"] > 1
    assert report["bins"]["abs_power/6Hz/P4"]["z"] > 3

    html = page.read_text(encoding="utf-8")
    assert "a&amp;b.edf" in html and 'src="http' not in html and "<script" not in html
    assert f"abs_power/theta/P4\t{excess['value']:.6g}\t" in page.with_suffix(".tsv").read_text(
        encoding="utf-8"
    )


def test_an_edited_protocol_outlives_a_new_report_of_the_same_name(eeg, tmp_path):
    assessment = assess(recording_of(with_theta(eeg)), SCORING)
    page, protocol = tmp_path / "report.html", tmp_path / "report-protocol.toml"
    assert "eyes closed, linked-ears" in assessment.protocol.description
    protocol.write_bytes(assessment.protocol.to_toml().encode())
    assert set_aside_protocol(assessment, page) is None
    kept = []
    for text in ("threshold = 1.2", "threshold = 1.4"):
        protocol.write_text(text)
        kept.append(set_aside_protocol(assessment, page))
    assert [path.read_text() for path in kept] == ["threshold = 1.2", "threshold = 1.4"]
    assert not protocol.exists()


def test_the_protocol_stays_within_the_named_sites(eeg):
    protocol = assess(recording_of(with_theta(eeg)), SCORING, AssessmentOptions(sites=("p4",))).protocol
    assert "abs_power/theta/P4" in protocol.select and all(name.endswith("/P4") for name in protocol.select)


def test_an_excess_in_only_one_half_is_reported_but_not_suggested(eeg):
    assessment = assess(recording_of(with_theta(eeg, start=42 * 128)), SCORING)
    excess = next(one for one in assessment.scores if one.score.id == "abs_power/theta/P4")
    assert excess.z > 2 and not excess.reliable
    assert not assessment.protocol or "abs_power/theta/P4" not in assessment.protocol.select


@pytest.mark.parametrize(
    ("coherence", "live_z", "suggested"), [(0.5, 1, True), (0.02, 1, False), (0.5, -1, False)]
)
def test_phase_is_suggested_only_where_it_is_steady_and_the_live_score_agrees(coherence, live_z, suggested):
    scores = [
        Scored(Score.parse("coherence/alpha/C3-C4"), coherence, 0, 0, (0, 0)),
        Scored(Score.parse("phase/alpha/C3-C4"), 90, 3, live_z, (3, 3)),
    ]
    assert bool(suggest_protocol(scores, SITES, absolute_power=True, origin="")) == suggested


def test_interference_gives_a_warning_and_no_protocol(data):
    recording = open_recording(data / "recordings" / "mumtaz-21_closed_interference.edf")
    assessment = assess(recording, Scoring(28, "closed"))
    assert assessment.protocol is None and "interference" in assessment.warnings[-1]
    z = {one.score.id: one.z for one in assessment.scores}
    assert np.isnan([z["abs_power/theta/O1"], z["rel_power/delta/O1"], z["coherence/theta/O1-O2"]]).all()
    assert np.isfinite(z["abs_power/delta/O1"]) and "an electrical line" in " ".join(assessment.warnings)


def test_noise_gets_no_z_scores_and_a_page_that_says_why(cli, tmp_path):
    noise = np.random.default_rng(0).normal(0, 6, (60 * 128, 4))
    np.savetxt(tmp_path / "noise.csv", noise, "%.3f", ",", header="C3,C4,P3,P4", comments="")
    options = "--rate", 128, "--age", 21, "--eyes", "closed", "--out", tmp_path / "noise.html", "--json"
    report = json.loads(cli("report", tmp_path / "noise.csv", *options).stdout)
    assert {score["z"] for score in report["scores"].values()} == {None} and report["protocol"] is None
    assert "noise in place of EEG" in (tmp_path / "noise.html").read_text(encoding="utf-8")


def test_small_blinks_count_against_a_channels_clean_share(data):
    recording = open_recording(data / "recordings" / "mumtaz-01_open_256hz.edf")
    channels = assess(recording, Scoring(24, "open")).channels
    assert channels["Fp1"]["clean"] < 0.93 < channels["O1"]["clean"] and "blink" in channels["Fp1"]["faults"]


def test_an_unmatched_amplifier_keeps_absolute_power_out_of_the_protocol(eeg):
    assessment = assess(recording_of(with_theta(eeg) * 0.3), SCORING)
    assert any("unmatched amplifier" in warning for warning in assessment.warnings)
    assert not any(name.startswith("abs_power") for name in assessment.protocol.select)


def test_fft_options_change_the_values_and_never_the_z_scores(eeg):
    recording = recording_of(eeg[:, :1], SITES[:1])
    usual, other = (
        assess(recording, SCORING, AssessmentOptions(fft=FftOptions(on, on))).scores[0]
        for on in (True, False)
    )
    assert other.value > usual.value and other.z == usual.z


@pytest.mark.parametrize(("wanted", "given"), [(KIND, INSTANTANEOUS), (INSTANTANEOUS, KIND)])
def test_fft_and_instantaneous_norms_cannot_be_mixed(wanted, given):
    with pytest.raises(ZServerError, match="cannot be mixed"):
        select_norm(Scoring(21, "closed", norms=shipped_table(given)), SITES, wanted)


def test_the_shipped_table_is_current_and_holds_between_person_variance_only(data):
    norm = select_norm(SCORING, SITES, KIND)
    assert not np.nansum(norm.fit.within)
    files = sorted((data / "cohort").glob("eegmat-[12]*"))
    links = [KIND.links(open_recording(file), SignalPath()) for file in files]
    z = norm.zmap_for(links[0].ids)(np.concatenate([one.rows for one in links]))
    assert abs(np.nanmean(z)) < 0.1 and 0.8 < np.nanstd(z) < 1.1


@pytest.mark.parametrize(("site", "z", "warned"), [("T3", 3, True), ("T3", -3, False), ("Cz", 3, False)])
def test_excess_high_beta_over_a_muscle_gives_a_warning(site, z, warned):
    scored = Scored(Score("abs_power", "high_beta", (site,)), 1.0, z, z, (z, z))
    assert bool(muscle_warning([scored])) == warned


def test_a_headset_or_a_baseline_is_pointed_to_a_comparison(data, tmp_path):
    headset = open_recording(data / "formats" / "muse_lsl.csv")
    save_table(build_baseline(headset), tmp_path / "own.npz")
    for scoring in (SCORING, Scoring(norms=tmp_path / "own.npz")):
        with pytest.raises(ZServerError, match="compare two recordings"):
            assess(headset, scoring)
