"""The same simulated EEG, saved against other references and described in other words."""

import json
from itertools import islice
from xml.etree import ElementTree

import edfio
import numpy as np
import pytest

from tests.acquisition.files.writers import NAMES, SAMPLES_UV, write_edf, write_xdf
from zserver import Chunk, InputOptions, Pipeline, Protocol, Recording, Scoring, ZServerError, open_recording
from zserver.acquisition import quality
from zserver.acquisition.description import describe
from zserver.acquisition.files.bids import read_metadata, read_rows
from zserver.acquisition.intake import UnitProbe
from zserver.acquisition.labels import MIXED, parse_label, reference_named
from zserver.acquisition.layout import decide_layout
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.analysis.assessment.assess import assess
from zserver.analysis.sources.maps import source_maps
from zserver.engine.engine import Engine
from zserver.engine.faults import Fault
from zserver.feedback.protocol import any_amplitude
from zserver.norms.build import build_baseline
from zserver.norms.table import save_table
from zserver.sessions.export import export_session
from zserver.sessions.plan import Plan
from zserver.sessions.replay import Replay
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.signal_path import SignalPath
from zserver.sites import EARS, SITES

ELECTRODES = (*SITES, *EARS)


@pytest.fixture(scope="module")
def head():
    """24 s against linked ears, by electrode."""
    sites_uv = np.concatenate([chunk.samples_uv for chunk in islice(simulate(3, excess=0), 24)])
    ear_uv = 0.3 * sites_uv[::-1, 7]
    return dict(zip(ELECTRODES, (*sites_uv.T, -ear_uv, ear_uv), strict=True))


def against(head, reference, names=ELECTRODES):
    return {name: head[name] - head[reference] for name in names}


def recorded(traces, reference="", suffix="", seconds=7):
    samples_uv = np.column_stack(list(traces.values()))[: seconds * RATE_HZ]
    return Recording.from_array(samples_uv, [name + suffix for name in traces], RATE_HZ, reference)


def without(traces, *names):
    return {name: trace for name, trace in traces.items() if name not in names}


def live_z(recording, montage=None):
    pipeline = Pipeline(recording.channels, recording.rate_hz, Scoring(20, "closed", montage))
    return np.concatenate([pipeline.process(chunk).z[::16] for chunk in recording.chunks()])


def assert_alike(z, original):
    assert np.isfinite(original).mean() > 0.3
    np.testing.assert_allclose(z, original, atol=0.05)


@pytest.mark.parametrize(
    ("label", "name", "reference"),
    [
        ("Fp1[1]", "Fp1", "unknown"),
        ("FP1 (12)", "Fp1", "unknown"),
        ("POL Fp1-Ref", "Fp1", "unknown"),
        ("POL A1", "A1", "unknown"),
        ("3: Fz", "Fz", "unknown"),
        ("T7/T3", "T3", "unknown"),
        ("EEG T5(P7)-A1", "T5", "A1"),
        ("P8/T6-LE[19]", "T6", "linked-ears"),
        ("C3M2", "C3", "A2"),
        ("Cz-Cz", "Cz", "Cz"),
        ("eeg o1 - pz", "O1", "Pz"),
        ("O1:A1+A2", "O1", "linked-ears"),
        ("T7/T8", "T3", "T4"),
    ],
)
def test_a_label_gives_its_electrode_and_reference(label, name, reference):
    assert parse_label(label) == (name, reference, True)


@pytest.mark.parametrize("label", ["POL $A1", "2-A1", "Ch1-Cz", "Fp1F7"])
def test_a_site_is_not_guessed_from_a_label_that_only_holds_one(label):
    assert not parse_label(label).is_electrode


@pytest.mark.parametrize(
    ("reference", "texts"),
    [
        ("linked-ears", "Linked earlobes|(M1+M2)/2|average of A1 and A2|mastoids|linked A1, A2"),
        ("average", "Common average reference|AVG|average of all channels"),
        ("A1", "left mastoid|Left earlobe (A1)|M1"),
        ("Cz", "CZ|placed on Cz|vertex|Cz reference"),
        ("unknown", "n/a|REF|common|"),
        ("between Cz and CPz", "between Cz and CPz"),
        (MIXED, f"ipsilateral ear|{MIXED}"),
    ],
)
def test_a_reference_is_read_from_plain_words(reference, texts):
    assert {reference_named(text) for text in texts.split("|")} == {reference}


@pytest.fixture(scope="module")
def originals(head):
    recording = recorded(without(head, *EARS))
    return {montage: live_z(recording, montage) for montage in ("linked-ears", "average", "laplacian")}


@pytest.mark.parametrize(
    ("reference", "absent", "stated_in", "montage"),
    [
        ("Cz", (), "labels", "linked-ears"),
        ("Cz", ("Cz", *EARS), "header", "average"),
        ("Cz", EARS, "nothing", "laplacian"),
        ("Pz", ("Pz",), "labels", "linked-ears"),
        ("Pz", (), "nothing", "linked-ears"),
        ("A1", ("A1",), "header", "linked-ears"),
        ("A2", (), "nothing", "linked-ears"),
    ],
)
def test_eeg_scores_the_same_against_any_reference(head, originals, reference, absent, stated_in, montage):
    traces = without(against(head, reference), *absent)
    recording = recorded(
        traces, reference * (stated_in == "header"), f"-{reference}" * (stated_in == "labels")
    )
    assert recording.reference == reference
    assert any("inferred" in warning for warning in recording.warnings) == (stated_in == "nothing")
    assert not any(quality.assess(recording.read(), RATE_HZ, recording.channels).values())
    assert_alike(live_z(recording, montage), originals[montage])


@pytest.mark.parametrize(("ear", "label"), [("A1", "A2-A1"), ("A1", "EEG A1-A2"), ("A2", "M2-M1")])
def test_the_ears_difference_gives_linked_ears_against_one_ear(head, originals, ear, label):
    first, second = parse_label(label)[:2]
    traces = {f"{name}-{ear}": trace for name, trace in against(head, ear, SITES).items()}
    assert_alike(live_z(recorded({label: head[first] - head[second]} | traces)), originals["linked-ears"])


def test_ears_against_another_reference_than_the_sites_are_not_subtracted(head, originals):
    traces = {f"{site}-LE": head[site] for site in SITES} | against(head, "Cz", EARS)
    assert_alike(live_z(recorded(traces)), originals["linked-ears"])


def test_linked_ears_are_only_inferred_from_the_ears_difference():
    labels = ["C3", "C4", "A2-A1"]
    layout = decide_layout(labels)
    assert (layout.channels, layout.reference, layout.reference_note) == (
        ("C3", "C4"),
        "linked-ears",
        "inferred",
    )
    assert "inferred" in layout.warnings[0]
    assert decide_layout(labels, options=InputOptions(reference="A1")).channels == ("C3", "C4", "A2", "A1")


def test_a_report_and_sources_agree_from_an_edf_whose_zero_is_a_small_constant(head, tmp_path):
    signals = [
        edfio.EdfSignal(trace, RATE_HZ, label=name, physical_dimension="uV", physical_range=(-300, 301))
        for name, trace in against(head, "Cz", SITES).items()
    ]
    edfio.Edf(signals).write(tmp_path / "cz.edf")
    stored = edfio.read_edf(tmp_path / "cz.edf").get_signal("Cz").data
    assert stored[0] != 0 and np.ptp(stored) == 0
    pair = open_recording(tmp_path / "cz.edf"), recorded(without(head, *EARS), seconds=24)
    scoring = Scoring(20, "closed", "average")
    assert_alike(*([one.z for one in assess(recording, scoring).scores] for recording in pair))
    assert_alike(*(source_maps(recording, scoring).area_z for recording in pair))


@pytest.mark.parametrize(
    ("reference", "dead", "stated"),
    [(None, "Cz", ""), (None, "T3", ""), ("Cz", "Pz", "Cz"), ("Cz", "Pz", ""), ("Cz", "A1", "Cz"),
     ("Cz", "A1", ""), ("A1", "A2", "A1")],
)  # fmt: skip
def test_a_dead_electrode_is_not_taken_for_the_reference(head, reference, dead, stated):
    traces = against(head, reference) if reference else without(head, *EARS)
    recording = recorded(traces | {dead: 0 * head[dead]}, stated)
    assert quality.assess(recording.read(), RATE_HZ, recording.channels)[dead][0].kind == "flat"
    protocol = Protocol(
        select=f"abs_power/*/{'C3' if dead in EARS else dead}", method="percent", threshold=50
    )
    pipeline = Pipeline(recording.channels, RATE_HZ, Scoring(20, "closed"), protocol)
    assert not any(pipeline.process(chunk).rewards.valid.any() for chunk in recording.chunks())


@pytest.mark.parametrize("filling", [np.nan, -3276.8])
def test_only_a_stated_reference_may_be_missing_or_at_the_rail(head, originals, filling):
    traces = against(head, "A1") | {"A1": np.full_like(head["A1"], filling)}
    assert_alike(live_z(recorded(traces, "A1")), originals["linked-ears"])
    assert np.isnan(live_z(recorded(traces))).all()


def noisy_sites(against_cz_uv):
    recording = Recording.from_array(against_cz_uv, [site for site in SITES if site != "Cz"], 128, "Cz")
    engine = Engine(recording.channels, 128, SignalPath("average"))
    for chunk in recording.chunks():
        faults = engine.screen(chunk.samples_uv, chunk.times_s).faults
    return [site for site, fault in zip(engine.channels, faults[-1], strict=True) if fault & Fault.NOISE]


def test_noise_against_a_zero_reference_is_judged_as_it_is_against_linked_ears():
    noise_uv = np.random.default_rng(0).normal(0, 8, (22 * 128, 19))
    assert noisy_sites(noise_uv[:, 1:]) == list(SITES)
    assert noisy_sites(noise_uv[:, 1:] + noise_uv[:, :1]) == []


@pytest.mark.parametrize(
    ("names", "reference", "remedy"),
    [
        (SITES, "average", "`montage` to average"),
        ([site for site in SITES if site != "Cz"], "Cz", "`montage` to average"),
        ([site for site in SITES if site != "T3"], "A1", "`montage` to laplacian, which can score 15 sites"),
        (["C3", "C4"], "Pz", "personal baseline"),
        (["C3-A1", "C4-A2"], "", "one common reference"),
    ],
)
def test_norms_that_the_reference_cannot_match_are_refused_with_a_remedy(names, reference, remedy):
    channels = decide_layout(names, reference=reference).channels
    with pytest.raises(ZServerError, match=remedy) as refusal:
        Pipeline(channels, RATE_HZ, Scoring(20, "closed"))
    assert refusal.value.code == "reference-mismatch"
    # Amplitudes need no norms. The reference against itself has none.
    assert reference not in Pipeline(channels, RATE_HZ, Scoring(20, "closed"), any_amplitude()).channels


def test_an_absent_site_is_the_reference_only_when_the_user_says_so():
    names = [site for site in SITES if site != "Cz"]
    with pytest.raises(ZServerError, match="set `reference` to Cz"):
        Pipeline(decide_layout(names).channels, RATE_HZ, Scoring(20, "closed", "average"))
    assert decide_layout(names, options=InputOptions(reference="cz")).channels == (*names, "Cz")


def test_a_stated_reference_that_carries_signal_is_kept_and_questioned(head):
    recording = recorded(head, "Cz")
    assert np.array_equal(recording.read()[:, 9], head["Cz"][: recording.n_samples])
    assert "yet it carries a signal" in recording.warnings[0] and not recording.channels.at_reference


def test_a_baseline_leaves_out_its_reference_and_refuses_another(head, tmp_path):
    names = ("C3", "Cz", "C4")
    table = build_baseline(recorded(against(head, "Cz", names), "Cz", seconds=24))
    assert table.groups[0].channels == ("C3", "C4")
    save_table(table, tmp_path / "own.npz")
    with pytest.raises(ZServerError, match="made against Cz"):
        Pipeline(decide_layout(names, reference="A1").channels, RATE_HZ, Scoring(norms=tmp_path / "own.npz"))


@pytest.mark.parametrize(
    ("labels", "channels"),
    [("EEG T3-T4,EEG A1,EEG A2", None), ("C3-P3,C4-P4", ("C3", "C4")), ("Fz-Cz,Pz-Cz,A1,A2", None)],
)
def test_derivations_are_refused_by_name_even_if_renamed(labels, channels):
    layout = decide_layout(labels.split(","), options=InputOptions(channels))
    with pytest.raises(ZServerError, match="bipolar") as refusal:
        layout.require_sites()
    assert "`channels`" not in str(refusal.value)


def test_a_stream_is_judged_recorded_replayed_and_read_back(head, originals, tmp_path):
    """The stream states nothing, so its layout waits for the evidence."""
    raw = np.column_stack(list(against(head, "Cz").values()))[: 7 * RATE_HZ]
    xml = "".join(f"<channel><label>{name}</label></channel>" for name in ELECTRODES)
    description = describe(ElementTree.fromstring(f"<desc>{xml}</desc>"), "", len(ELECTRODES), RATE_HZ)
    probe = UnitProbe(description, InputOptions(), RATE_HZ)
    (layout,) = filter(None, map(probe.process, np.split(raw, 56)))
    store, protocol = Store(tmp_path), Protocol(select="abs_power/*/Cz", method="percent")
    about = layout.channels, RATE_HZ, Scoring(20, "closed"), protocol, Plan(baseline_s=0), layout.describe()
    session = Session(store, store.person_named("Ada")["id"], *about)
    session.start()
    block = session.process(Chunk(layout.to_microvolts(raw), np.arange(len(raw)) / RATE_HZ))
    session.stop()
    session.wait()
    assert_alike(block.z[::16], originals["linked-ears"])
    assert block.rewards.on.any() and Replay(store, session.id).run()["identical"]
    export_session(store, session.id, tmp_path / "out.bdf")
    assert_alike(live_z(open_recording(tmp_path / "out.bdf")), originals["linked-ears"])


@pytest.mark.parametrize("unit", [b".V", "μV".encode("shift_jis"), "мкВ".encode("cp1251")])
def test_an_unknown_unit_is_judged_from_the_signal(tmp_path, unit):
    path = write_edf(tmp_path / "odd.edf")
    path.write_bytes(path.read_bytes().replace(b"uV      ", unit.ljust(8)))
    recording = open_recording(path)
    assert np.array_equal(recording.read(), SAMPLES_UV)
    assert "is unknown; uV is judged from the signal" in recording.warnings[0]
    in_mv = decide_layout(NAMES, units=["?V"] * 4, samples=SAMPLES_UV / 1000, rate_hz=128)
    assert in_mv.uv_per_count == (1000,) * 4


@pytest.mark.parametrize("unit", ["kOhm", "uV^2", "%", "µS"])
def test_another_quantity_is_no_unknown_unit(unit):
    with pytest.raises(ZServerError, match="No column holds EEG"):
        decide_layout(NAMES, units=[unit] * 4)


@pytest.mark.parametrize(
    ("xml", "reference"),
    [
        ("<label>A1</label><label>A2</label><subtracted>Yes</subtracted>", "linked-ears"),
        ("<common_average>Yes</common_average>", "average"),
        ("<label>A1</label><label>A2</label><subtracted>No</subtracted>", "not subtracted"),
    ],
)
def test_a_description_gives_the_scale_and_reference_live_and_in_xdf(tmp_path, xml, reference):
    channels = "".join(
        f"<channel><label>{n}</label><scaling_factor>0.1</scaling_factor></channel>" for n in NAMES
    )
    desc = f"<channels>{channels}</channels><reference>{xml}</reference>"
    path = write_xdf(tmp_path / "raw.xdf", desc=desc)
    description = describe(ElementTree.fromstring(f"<desc>{desc}</desc>"), "", len(NAMES), 128)
    # Whoever made up for the factor with `scale` still gets microvolts.
    for options in (InputOptions(), InputOptions(scale=0.1)):
        recording, layout = open_recording(path, options), description.layout(options, SAMPLES_UV)
        assert recording.reference == layout.reference == reference
        assert np.allclose([recording.read(), layout.to_microvolts(SAMPLES_UV)], SAMPLES_UV / 10)


def test_bids_sidecars_are_inherited_and_obeyed(tmp_path):
    folder = tmp_path / "set" / "sub-1" / "ses-a" / "eeg"
    folder.mkdir(parents=True)
    path = write_edf(folder / "sub-1_ses-a_task-rest_acq-b_eeg.edf", unit="")
    path.write_bytes(path.read_bytes().replace(b"-LE", b"   "))
    for name, fields in {
        "set/task-rest_acq-b_eeg.json": {"EEGReference": "left mastoid", "PowerLineFrequency": 60},
        "set/task-other_eeg.json": {"EEGReference": "Pz"},
        "set/sub-1/sub-1_eeg.json": {"PowerLineFrequency": 50},
        "eeg.json": {"Outside": True},
    }.items():
        (tmp_path / name).write_text(json.dumps(fields), encoding="utf-8")
    rows = ("name type units status", "Fp1 VEOG uV good", "Cz EEG µV n/a", "O1 EEG uV Bad", "O2 EEG uV good")
    table = "\n".join(rows).replace(" ", "\t")
    (folder.parent / "sub-1_ses-a_channels.tsv").write_text(table, encoding="utf-8")
    assert read_metadata(path) == {"EEGReference": "left mastoid", "PowerLineFrequency": 50}
    assert read_rows(path, "events.tsv", ("onset",)) == []
    recording = open_recording(path)
    assert (recording.channels, recording.reference) == (("Cz", "O2"), "A1")
    assert [warning.split(",")[0] for warning in recording.warnings] == ["O1: marked as bad in the file"]
    assert open_recording(path, InputOptions(("O1=O1",))).channels == ("Cz", "O1", "O2")
    (folder / "sub-1_eeg.json").write_text("{", encoding="utf-8")
    assert "sub-1_eeg.json is not a JSON object" in open_recording(path).warnings[0]
