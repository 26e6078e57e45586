"""Voxel maps as files for other programs."""

import gzip
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.engine.sources.head import head
from zserver.errors import ZServerError
from zserver.on_demand import importing
from zserver.saving import atomic_write

NIFTI_ENDINGS = (".nii", ".nii.gz")


def check_ending(path: Path, endings: tuple[str, ...]) -> None:
    if not path.name.lower().endswith(endings):
        raise ZServerError(
            f"The name {path.name} does not fit its format; end it with {' or '.join(endings)}."
        )


def write_nifti(path: Path, values: NDArray[np.floating]) -> None:
    """One map (voxels,) or several (maps, voxels) as a volume in MNI space, with 0 off the cortex."""
    check_ending(path, NIFTI_ENDINGS)
    with importing(f"Writing {path.name}", "Other formats do not need it."):
        import nibabel
    box, affine = head().volume(values.T)
    image = nibabel.Nifti1Image(np.nan_to_num(box), affine)
    image.set_sform(affine, "mni")
    image.set_qform(affine, "mni")
    image.header.set_xyzt_units("mm")
    content = image.to_bytes()
    with atomic_write(path) as file:
        file.write(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)


def write_text(path: Path, columns: Mapping[str, NDArray[np.floating]]) -> None:
    """Tab-separated text: a row for each voxel, and a column for each named map (voxels,)."""
    model = head()
    lines = ["\t".join(("x_mm", "y_mm", "z_mm", "area", "lobe", *columns))]
    rows = np.column_stack(list(columns.values())).tolist()
    for position, area, row in zip(model.voxels_mm.tolist(), model.voxel_areas, rows, strict=True):
        cells = ("" if np.isnan(value) else f"{value:.6g}" for value in row)
        lines.append("\t".join((*(f"{mm:g}" for mm in position), area.name, area.lobe, *cells)))
    with atomic_write(path) as file:
        file.write("\n".join([*lines, ""]).encode("utf-8"))
