"""Computes head.npz, the head model. See head-credits.md for the inputs and their terms.

    python norms/build_head.py BRODMANN.nii.gz GREY_MATTER.nii.gz T1.nii.gz

A table of source norms is valid only for the head model that it was built with: rebuild those too.
"""

import argparse
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import ConvexHull

from zserver.engine.sources.head import FORMAT_VERSION, SPACING_MM
from zserver.engine.sources.inverse import eloreta_weights
from zserver.sites import ALIASES, SITES

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
#: Scalp, skull and brain in S/m: MNE's defaults.
CONDUCTIVITIES = (0.3, 0.006, 0.3)
MESH_VERTICES = 2562
#: A boundary-element solution is inaccurate closer to a surface than about half a triangle.
SKULL_CLEARANCE_MM = 3
MIN_GREY_SHARE = 0.52
MIN_LABELLED_SHARE = 0.4
MIN_AREA_VOXELS = 3
ANATOMY_STEP_MM = 2
CENTRE_MM = np.array([0.0, -18.0, 10.0])


def sample(volume: NDArray, affine: NDArray, points_mm: NDArray) -> NDArray:
    """The volume's nearest values at points shaped (..., 3)."""
    indices = nibabel.affines.apply_affine(np.linalg.inv(affine), points_mm)
    return ndimage.map_coordinates(volume, np.moveaxis(indices, -1, 0), order=0)


def lattice(*axes: NDArray) -> NDArray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def cortical_grid(atlas: nibabel.Nifti1Image, grey: nibabel.Nifti1Image) -> tuple[NDArray, NDArray]:
    """Centres (voxels, 3) of the cubes that are mostly cortex, and each one's commonest Brodmann number."""
    # Half a step off the midline, so that each voxel is in one hemisphere.
    axes = (np.arange(-10, 10) + 0.5, np.arange(-15, 11), np.arange(-7, 13))
    centres = lattice(*axes).reshape(-1, 3) * SPACING_MM
    within = np.arange(SPACING_MM) - SPACING_MM // 2
    cubes = centres[:, None] + lattice(within, within, within).reshape(-1, 3)
    labels = sample(np.asarray(atlas.dataobj), atlas.affine, cubes)
    grey_share = sample(grey.get_fdata(), grey.affine, cubes).mean(axis=1) / grey.get_fdata().max()
    numbers = np.array([np.bincount(cube[cube > 0], minlength=1).argmax() for cube in labels])
    keep = (grey_share >= MIN_GREY_SHARE) & ((labels > 0).mean(axis=1) >= MIN_LABELLED_SHARE)
    # Thin and small areas would vanish from the grid, so each keeps its greyest cubes.
    sided = numbers * np.sign(centres[:, 0])
    for area in np.unique(sided[sided != 0]):
        members = np.flatnonzero(sided == area)
        keep[members[np.argsort(-grey_share[members], kind="stable")[:MIN_AREA_VOXELS]]] = True
    # The atlas fills the whole Sylvian region with 48, up into the supramarginal gyrus, which is area 40.
    numbers[(numbers == 48) & (centres[:, 1] <= -21) & (centres[:, 2] >= 21)] = 40
    return centres[keep], numbers[keep]


def reach_mm(surface_file: str, directions: NDArray) -> NDArray:
    """How far each ray from the centre goes before it meets the surface (Möller and Trumbore)."""
    surface = mne.read_bem_surfaces(FSAVERAGE / surface_file)[0]
    corner, second, third = (surface["rr"] * 1e3 - CENTRE_MM)[surface["tris"].T]
    edge1, edge2 = second - corner, third - corner
    normal, for_u, for_v = np.cross(edge1, edge2), np.cross(edge2, corner), np.cross(corner, edge1)
    height = (corner * normal).sum(axis=1)
    reach = []
    for direction in directions:
        slope = normal @ direction
        u, v, distance = for_u @ direction / slope, for_v @ direction / slope, height / slope
        hit = (u > -1e-9) & (v > -1e-9) & (u + v < 1 + 1e-9) & (distance > 0)
        reach.append(distance[hit].min(initial=np.inf))
    return np.array(reach)


def boundary_model() -> mne.bem.ConductorModel:
    """Scalp, outer skull and inner skull. MNE ships the first and last; the other is put between them."""
    rank = np.arange(MESH_VERTICES) + 0.5
    height, turn = 1 - 2 * rank / MESH_VERTICES, np.pi * (1 + 5**0.5) * rank
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]

    inner = reach_mm("fsaverage-inner_skull-bem.fif", directions)
    # The upper limit trims the face and neck.
    thickness = np.clip(reach_mm("fsaverage-head.fif", directions) - inner, 8, 25)
    radii = (inner + thickness, inner + np.minimum(thickness / 2, 7), inner)
    ids = (FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN)
    shared = {"tris": triangles, "np": MESH_VERTICES, "ntri": len(triangles)}
    surfaces = [
        {"rr": (CENTRE_MM + directions * radius[:, None]) / 1e3, "id": id_, "sigma": sigma}
        | {"coord_frame": FIFF.FIFFV_COORD_MRI, **shared}
        for radius, id_, sigma in zip(radii, ids, CONDUCTIVITIES, strict=True)
    ]
    return mne.make_bem_solution([mne.surface.complete_surface_info(surface) for surface in surfaces])


def electrodes_mm() -> NDArray:
    positions = mne.channels.make_standard_montage("fsaverage_1020").get_positions()["ch_pos"]
    by_site = {ALIASES.get(name, name): position for name, position in positions.items()}
    return np.array([by_site[site] for site in SITES]) * 1e3


def lead_field(voxels_mm: NDArray, sites_mm: NDArray) -> NDArray:
    """(sites, voxels, 3) in µV per nA·m, against the average of the sites."""
    info = mne.create_info(list(SITES), 128, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(SITES, sites_mm / 1e3, strict=True)), coord_frame="head")
    )
    upward = np.tile([0.0, 0.0, 1.0], (len(voxels_mm), 1))
    space = mne.setup_volume_source_space(pos={"rr": voxels_mm / 1e3, "nn": upward})
    forward = mne.make_forward_solution(info, None, space, boundary_model(), meg=False)
    gain = forward["sol"]["data"].reshape(len(SITES), len(voxels_mm), 3) * 1e-3
    return gain - gain.mean(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("brodmann", "grey_matter", "t1"):
        parser.add_argument(name, type=nibabel.load)
    given = parser.parse_args()
    mne.set_log_level("error")

    voxels_mm, brodmann = cortical_grid(given.brodmann, given.grey_matter)
    radii = np.linalg.norm(voxels_mm - CENTRE_MM, axis=1)
    skull = reach_mm("fsaverage-inner_skull-bem.fif", (voxels_mm - CENTRE_MM) / radii[:, None])
    inside = radii < skull - SKULL_CLEARANCE_MM
    voxels_mm, brodmann = voxels_mm[inside], brodmann[inside]
    gain = lead_field(voxels_mm, electrodes_mm()).astype(np.float32)

    points = lattice(*(np.arange(*span, ANATOMY_STEP_MM) for span in ((-76, 77), (-110, 77), (-56, 87))))
    t1 = sample(given.t1.get_fdata(), given.t1.affine, points)
    np.savez_compressed(
        Path(__file__).with_name("head.npz"),
        version=FORMAT_VERSION,
        voxels_mm=voxels_mm.astype(np.float32),
        brodmann=brodmann.astype(np.uint8),
        electrodes_mm=electrodes_mm(),
        lead_field=gain,
        # Finding these takes too long for the live loop.
        eloreta_weights=eloreta_weights(gain.astype(float)).astype(np.float32),
        anatomy=np.round(t1 / t1.max() * 31).astype(np.uint8),
        anatomy_corners_mm=np.array([points[0, 0, 0], points[-1, -1, -1]]),
    )
    print(f"{len(voxels_mm)} voxels; {np.count_nonzero(~inside)} more were too near the skull")


if __name__ == "__main__":
    main()
