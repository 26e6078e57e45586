import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zserver.acquisition.devices import PRESETS
from zserver.acquisition.layout import decide_layout, reference_warning
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.sites import SITES

# About 10 µV RMS from 1 to 30 Hz, on a 60 mV offset that drifts.
EEG_UV = np.random.default_rng(0).normal(0, 20, (512, 2)) + np.linspace(60_000, 60_500, 512)[:, None]


def named(labels, channels=None, **declared):
    options = InputOptions(tuple(channels.split(",")) if channels else None)
    return decide_layout(labels.split(","), options=options, **declared)


@pytest.mark.parametrize(
    ("labels", "channels", "reference"),
    [
        ("EEG Fp1-LE,EEG T7-LE,EEG A2-A1,EEG 23A-23R", "Fp1 T3", "linked-ears"),
        ("Fc5.,Cz..,FP2,EEG.P8,RAW_TP9,O1 (uV)", "FC5 Cz Fp2 T6 TP9 O1", "unknown"),
        ("EEG C3-REF,EEG M1-REF,EEG EKG1-REF,PHOTIC-REF", "C3 A1", "unknown"),
        ("C3-AVG,C4-Avg", "C3 C4", "average"),
        ("C3-Cz,C4-Cz,O1-Cz,F7-T3", "C3 C4 O1 F7_T3", "Cz"),
        ("Fp1-F7,F7-T3,T3-T5", "Fp1_F7 F7_T3 T3_T5", "unknown"),
        ("Cz,CZ,Counter", "Cz Cz_2", "unknown"),
        (",,", "Ch1 Ch2 Ch3", "unknown"),
    ],
)
def test_labels_give_channels_and_reference(labels, channels, reference):
    layout = named(labels)
    assert (layout.channels, layout.reference) == (tuple(channels.split()), reference)


@pytest.mark.parametrize(
    ("labels", "device"),
    [("A1,A2,A3,A4,C3,C4,F7", ""), ("A1,A2,C3", "BioSemi"), ("1,2", "")],
)
def test_sockets_and_numbers_are_never_taken_for_sites_or_ears(labels, device):
    layout = named(labels, device=device)
    assert "A1" not in layout.channels
    with pytest.raises(ZServerError, match=r"`channels`.*personal baseline"):
        layout.require_sites()


def test_channels_option_names_all_columns_or_just_the_eeg():
    assert named("Counter,a,b", "-,t7,O2").columns == named("Counter,a,b", "t7,O2").columns == (1, 2)
    assert named("Cz,TP9,Pz", "TP9=A1,Pz=-").channels == ("Cz", "A1")


@pytest.mark.parametrize("channels", ["Cz", "Cz,cz,Pz", "-,-,-", "openbci8", "nowhere=Cz"])
def test_a_channels_option_that_does_not_fit_is_refused(channels):
    with pytest.raises(ZServerError, match="`channels`"):
        named("a,b,c", channels)


@pytest.mark.parametrize("preset", ["biosemi32", "biosemi64"])
def test_biosemi_presets_agree_with_mne(preset):
    from mne.channels import make_standard_montage

    assert list(PRESETS[preset].names) == make_standard_montage(preset).ch_names


@pytest.mark.parametrize(
    ("declared", "uv_per_count", "warns"),
    [
        ("microvolts", 1, False),
        ("", 1, False),
        ("0", 1e6, False),
        ("nV", 1e-3, False),
        ("microvolts", 1e6, True),
        ("", 1e3, True),
        ("volts", 1, True),
    ],
)
def test_the_declared_unit_is_checked_against_the_signal(declared, uv_per_count, warns):
    layout = named("C3,C4", units=[declared] * 2, samples=EEG_UV / uv_per_count, rate_hz=256)
    assert np.allclose(layout.to_microvolts(EEG_UV / uv_per_count), EEG_UV)
    assert any("`unit`" in warning for warning in layout.warnings) == warns


@pytest.mark.parametrize("gain", [1000, 0.015, 0.002])
def test_loose_or_shorted_electrodes_are_not_rescaled_into_eeg(gain):
    assert named("C3,C4", units=["uV"] * 2, samples=EEG_UV * gain + 9000, rate_hz=256).uv_per_count == (1, 1)


@pytest.mark.parametrize(
    ("options", "factor"), [(InputOptions(unit="V"), 1e6), (InputOptions(scale=500), 500)]
)
def test_the_users_unit_is_obeyed_with_a_warning_if_implausible(options, factor):
    layout = decide_layout(["C3", "C4"], None, ["uV"] * 2, options, samples=EEG_UV, rate_hz=256)
    assert layout.uv_per_count == (factor, factor)
    assert layout.warnings


def test_a_reference_that_cannot_match_the_norms_is_named():
    assert "Cz" in reference_warning("Cz", SITES, "linked-ears")
    assert "not stated" in reference_warning("unknown", SITES, "linked-ears")
    assert reference_warning(named("C3-A1,C4-A2").reference, SITES, "average")
    assert reference_warning("Cz", SITES, "average") is None
    assert reference_warning("Cz", (*SITES, "A1", "A2"), "linked-ears") is None


TEXT = (
    st.text(max_size=8) | st.text("AC13z-=/ .", max_size=6) | st.sampled_from([*SITES, "uV", "EEG", "muse"])
)


@given(st.lists(st.tuples(TEXT, TEXT, TEXT), max_size=6), st.lists(TEXT, max_size=3), st.floats())
def test_any_description_gives_usable_names_or_a_clear_error(columns, names, value):
    labels, types, units = zip(*columns, strict=True) if columns else ((), (), ())
    samples = np.random.default_rng(0).uniform(-1, 1, (64, len(labels))) * value
    try:
        layout = decide_layout(labels, types, units, InputOptions(tuple(names)), samples=samples, rate_hz=128)
    except ZServerError as error:
        assert "`channels`" in str(error)
    else:
        assert len(set(layout.channels)) == layout.to_microvolts(samples).shape[1]
        assert all(name and not set(name) & set("/-*?[") for name in layout.channels)
