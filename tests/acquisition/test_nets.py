"""EGI's nets, and mastoids in place of ears."""

import mne
import numpy as np
import pytest

from tests.montages import standard_montage
from zserver.acquisition.labels import reference_named
from zserver.acquisition.layout import BAD, decide_layout
from zserver.acquisition.mastoids import MASTOIDS
from zserver.acquisition.nets import NETS
from zserver.settings import InputOptions
from zserver.sites import ALIASES, EARS, SITES

MONTAGES = {32: "32", 64: "65_1.0", 128: "129", 256: "257"}


def numbered(size):
    return [f"E{number}" for number in range(1, size + 1)]


def directions(name):
    """From the centre of the sphere that best fits the upper head."""
    montage = standard_montage(name)
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    points = np.array([channel["loc"][:3] for channel in info["chs"]])
    upper = points[points[:, 2] > -0.01]
    points -= np.linalg.lstsq(np.c_[2 * upper, np.ones(len(upper))], (upper**2).sum(axis=1))[0][:3]
    return dict(zip(montage.ch_names, points / np.linalg.norm(points, axis=1, keepdims=True), strict=True))


@pytest.mark.parametrize("size", NETS)
def test_each_electrode_lies_nearer_to_its_site_than_to_any_other_in_mne_s_montages(size):
    net, standard = directions(f"GSN-HydroCel-{MONTAGES[size]}"), directions("colin27_1005")
    newer = {old: new for new, old in ALIASES.items()}
    sites = {site: standard[newer.get(site, site)] for site in NETS[size].values()}
    assert len(sites) == 21
    for label, site in NETS[size].items():
        own = net["Cz" if site == "Cz" else label]
        degrees = {name: np.degrees(np.arccos(own @ direction)) for name, direction in sites.items()}
        assert min(degrees, key=degrees.get) == site
        # The published Fz of the largest net lies well in front of that in MNE.
        assert degrees[site] < (22 if (size, site) == (256, "Fz") else 18)


@pytest.mark.parametrize(
    ("last", "reference"), [(["Cz"], "Cz"), (["E129"], "E129"), (["VREF"], ""), ([], "VREF")]
)
def test_a_net_gives_all_sites_however_its_reference_is_stored(last, reference):
    layout = decide_layout([*numbered(128), *last], reference=reference)
    assert set(SITES) <= set(layout.channels) and layout.reference == layout.channels.zero_site == "Cz"
    assert layout.columns[layout.channels.index("O1")] == 69
    assert "HydroCel net of 128" in layout.stand_ins[0] and layout.stand_ins[0] in layout.warnings


def test_a_net_that_was_re_referenced_to_the_average_gets_no_cz_of_zeros():
    samples = np.random.default_rng(0).normal(0, 10, (256, 128))
    assert decide_layout(numbered(128), samples=samples, rate_hz=128).reference == "Cz"
    layout = decide_layout(numbered(128), samples=samples - samples.mean(axis=1, keepdims=True), rate_hz=128)
    assert layout.reference == "average" and "Cz" not in layout.channels


def test_bad_and_dropped_electrodes_lose_only_their_own_sites():
    labels = [label for label in numbered(126) if label not in ("E1", "E48", "E70")]
    types = [BAD if label in ("E22", "E23") else "EEG" for label in labels]
    assert set(SITES) - set(decide_layout(labels, types).channels) == {"Fp1", "O1"}
    layout = decide_layout(labels, types, options=InputOptions(("Fp1=Fp1", "E71=O1", "E39=T3")))
    assert [labels[layout.columns[layout.channels.index(s)]] for s in ("Fp1", "O1", "T3")] == [
        "E22",
        "E71",
        "E39",
    ]


@pytest.mark.parametrize(
    ("size", "device", "is_mapped"),
    [
        (32, "", False),
        (64, "EGI", False),
        (64, "HydroCel GSN 64 1.0", True),
        (100, "HydroCel", False),
        (128, "Geodesic Sensor Net GSN 200", False),
        (128, "Magtism EGI 128-channel GSN 200 v.2.1", True),
        (128, "EasyCap", False),
        (256, "", True),
    ],
)
def test_numbers_are_mapped_only_for_a_net_that_is_known(size, device, is_mapped):
    assert bool(set(SITES) & set(decide_layout(numbered(size), device=device).channels)) == is_mapped


def test_the_user_can_name_the_net():
    assert "hydrocel64" in decide_layout(numbered(64)).warnings[0]
    layout = decide_layout(numbered(64), options=InputOptions(("hydrocel64",)))
    assert set(SITES) <= set(layout.channels) and layout.columns[layout.channels.index("Fp1")] == 9


@pytest.mark.parametrize(
    ("labels", "reference", "is_said"),
    [
        ("C3 A1 A2", "Cz", False),
        ("C3 M1 M2", "Cz", True),
        ("C3 A1 A2", "left mastoid", True),
        ("C3 C4", "linked ears", False),
        ("C3 C4", "linked mastoids", True),
        ("C3 C4", "TP9/TP10", True),
        ("C3-LM C4-LM", "", True),
        ("C3M1 C4M1 M2-M1", "", True),
        ("C3 A2", "left mastoid", True),
        ("C3 TP9 TP10", "linked ears", False),
        ("C3 M1", "Cz", False),
    ],
)
def test_it_is_said_whenever_linked_ears_rest_on_a_mastoid(labels, reference, is_said):
    assert (MASTOIDS in decide_layout(labels.split(), reference=reference).warnings) == is_said


def test_tp9_and_tp10_are_the_ears_only_on_request():
    labels = ["C3", "TP9", "TP10"]
    assert decide_layout(labels, reference="FCz").channels == tuple(labels)
    for layout in (
        decide_layout(labels, reference="FCz", mastoids=True),
        decide_layout(labels, options=InputOptions(("TP9=A1", "TP10=A2"))),
        decide_layout(labels[::2], reference="TP9", mastoids=True),
        decide_layout(numbered(128), mastoids=True),
        decide_layout(numbered(128), options=InputOptions(("TP9=A1", "E100=A2"))),
    ):
        assert set(EARS) <= set(layout.channels) and MASTOIDS in layout.warnings
    assert "TP9" in decide_layout([*labels, *EARS], mastoids=True).channels
    assert "TP9" in decide_layout(labels, ["", "", BAD], mastoids=True).channels


@pytest.mark.parametrize(
    ("reference", "texts"),
    [
        ("Cz", "E129|VREF|Cz (E129)|E257|Vertex Reference|Cz channel|VREF (Cz)"),
        ("FCz", "FCz|single electrode placed on FCz"),
        ("CMS", "CMS/DRL|CMS_DRL|CMS|Common Mode Sense (CMS)|BioSemi CMS and DRL"),
        ("average", "common average|CAR|re-referenced to the average|common average reference (CAR)"),
        (
            "linked-ears",
            "A1+A2|M1, M2|TP9/TP10|linked mastoids (TP9, TP10)|left and right earlobes|E57, E100",
        ),
        ("A2", "right earlobe|right mastoid (M2)"),
        ("nose", "Nose|tip of the nose|nose tip"),
        ("channel 1", "channel 1"),
        ("T9_ T10", "T9, T10"),
    ],
)
def test_the_usual_spellings_of_references(reference, texts):
    assert {reference_named(text) for text in texts.split("|")} == {reference}
