"""The head model and the inverse. Run with -s for the figures in docs/sources.md."""

import mne
import numpy as np
import pytest

from tests.planted_source import sphere_forward
from zserver.engine.sources.head import head, require_sites
from zserver.engine.sources.inverse import (
    DENSITY_PER_MOMENT,
    METHODS,
    REGULARISATION,
    inverse_operator,
    voxel_power,
)
from zserver.errors import ZServerError
from zserver.sites import SITES


def scalp_maps(lead_field, rng):
    """(voxels, sites): a dipole of random direction in each voxel."""
    return np.einsum("svd,vd->vs", lead_field, rng.normal(size=lead_field.shape[1:]))


def errors_mm(maps, true_mm, method):
    peaks = voxel_power(maps[:, :, None] * maps[:, None], method).argmax(axis=1)
    return np.linalg.norm(head().voxels_mm[peaks] - true_mm, axis=1)


def test_areas_lie_where_anatomy_puts_them():
    model = head()
    centre = {area.name: model.voxels_mm[area.voxels].mean(axis=0) for area in model.areas}
    assert 2200 < len(model.voxels_mm) == len(set(model.names)) < 2600
    assert {name[:-1] + side for name in centre for side in "LR"} == set(centre)
    for name, landmark_mm in {"BA17L": (-8, -82, 5), "BA40R": (50, -45, 45), "BA10R": (18, 60, 10)}.items():
        assert np.linalg.norm(centre[name] - landmark_mm) < 15
    assert all(area.lobe for area in model.areas)


def test_lead_field_resembles_a_sphere_model_in_shape_and_size():
    _, forward = sphere_forward(head().electrodes_mm, head().voxels_mm)
    sphere = forward["sol"]["data"].reshape(len(SITES), -1, 3) * 1e-3
    sphere -= sphere.mean(axis=0)
    ours = head().lead_field[:, forward["src"][0]["vertno"]]
    sizes = [np.linalg.norm(field, axis=(0, 2)) for field in (ours, sphere)]
    assert np.median((ours * sphere).sum(axis=(0, 2)) / sizes[0] / sizes[1]) > 0.95
    assert 0.6 < np.median(sizes[0] / sizes[1]) < 1.6


@pytest.mark.parametrize("method", METHODS)
def test_noise_free_point_sources_localise_exactly_in_any_reference(method):
    maps = scalp_maps(head().lead_field, np.random.default_rng(0))
    assert errors_mm(maps - maps[:, [SITES.index("Cz")]], head().voxels_mm, method).max() == 0


@pytest.mark.parametrize("snr_db", [20, 10])
@pytest.mark.parametrize("method", METHODS)
def test_noise_and_a_wrong_head_cost_centimetres(method, snr_db):
    rng = np.random.default_rng(1)
    _, forward = sphere_forward(head().electrodes_mm + rng.normal(0, 5, (len(SITES), 3)), head().voxels_mm)
    sphere = forward["sol"]["data"].reshape(len(SITES), -1, 3)
    medians = []
    for field, true_mm in ((head().lead_field, head().voxels_mm), (sphere, forward["source_rr"] * 1e3)):
        maps = scalp_maps(field, rng)
        maps += rng.normal(size=maps.shape) * maps.std(axis=1, keepdims=True) / 10 ** (snr_db / 20)
        errors = errors_mm(maps, true_mm, method)
        medians.append(np.median(errors))
        print(f"{method}, {snr_db} dB, median and 90th percentile:", np.percentile(errors, (50, 90)))
    assert max(medians) < 25


@pytest.mark.parametrize("method", METHODS)
def test_currents_agree_with_mne_on_the_same_lead_field(method):
    model = head()
    # Only the container is wanted, and it must hold every voxel.
    info, forward = sphere_forward(model.electrodes_mm, model.voxels_mm, radius_m=0.2)
    with mne.use_log_level("error"):
        forward["sol"]["data"] = forward["_orig_sol"] = model.lead_field.reshape(len(SITES), -1) * 1e3
        evoked = mne.EvokedArray(np.eye(len(SITES)) * 1e-6, info).set_eeg_reference(projection=True)
        noise = mne.make_ad_hoc_cov(evoked.info)
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, loose=1, depth=None)
        name, options = ("eLORETA", {"eps": 1e-9, "max_iter": 100}) if method == "eloreta" else ("MNE", None)
        estimate = mne.minimum_norm.apply_inverse(
            evoked, inverse, REGULARISATION, name, pick_ori="vector", method_params=options
        )
    theirs = estimate.data * 1e9
    if method == "sloreta":
        # MNE standardises by one number a voxel, which does not localise exactly. Ours is its minimum norm
        # standardised by the voxel's 3 × 3 block of the resolution matrix.
        values, vectors = np.linalg.eigh(theirs @ model.lead_field.transpose(1, 0, 2))
        theirs = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1) @ theirs
    ours = inverse_operator(method) / DENSITY_PER_MOMENT
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    print(f"{method} differs from MNE by {difference:.1e}")
    assert difference < 1e-4


def test_a_missing_site_is_named():
    with pytest.raises(ZServerError, match="missing: T3"):
        require_sites([site for site in SITES if site != "T3"])
