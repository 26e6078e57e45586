"""An assessment as a printable page, tables and a protocol file."""

import itertools
import math
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from zserver.acquisition.files import Recording
from zserver.analysis import phase_reset
from zserver.analysis.assessment.assess import Assessment
from zserver.analysis.assessment.cautions import cautions
from zserver.analysis.assessment.deviations import DEVIANT_Z, Scored
from zserver.analysis.assessment.eeg_strip import eeg_strip
from zserver.analysis.assessment.findings import complaints_at
from zserver.analysis.assessment.heading import Heading, with_heading
from zserver.analysis.assessment.suggestion import words
from zserver.analysis.fft.kind import KIND
from zserver.analysis.fft.maps import TITLES, Z_LIMIT, map_grid, panels_by_measure, z_map_rows
from zserver.analysis.fft.measures import BIN_BANDS, POWER_MEASURES, UNITS, power_spectra
from zserver.analysis.fft.spectra import BIN_HZ, FREQUENCIES_HZ
from zserver.analysis.fft.tables import tab_separated
from zserver.analysis.sources import section as sources
from zserver.errors import ZServerError
from zserver.functions import caveat, functions
from zserver.norms.ages import GAP, age_span, ln_age
from zserver.norms.basis import basis_patterns
from zserver.norms.select import Norm, shipped_table
from zserver.norms.table import load_table
from zserver.pages import figure_uri, render
from zserver.pages.figures import POSITIONS
from zserver.saving import atomic_write, remove
from zserver.scores import CHANNEL_MEASURES, PAIR_MEASURES, band_words
from zserver.settings import Scoring

LINE_Z_LIMIT = 4.0
_BINS = {band.name for band in BIN_BANDS}
_WHOLE_HERTZ = [band.name for band in BIN_BANDS if band.low_hz % 1 == 0 and band.low_hz <= 30]

#: By name: the HTML, or None and the reason; and the JSON summary.
Sections = dict[str, tuple[str | None, dict[str, Any]]]


def companions(page: Path) -> dict[str, Path]:
    """The files that are written beside the page."""
    endings = {"values": ".tsv", "bins": "-bins.tsv", "protocol": "-protocol.toml"}
    return {name: page.with_name(page.stem + ending) for name, ending in endings.items()}


def further_sections(recording: Recording, scoring: Scoring, assessment: Assessment) -> Sections:
    """Sources and phase reset. One that this recording cannot have gives its reason instead."""
    spans, sections = assessment.options.choice.spans_in(recording), Sections()
    resets = partial(phase_reset.section, gain=assessment.analysed.screening_gain)
    for name, section in (("sources", sources.section), ("phase_reset", resets)):
        try:
            sections[name] = section(recording, scoring, spans)
        except ZServerError as error:
            sections[name] = None, {"unavailable": str(error)}
    return sections


def set_aside_protocol(assessment: Assessment, page: Path) -> Path | None:
    """Rename an earlier report's protocol, which may have been edited and must not pass for this one's."""
    path = companions(page)["protocol"]
    suggested = assessment.protocol and assessment.protocol.to_toml().encode("utf-8")
    if not path.is_file() or path.read_bytes() == suggested:
        return None
    names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    # A file that an editor holds open can be copied, but on Windows not renamed.
    shutil.copy2(path, kept)
    remove(path)
    return kept


def write_report(
    assessment: Assessment, sections: Sections, page: Path, heading: Heading | None = None
) -> list[Path]:
    """Write the page and its companions, and list them. Use `set_aside_protocol` first."""
    beside = companions(page)
    contents = {
        page: with_heading(_page(assessment, sections), heading or Heading()).encode("utf-8"),
        beside["values"]: _table(assessment.scores),
        beside["bins"]: _table(assessment.bins),
    }
    if assessment.protocol:
        contents[beside["protocol"]] = assessment.protocol.to_toml().encode("utf-8")
    for path, content in contents.items():
        with atomic_write(path) as file:
            file.write(content)
    return list(contents)


def _table(scores: Sequence[Scored]) -> bytes:
    return tab_separated(
        ("id", "value", "z", "z_first_half", "z_second_half", "instantaneous_z"),
        ((one.score.id, one.value, one.z, *one.halves, one.instantaneous_z) for one in scores),
    )


def _page(assessment: Assessment, sections: Sections) -> str:
    channels = assessment.analysed.spectra.channels
    bands = panels_by_measure(*zip(*((one.score, one.z) for one in assessment.scores), strict=True))
    bins = panels_by_measure(*zip(*((one.score, one.z) for one in assessment.bins), strict=True))
    hertz = {
        measure: {name: panels[name] for name in _WHOLE_HERTZ if name in panels}
        for measure, panels in bins.items()
    }

    def grids(panels: dict[str, Any], measures: Sequence[str], limit: float) -> dict[str, str]:
        return {
            TITLES[m]: map_grid(panels[m], channels, "Z", limit, DEVIANT_Z) for m in measures if panels.get(m)
        }

    summary = assessment.summary()
    scatter, ratios = _live_against_fft(assessment.scores)
    return render(
        "report.html",
        **summary,
        assessment=assessment,
        largest=assessment.deviations(),
        cautions=cautions(assessment.warnings),
        people=_norms_people(assessment.norm),
        bases=_bases(assessment.norm),
        complaint_names={one["id"]: one["name"] for one in summary["complaints"]},
        found_at={name: _found_at(assessment, name) for name in assessment.options.complaints},
        caveat=caveat(),
        main_maps=z_map_rows({TITLES[m]: bands.get(m, {}) for m in POWER_MEASURES}, channels),
        strip=eeg_strip(assessment.analysed.selections),
        units=UNITS,
        timeline=_timeline(assessment),
        spectra=_spectra(assessment),
        band_maps=grids(bands, CHANNEL_MEASURES, Z_LIMIT),
        hertz_maps=grids(hertz, CHANNEL_MEASURES, Z_LIMIT),
        pair_maps=grids(bands, PAIR_MEASURES, LINE_Z_LIMIT),
        scatter=scatter,
        ratios=ratios,
        sections=sections,
    )


def _found_at(assessment: Assessment, complaint: str) -> list[str]:
    """From all the findings, since the summary lists only the first few."""
    place = [functions()[complaint]]
    return [words(one) for one in assessment.suggestion.findings if complaints_at(one.scores, place)]


def _norms_people(norm: Norm) -> dict[str, Any]:
    """Whom the norms of this eyes condition and montage rest on."""
    assert norm.path
    table, condition = load_table(norm.path), (norm.about["eyes"], norm.montage)
    ages = sorted(next(group.ages for group in table.groups if (group.eyes, group.montage) == condition))
    # "16 to 78" would hide that nobody is from 27 to 56.
    runs = np.split(np.array(ages), np.flatnonzero(np.diff(ln_age(ages)) > GAP) + 1)
    return {
        "count": len(ages),
        "ages": [age_span(run.tolist()) for run in runs],
        "credit": table.provenance.get("credit", ""),
        "shipped": norm.path == shipped_table(KIND),
    }


def _bases(norm: Norm) -> dict[str, list[str]]:
    """For each basis that some norms have, those measures in words, with their bands unless it is all."""
    bases: dict[str, list[str]] = {}
    for basis, patterns in basis_patterns(norm.bases).items():
        bands: dict[str, list[str]] = {}
        for measure, *band, _ in (pattern.split("/") for pattern in patterns):
            bands.setdefault(measure, []).extend(band)
        for measure, names in bands.items():
            named = [band_words(name) for name in names if name not in _BINS]
            named += ["some single frequencies"] * (len(named) < len(names))
            bases.setdefault(basis, []).append(TITLES[measure] + (f" ({', '.join(named)})" if named else ""))
    return bases


def _timeline(assessment: Assessment) -> str:
    figure = Figure(figsize=(9, 0.7))
    axes = figure.add_axes((0.02, 0.58, 0.96, 0.36), facecolor="#f3d9b1", yticks=[], ylim=(0, 1))
    spans = [(start, end - start) for start, end in assessment.analysed.selections.spans]
    axes.broken_barh(spans, (0, 1), color="#2b6ca3", linewidth=0)
    axes.set_xlim(0, assessment.analysed.prepared.seconds)
    axes.tick_params(labelsize=8)
    axes.set_xlabel("Seconds", fontsize=8, labelpad=0)
    return figure_uri(figure)


def _spectra(assessment: Assessment) -> str:
    """Power and its Z score against frequency, in a panel for each region of the scalp."""
    spectra = assessment.analysed.spectra
    power = dict(zip(spectra.channels, power_spectra(spectra.mean()).T, strict=True))
    z = {
        (one.score.band, one.score.places[0]): one.z
        for one in assessment.bins
        if one.score.measure == "abs_power"
    }
    shown = (FREQUENCIES_HZ >= 1) & (spectra.top_hz - BIN_HZ > FREQUENCIES_HZ)
    regions = {
        "Frontal": [name for name in power if POSITIONS[name][1] > 0],
        "Central and temporal": [name for name in power if POSITIONS[name][1] == 0],
        "Posterior": [name for name in power if POSITIONS[name][1] < 0],
    }
    figure = Figure(figsize=(9, 4.8))
    margins = {"left": 0.075, "right": 0.99, "top": 0.95, "bottom": 0.1, "wspace": 0.06, "hspace": 0.08}
    panels = figure.subplots(2, len(regions), sharex=True, sharey="row", gridspec_kw=margins)
    for (above, below), (region, names) in zip(panels.T, regions.items(), strict=True):
        for name in names:
            above.semilogy(FREQUENCIES_HZ[shown], power[name][shown], linewidth=1, label=name)
            curve = [z.get((band.name, name), math.nan) for band in BIN_BANDS]
            below.plot([band.low_hz for band in BIN_BANDS], curve, linewidth=1)
        if names:
            above.legend(fontsize=7, ncols=2, frameon=False, loc="upper right")
        above.set_title(region, fontsize=9)
        above.minorticks_off()
        below.axhspan(-DEVIANT_Z, DEVIANT_Z, color="0.92", zorder=0)
        below.set_xlabel("Hz")
    panels[0, 0].set_ylabel("Power, µV²/Hz")
    panels[1, 0].set_ylabel("Z")
    return figure_uri(figure)


def _live_against_fft(scores: Sequence[Scored]) -> tuple[str | None, dict[str, float]]:
    """The scatter plots, and for each measure the ratio of root-mean-square FFT Z to instantaneous Z."""
    points: dict[str, list[tuple[float, float]]] = {}
    for one in scores:
        if math.isfinite(one.z + one.instantaneous_z):
            points.setdefault(TITLES[one.score.measure], []).append((one.z, one.instantaneous_z))
    if not points:
        return None, {}
    figure, ratios = Figure(figsize=(9, 2.1)), {}
    margins = {"left": 0.06, "right": 0.99, "top": 0.88, "bottom": 0.22, "wspace": 0.1}
    panels = figure.subplots(1, len(points), sharey=True, squeeze=False, gridspec_kw=margins)[0]
    for axes, (title, pairs) in zip(panels, points.items(), strict=True):
        fft, live = np.array(pairs).T
        ratios[title] = float(np.linalg.norm(fft) / np.linalg.norm(live))
        axes.plot(fft, live, ".", markersize=2, alpha=0.6)
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.6)
        axes.set_title(title, fontsize=8)
        axes.set_xlabel("FFT Z", fontsize=8)
        axes.tick_params(labelsize=7)
    panels[0].set_ylabel("Instantaneous Z", fontsize=8)
    return figure_uri(figure), ratios
