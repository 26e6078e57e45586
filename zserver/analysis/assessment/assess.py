"""Assessing one recording: its scores, what stands out, and the protocol that this suggests."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from zserver.acquisition.files import Recording
from zserver.analysis.assessment.deviations import CHANCE, largest, muscle_warning, suggest_protocol
from zserver.analysis.assessment.findings import Finding, complaint_rank, complaints_at, find
from zserver.analysis.assessment.focal import Focal, focal_evidence
from zserver.analysis.assessment.overall import overall_distance
from zserver.analysis.assessment.scored import DEVIANT_Z, Scored
from zserver.analysis.assessment.suggestion import Suggestion
from zserver.analysis.assessment.z_scores import (
    as_scored,
    fft_gain,
    fft_norm,
    fft_screening_gain,
    fft_z,
    mean_live_z,
    without_spoiled,
)
from zserver.analysis.comparison.files import Analysis
from zserver.analysis.fft.analyse import Analysed, analyse
from zserver.analysis.fft.kind import KIND
from zserver.analysis.fft.measures import (
    BIN_BANDS,
    BIN_MEASURES,
    Measures,
    peak_alpha_hz,
    reliability,
)
from zserver.analysis.fft.selections import Choice, with_margins
from zserver.analysis.fft.spectra import (
    FftOptions,
    cross_spectra,
    epoch_coefficients,
    recording_spectra,
)
from zserver.engine.amplifier import load_equaliser
from zserver.engine.faults import fault_names
from zserver.errors import ZServerError, check_choice
from zserver.feedback.protocol import Protocol
from zserver.functions import Function, functions
from zserver.norms.ages import MEASURED_PEOPLE
from zserver.norms.amplifier_check import unmatched_amplifier
from zserver.norms.family import family_of
from zserver.norms.gain import describe_with_gain
from zserver.norms.select import Norm, select_norm
from zserver.settings import Scoring
from zserver.sites import site_named

#: Of each measure, this many deviations at the complaints' sites are listed even where others are larger.
_MOST_AT_COMPLAINTS = 3
#: An FFT Z of absolute power is about this many times its live Z.
_FFT_OVER_LIVE = 2.1
_INTERFERENCE = "the interference would read as a deviation"


@dataclass(frozen=True)
class AssessmentOptions:
    choice: Choice = field(default_factory=Choice)
    fft: FftOptions = field(default_factory=FftOptions)
    #: The suggested protocol stays within these. None allows all.
    sites: tuple[str, ...] | None = None
    #: The instantaneous table or baseline; `Scoring.norms` is the FFT table. None takes the one of
    #: its family, or else the shipped one.
    live_norms: Path | None = None
    #: The ids of the functions that the person complains of, worst first.
    complaints: tuple[str, ...] = ()


@dataclass(frozen=True)
class Assessment:
    name: str
    options: AssessmentOptions
    analysed: Analysed
    norm: Norm
    #: Every measure per band, and per bin. Of the bins, only power has Z scores.
    scores: list[Scored]
    bins: list[Scored]
    #: Per channel: its clean share, faults, reliabilities and peak alpha frequency.
    channels: dict[str, dict[str, Any]]
    protocol: Protocol | None
    warnings: tuple[str, ...]
    suggestion: Suggestion
    #: The overall distance from the norm, as JSON values.
    distance: dict[str, Any]
    #: With `remove_gain`: the recording's amplitude over the norm's.
    gain: float | None = None

    def deviations(self) -> list[Scored]:
        """The largest deviations. Those at a complaint's sites come first, and crowd out no others."""
        complaints = _complaints(self.options)
        near = largest((one for one in self.scores if complaints_at([one], complaints)), _MOST_AT_COMPLAINTS)
        listed = {one.score: one for one in (*largest(self.scores), *near)}.values()
        return sorted(largest(listed, len(listed)), key=lambda one: complaint_rank([one], complaints))

    def analysis(self) -> Analysis:
        """What `compare` takes."""
        return Analysis.of_recording(self.name, self.analysed, self.options.fft)

    def summary(self) -> dict[str, Any]:
        """All but the long lists of scores, as JSON values."""
        z = np.abs([one.z for one in self.scores])
        known, selections = int(np.isfinite(z).sum()), self.analysed.selections
        complaints = _complaints(self.options)
        return {
            "name": self.name,
            "seconds": self.analysed.prepared.seconds,
            "clean_s": selections.seconds,
            "selections": selections.spans,
            "channels": self.channels,
            "norms": describe_with_gain(self.norm, self.gain),
            "warnings": self.warnings,
            "chance": {"scores": known, "beyond": int((z >= DEVIANT_Z).sum()), "expected": CHANCE * known},
            "deviations": [
                {"id": one.score.id, **one.describe(), "functions": complaints_at([one], complaints)}
                for one in self.deviations()
            ],
            "complaints": [
                {"id": one.id, "name": one.name, "areas": one.areas, "sites": one.sites} for one in complaints
            ],
            "suggestion": self.suggestion.describe(self.protocol, complaints),
            "distance": self.distance,
            "protocol": self.protocol and self.protocol.model_dump(mode="json", exclude_none=True),
        }


def assess(recording: Recording, scoring: Scoring, options: AssessmentOptions | None = None) -> Assessment:
    options = options or AssessmentOptions()
    complaints = _complaints(options)
    norm = fft_norm(recording, scoring)
    sites = [site_named(name) or name for name in options.sites or norm.channels]
    for site in sites:
        check_choice("A site in `sites`", site, norm.channels)
    screening = fft_screening_gain(recording, scoring, norm, options.choice.spans_in(recording))
    analysed = analyse(recording, scoring, options.choice, options.fft, screening)
    spectra, warnings = analysed.spectra, list(analysed.warnings)

    standard = spectra
    if options.fft != FftOptions():
        standard = cross_spectra(analysed.selections, recording.rate_hz)
        warnings.append(
            "The values follow your FFT options. Z scores use the method that the norms were built with."
        )
    gain = fft_gain(standard, norm, analysed)
    z, live_norms = fft_z(standard, norm, gain), options.live_norms or family_of(scoring)
    try:
        live = mean_live_z(recording, replace(scoring, norms=live_norms), analysed)
    except ZServerError as error:
        if options.live_norms:
            raise
        live = {}
        warnings.append(f"There are no instantaneous Z scores. {error}")
    scores = as_scored(Measures(spectra.channels), spectra, z, live, norm)
    bins = as_scored(Measures(spectra.channels, BIN_BANDS, BIN_MEASURES), spectra, z, live, norm)
    scores, bins = (without_spoiled(some, analysed.prepared.spoiled_hertz) for some in (scores, bins))
    if analysed.prepared.spoiled_hertz:
        warnings.append("The Z scores that rest on a signal that is not EEG are withheld.")

    unmatched = unmatched_amplifier(list(live), np.array(list(live.values())))
    warnings += filter(None, (unmatched, muscle_warning(scores)))
    kinds = {site: {problem.kind for problem in problems} for site, problems in analysed.problems.items()}
    bridged = [site for site, found in kinds.items() if "bridged" in found]
    obstacle = _obstacle(kinds, scores)
    if obstacle == _INTERFERENCE:
        warnings.append(f"No protocol is suggested, since {obstacle}.")

    sound = [one for one in scores if set(one.score.places).isdisjoint(bridged)]
    findings: list[Finding] = []
    if not obstacle:
        focal = _focal(recording, scoring, analysed, norm, sound)
        extrapolated = norm.coverage.status == "extrapolated" and norm.coverage.people < MEASURED_PEOPLE
        clean_s = analysed.selections.seconds
        findings = find(sound, not unmatched, norm.people, focal, complaints, extrapolated, clean_s)
    origin = f"an assessment (eyes {scoring.eyes}, {norm.montage}{', gain removed' if gain else ''})"
    protocol = suggest_protocol(sound, sites, not unmatched, origin, findings)
    suggestion = Suggestion(
        findings, obstacle, norm.coverage, bool(live), bool(options.sites), bool(unmatched)
    )
    if scoring.norms and not live_norms:
        # The shipped live norms say nothing of whether the amplifier matches the user's own table.
        unmatched = unmatched_amplifier(
            [one.score.id for one in sound], np.array([one.z for one in sound]) / _FFT_OVER_LIVE
        )
    if unmatched and not obstacle:
        obstacle = "the amplifier does not seem to match the norms"
    distance = overall_distance(sound, norm, analysed.selections.seconds, obstacle)
    channels = _channel_figures(analysed, options.fft)
    return Assessment(
        recording.name, options, analysed, norm, scores, bins, channels, protocol, tuple(warnings),
        suggestion, distance, gain,
    )  # fmt: skip


def _complaints(options: AssessmentOptions) -> list[Function]:
    for name in options.complaints:
        check_choice("A function in `complaints`", name, functions())
    return [functions()[name] for name in dict.fromkeys(options.complaints)]


def _obstacle(kinds: dict[str, set[str]], scores: list[Scored]) -> str | None:
    """Why nothing can be concluded from these scores, as a clause. `kinds` has each site's problems."""
    if sum("line" in found for found in kinds.values()) > len(kinds) / 2:
        return _INTERFERENCE
    if not any(math.isfinite(one.z) for one in scores):
        return "no score could be set against the norms"
    return None


def _focal(
    recording: Recording, scoring: Scoring, analysed: Analysed, norm: Norm, scores: list[Scored]
) -> Focal:
    z = {one.score.id: [one.z, *one.halves] for one in scores if math.isfinite(one.z)}
    sites = [site for site in analysed.spectra.channels if site in norm.channels]
    if norm.montage == "laplacian":
        # The Laplacian cancels what a site shares with its neighbours, and shows it at theirs instead.
        try:
            norm = select_norm(replace(scoring, montage="average"), sites, KIND)
            equaliser, spans = load_equaliser(scoring.amplifier), analysed.selections.spans
            spectra = recording_spectra(recording, "average", equaliser, spans, gain=analysed.screening_gain)
            average = fft_z(spectra, norm, fft_gain(spectra, norm, analysed))
        except ZServerError:
            return {}
        z = {name: parts for name, parts in average.items() if name in z}
    return focal_evidence(z, norm, sites)


def _channel_figures(analysed: Analysed, options: FftOptions) -> dict[str, dict[str, Any]]:
    figures = reliability(epoch_coefficients(analysed.selections, replace(options, overlap=False)))
    figures["peak_alpha_hz"] = peak_alpha_hz(analysed.spectra.mean())
    used = analysed.selections.channels
    return {
        channel: {"clean": float(np.mean(~with_margins(faults != 0)))}
        | {"faults": fault_names(np.bitwise_or.reduce(faults))}
        | {
            name: float(row[used.index(channel)]) if channel in used else np.nan
            for name, row in figures.items()
        }
        for channel, faults in zip(analysed.prepared.channels, analysed.prepared.faults.T, strict=True)
    }
