"""The shipped head model: a grid of cortical voxels in MNI space, their Brodmann areas and the lead field."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.acquisition.reference import absent_site_hint
from zserver.errors import ZServerError
from zserver.folders import shipped
from zserver.sites import SITES

FORMAT_VERSION = 1
SPACING_MM = 7

#: The Brodmann numbers in each lobe. The atlas gives 48 to the insula and the opercula around it.
LOBES = {
    "frontal": (4, 6, 8, 9, 10, 11, 44, 45, 46, 47),
    "parietal": (1, 2, 3, 5, 7, 39, 40, 43),
    "temporal": (20, 21, 22, 37, 38, 41, 42),
    "occipital": (17, 18, 19),
    "limbic": (23, 24, 25, 26, 27, 28, 29, 30, 32, 34, 35, 36),
    "insular": (48,),
}


@dataclass(frozen=True, eq=False)
class Area:
    """A Brodmann area in one hemisphere."""

    number: int
    hemisphere: str
    #: Indices into the head's voxels.
    voxels: NDArray[np.intp]

    @property
    def name(self) -> str:
        return f"BA{self.number}{self.hemisphere[0].upper()}"

    @property
    def lobe(self) -> str:
        return next(lobe for lobe, numbers in LOBES.items() if self.number in numbers)


@dataclass(frozen=True, eq=False)
class Head:
    #: (voxels, 3): x to the right, y forward, z up.
    voxels_mm: NDArray[np.float64]
    #: (voxels,)
    brodmann: NDArray[np.float64]
    #: (sites, 3)
    electrodes_mm: NDArray[np.float64]
    #: (sites, voxels, 3) in µV per nA·m, against the average reference.
    lead_field: NDArray[np.float64]
    #: (voxels, 3, 3)
    eloreta_weights: NDArray[np.float64]
    #: (x, y, z): a T1 image to draw on, and the centres of its first and last voxels, (2, 3).
    anatomy: NDArray[np.float64]
    anatomy_corners_mm: NDArray[np.float64]

    @cached_property
    def areas(self) -> tuple[Area, ...]:
        """By number, left before right."""
        sides = {"left": self.voxels_mm[:, 0] < 0, "right": self.voxels_mm[:, 0] > 0}
        return tuple(
            Area(int(number), hemisphere, voxels)
            for number in np.unique(self.brodmann)
            for hemisphere, side in sides.items()
            if len(voxels := np.flatnonzero(side & (self.brodmann == number)))
        )

    @cached_property
    def voxel_areas(self) -> tuple[Area, ...]:
        area_of = {voxel: area for area in self.areas for voxel in area.voxels.tolist()}
        return tuple(area_of[voxel] for voxel in range(len(self.voxels_mm)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each voxel as a score's place, such as BA40R_r46p49s49. A minus sign would read as a pair."""
        return tuple(
            f"{area.name}_{'lr'[x > 0]}{abs(x) + 0.5:.0f}{'pa'[y >= 0]}{abs(y):.0f}{'is'[z >= 0]}{abs(z):.0f}"
            for area, (x, y, z) in zip(self.voxel_areas, self.voxels_mm.tolist(), strict=True)
        )

    def volume(self, values: NDArray[np.floating]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """Values (voxels, ...) as a box (x, y, z, ...) with NaN off the cortex, and its affine to MNI."""
        corner = self.voxels_mm.min(axis=0)
        indices = np.round((self.voxels_mm - corner) / SPACING_MM).astype(int)
        box = np.full((*(indices.max(axis=0) + 1), *values.shape[1:]), np.nan, dtype=np.float32)
        box[tuple(indices.T)] = values
        affine = np.diag([float(SPACING_MM)] * 3 + [1.0])
        affine[:3, 3] = corner
        return box, affine


@cache
def head() -> Head:
    with np.load(shipped("norms") / "head.npz") as stored:
        if stored["version"] != FORMAT_VERSION:
            raise ZServerError("The head model is from another version of zserver; reinstall zserver.")
        return Head(**{field.name: stored[field.name].astype(float) for field in fields(Head)})


def require_sites(channels: Sequence[str]) -> None:
    if missing := [site for site in SITES if site not in channels]:
        raise ZServerError(
            f"Sources need all 19 sites of the 10-20 system, and these are missing: {', '.join(missing)}. "
            + (
                absent_site_hint(channels, Channels.of(channels).reference)
                or "Record with a full cap, or use surface scores."
            )
        )
