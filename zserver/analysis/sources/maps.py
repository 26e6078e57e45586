"""A recording's source power per voxel and per area, in bands and at each hertz, and its Z scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import quality
from zserver.acquisition.files import Recording
from zserver.analysis.fft.gain import by_id, gain_of, screening_gain, without_gain
from zserver.analysis.fft.kind import MIN_NORM_S
from zserver.analysis.fft.selections import Selections, Span, prepare, select
from zserver.analysis.fft.spectra import FREQUENCIES_HZ, band_bins, cross_spectra
from zserver.analysis.sources.slices import peak_voxel
from zserver.bands import BANDS, RATE_HZ
from zserver.engine.amplifier import load_equaliser
from zserver.engine.links import MIN_POWER
from zserver.engine.montage import AS_RECORDED, check_reference
from zserver.engine.sources.head import head, require_sites
from zserver.engine.sources.inverse import METHODS, POWER_UNIT, ROOT_UNIT, SOURCE_VERSION, voxel_power
from zserver.errors import ZServerError, check_choice
from zserver.norms.gain import describe_with_gain
from zserver.norms.kinds import Kind, Links
from zserver.norms.select import Norm, select_norm
from zserver.settings import Scoring
from zserver.signal_path import SignalPath, Taps
from zserver.sites import SITES

QUALITY_S = 60
HERTZ = range(1, 31)
SOURCE_BANDS = (*(band.name for band in BANDS), *(f"{hz}Hz" for hz in HERTZ))

Array = NDArray[np.float64]


@dataclass(frozen=True)
class SourceMaps:
    """Arrays have a row for each of SOURCE_BANDS. Z is NaN where there is no norm."""

    method: str
    #: Whether `voxels` and `areas` are current density, and not its square.
    root: bool
    #: (bands, voxels)
    voxels: Array
    voxel_z: Array
    #: Power over the norm's geometric mean.
    voxel_ratio: Array
    #: (bands, areas), from the mean power of each area's voxels.
    areas: Array
    area_z: Array
    clean_s: float
    norm: Norm | None
    warnings: tuple[str, ...]
    #: With `remove_gain`: the sources' amplitude over the norm's.
    gain: float | None = None

    @property
    def unit(self) -> str:
        return ROOT_UNIT if self.root else POWER_UNIT

    def describe_norm(self) -> dict[str, Any] | None:
        return describe_with_gain(self.norm, self.gain) if self.norm else None

    def columns(self) -> dict[str, Array]:
        """Every voxel map by its band's name, and then those of Z that exist."""
        z = {f"{band}_z": row for band, row in zip(SOURCE_BANDS, self.voxel_z, strict=True)}
        scored = {name: row for name, row in z.items() if np.isfinite(row).any()}
        return dict(zip(SOURCE_BANDS, self.voxels, strict=True)) | scored

    def summary(self, band: str) -> dict[str, Any]:
        """One band's peaks and its table of areas, as JSON values.

        `z_peak` is the Z farthest from zero. Under a strong source it drifts to where people differ least,
        so `ratio_peak`, the largest multiple of the norm, is given too.
        """
        row, model = band_row(band), head()
        maps = {"value": self.voxels[row], "z": self.voxel_z[row], "ratio": self.voxel_ratio[row]}

        def at(name: str, values: Array) -> dict[str, Any]:
            if np.isnan(values).all():
                return {f"{name}_mni": None, name: None}
            voxel = peak_voxel(values)
            area = model.voxel_areas[voxel]
            about = {"area": area.name, "hemisphere": area.hemisphere, "lobe": area.lobe}
            measured = {key: float(each[voxel]) for key, each in maps.items()}
            return {f"{name}_mni": model.voxels_mm[voxel].tolist(), name: about | measured}

        return {
            "band": SOURCE_BANDS[row],
            **at("peak", maps["value"]),
            **at("z_peak", maps["z"]),
            **at("ratio_peak", maps["ratio"]),
            "areas": {
                area.name: {"lobe": area.lobe, "voxels": len(area.voxels), "value": value, "z": z}
                for area, value, z in zip(
                    model.areas, self.areas[row].tolist(), self.area_z[row].tolist(), strict=True
                )
            },
        }


def source_maps(
    recording: Recording,
    scoring: Scoring | None = None,
    method: str = METHODS[0],
    root: bool = False,
    spans: Sequence[Span] | None = None,
) -> SourceMaps:
    """Maps of the clean or given spans, with Z scores where `scoring` has an age, eyes or norms.

    Z scores are eLORETA's whichever `method` draws the power, since the norms are built with it.
    """
    check_choice("`method`", method, METHODS)
    recording.channels.refuse_bipolar()
    require_sites(recording.channels)
    check_reference(recording.channels, KIND.montages[0])
    scoring = scoring or Scoring()
    wants_z = any(given is not None for given in (scoring.age, scoring.eyes, scoring.norms))
    norm = select_norm(scoring, SITES, KIND) if wants_z else None
    cross_at = partial(_band_cross, recording, load_equaliser(scoring.amplifier), spans)
    level, gain = norm.level if norm else None, None
    screening = screening_gain(recording, level, lambda guess: _scored_links(cross_at(guess)[0]))
    cross, clean_s, warnings = cross_at(screening)

    voxels = voxel_power(cross, method)
    areas = _area_means(voxels)
    voxel_z, voxel_ratio, area_z = (np.full_like(like, np.nan) for like in (voxels, voxels, areas))
    if norm:
        links = _scored_links(cross)
        gain = gain_of(by_id(links), level) if level else None
        ids, (row,), _ = without_gain(links, gain)
        zmap = norm.zmap_for(ids)
        z, ratio = zmap(row), np.exp(row - zmap.centre)
        area_z[:] = z[: areas.size].reshape(areas.shape)
        voxel_z[: len(BANDS)] = z[areas.size :].reshape(len(BANDS), -1)
        voxel_ratio[: len(BANDS)] = ratio[areas.size :].reshape(len(BANDS), -1)
        if clean_s < MIN_NORM_S:
            warnings += (f"Only {clean_s:.0f} s is clean, so the Z scores are noisy; record for longer.",)
    if root:
        voxels, areas = np.sqrt(voxels), np.sqrt(areas)
    return SourceMaps(
        method, root, voxels, voxel_z, voxel_ratio, areas, area_z, clean_s, norm, warnings, gain
    )


def signal_problems(recording: Recording, gain: float | None = None) -> list[str]:
    """What passes the artifact gate and would read as a source, such as an electrical line or a bridge."""
    opening_uv = next(iter(recording.chunks(seconds=QUALITY_S))).samples_uv
    problems = quality.assess(opening_uv / (gain or 1), recording.rate_hz, recording.channels)
    return quality.summarise({site: problems[site] for site in SITES})


def band_row(band: str) -> int:
    """The row of a band's name, or of a frequency written as 6 or 6Hz."""
    wanted = band.lower().replace(" ", "")
    for row, name in enumerate(SOURCE_BANDS):
        if name.lower() in (wanted, wanted + "hz"):
            return row
    raise ZServerError(
        f"`band` is {band!r}; use one of: {', '.join(SOURCE_BANDS[: len(BANDS)])}, "
        f"or a whole frequency from {HERTZ[0]}Hz to {HERTZ[-1]}Hz."
    )


def _band_cross(
    recording: Recording, equaliser: Taps | None, spans: Sequence[Span] | None, gain: float = 1.0
) -> tuple[Array, float, tuple[str, ...]]:
    """Real cross-spectra (SOURCE_BANDS, sites, sites), the seconds that they come from, and warnings."""
    prepared = prepare(recording, KIND.montages[0], equaliser, gain=gain)
    try:
        selections = select(prepared, spans)
    except ZServerError:
        # The average spreads one electrode's fault to all of them; the recording as it was made names it.
        _require_sound(
            select(prepare(recording, AS_RECORDED, equaliser, gain=gain), spans), recording.channels.zero_site
        )
        raise
    _require_sound(selections)
    cross = cross_spectra(selections, recording.rate_hz).mean().real
    # A hertz takes its own bin, and half of the bin on each side.
    hertz = np.maximum(1 - np.abs(FREQUENCIES_HZ - np.array(HERTZ)[:, None]), 0)
    summed = [*(cross[band_bins(band)].sum(axis=0) for band in BANDS), *np.tensordot(hertz, cross, 1)]
    return np.array(summed), sum(map(len, selections.pieces_uv)) / RATE_HZ, selections.warnings


def _require_sound(selections: Selections, reference: str | None = None) -> None:
    if faulty := [site for site in SITES if site not in (*selections.channels, reference)]:
        raise ZServerError(
            f"Sources need a sound signal at all 19 sites, and these are faulty for most of the time: "
            f"{', '.join(faulty)}. Mend the electrodes and record again, or use surface scores."
        )


def _area_means(voxels: Array) -> Array:
    return np.column_stack([voxels[:, area.voxels].mean(axis=1) for area in head().areas])


def _scored_links(cross: Array) -> Links:
    """Areas in every row, then voxels in the named bands only, which keeps the table small."""
    voxels = voxel_power(cross)
    ids = [f"source_power/{band}/{area.name}" for band in SOURCE_BANDS for area in head().areas]
    ids += [f"voxel_power/{band.name}/{name}" for band in BANDS for name in head().names]
    power = np.concatenate([_area_means(voxels).ravel(), voxels[: len(BANDS)].ravel()])
    return Links(ids, np.log(np.maximum(power, MIN_POWER))[None], SITES)


def _links(recording: Recording, path: SignalPath) -> Links:
    require_sites(recording.channels)
    cross, clean_s, _ = _band_cross(recording, path.equaliser, None)
    if clean_s < MIN_NORM_S:
        raise ZServerError(f"Only {clean_s:.0f} s is clean; voxel norms need {MIN_NORM_S} s of each person.")
    return _scored_links(cross)


KIND = Kind("voxel", str(SOURCE_VERSION), _links, instantaneous=False, montages=("average",))
