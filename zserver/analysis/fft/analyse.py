"""One recording from its samples to its cross-spectra, with all that the user should be warned of."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from zserver.acquisition import quality
from zserver.acquisition.files import Recording
from zserver.acquisition.labels import LINKED_EARS, UNKNOWN
from zserver.acquisition.layout import reference_warning
from zserver.analysis.fft.selections import Choice, Prepared, Selections, prepare, select
from zserver.analysis.fft.spectra import CrossSpectra, FftOptions, cross_spectra
from zserver.engine.amplifier import load_equaliser
from zserver.engine.montage import scored_against
from zserver.errors import ZServerError
from zserver.settings import MONTAGES, Scoring
from zserver.sites import EARS, SITES

ADVISED_CLEAN_S = 60
#: Pairs grow with the square of this.
MAX_CHANNELS = 32


@dataclass(frozen=True)
class Analysed:
    montage: str
    #: What the linked-ears montage is really against. None if that is not stated, or in another montage.
    reference: str | None
    prepared: Prepared
    selections: Selections
    spectra: CrossSpectra
    #: Each electrode's lasting problems.
    problems: dict[str, tuple[quality.Problem, ...]]
    warnings: tuple[str, ...]
    #: What the limits for artifacts and faults were multiplied by.
    screening_gain: float = 1.0


def prepare_as(recording: Recording, scoring: Scoring, gain: float = 1.0) -> Prepared:
    """The 10-20 sites in the montage asked for, or every channel of a headset that has none of them."""
    keep = None
    if not set(SITES) & set(recording.channels):
        keep = [name for name in recording.channels if name not in EARS]
        if len(keep) > MAX_CHANNELS:
            raise ZServerError(
                f"None of the {len(keep)} channels is a 10-20 site. Name the sites with `channels`, or skip "
                f"all but {MAX_CHANNELS} with -."
            )
    montage, equaliser = scoring.montage or MONTAGES[0], load_equaliser(scoring.amplifier)
    return prepare(recording, montage, equaliser, keep, fixed_gate=scoring.artifacts == "fixed", gain=gain)


def analyse(
    recording: Recording, scoring: Scoring, choice: Choice, options: FftOptions, gain: float = 1.0
) -> Analysed:
    """Of `scoring`, only the montage, the amplifier and `artifacts` matter here."""
    montage = scoring.montage or MONTAGES[0]
    prepared = prepare_as(recording, scoring, gain)
    selections = select(prepared, choice.spans_in(recording))
    spectra = cross_spectra(selections, recording.rate_hz, options)
    problems = _problems(recording, prepared.channels, gain)
    warnings = [
        *recording.warnings,
        reference_warning(recording.reference, recording.channels, montage),
        *quality.summarise(problems),
        *selections.warnings,
    ]
    if selections.seconds < ADVISED_CLEAN_S - 1:
        warnings.append(
            f"Only {selections.seconds:.0f} s were analysed. Under {ADVISED_CLEAN_S} s, scores scatter more, "
            "coherence and phase above all."
        )
    against = scored_against(recording.channels, montage)
    reference = against if montage == LINKED_EARS and against != UNKNOWN else None
    return Analysed(
        montage, reference, prepared, selections, spectra, problems, tuple(filter(None, warnings)), gain
    )


def _problems(
    recording: Recording, channels: tuple[str, ...], gain: float
) -> dict[str, tuple[quality.Problem, ...]]:
    """Judged on windows spread over the recording, so that memory stays flat."""
    columns = [recording.channels.index(name) for name in channels]
    step = max(1, int(recording.duration_s / quality.WINDOW_S / quality.MAX_WINDOWS))
    windows = [
        chunk.samples_uv[:, columns] for chunk in islice(recording.chunks(quality.WINDOW_S), 0, None, step)
    ]
    # Windows are counted back from the end, and a short last one would put a joint inside each.
    if len(windows) > 1 and len(windows[-1]) < len(windows[0]):
        windows.pop()
    return quality.assess(
        np.concatenate(windows) / gain, recording.rate_hz, recording.channels.only(channels)
    )
