"""An assessment that is recorded from the live stream, until enough of the EEG is clean."""

from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any

from zserver.acquisition.layout import Layout
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.live import worker
from zserver.live.capture import MAX_VALUES, Capture
from zserver.sessions.store import Store
from zserver.settings import Scoring

#: With less, the two halves that a finding must hold in say nothing.
MIN_CLEAN_S = 20
MAX_CLEAN_S = 300
#: However little of it is clean, nobody is asked to keep still for longer.
MAX_RECORDING_S = 600
_COUNT_EVERY_S = 1


@dataclass(frozen=True)
class Request:
    person_id: int
    scoring: Scoring
    clean_s: float
    practitioner: str


class LiveAssessment(Capture):
    """The clean seconds are counted by the analysis itself, so the report has as many as were shown."""

    purpose = "assessment"

    def __init__(self, data_dir: Path, request: Request, layout: Layout, simulated: bool) -> None:
        assert layout.rate_hz is not None
        fitting_s = MAX_VALUES // (layout.rate_hz * len(layout.channels))
        most_s = max(request.clean_s, min(MAX_RECORDING_S, fitting_s))
        super().__init__(request.person_id, request.scoring.eyes, layout, most_s)
        self._data_dir, self._request, self._simulated = data_dir, request, simulated
        self._clean_s, self._warnings = 0.0, list[str]()
        self._assessment_id: str | None = None

    def begin(self) -> None:
        Thread(target=self._keep_counting, name="clean-seconds", daemon=True).start()

    def status(self) -> dict[str, Any]:
        counts = {"clean_s": self._clean_s, "wanted_s": self._request.clean_s, "warnings": self._warnings}
        return super().status() | counts | {"id": self._assessment_id}

    def _lose_stream(self) -> None:
        self.finish()

    def _keep_counting(self) -> None:
        while not self.stopped.wait(_COUNT_EVERY_S):
            try:
                job = worker.submit(_count_clean, self.eeg(), self._request.scoring)
                self._clean_s, self._warnings = job.result()
            except Exception:
                # The recording goes on: it can be finished by hand, and the analysis says what is wrong.
                continue
            self.on_change()
            if self._clean_s >= self._request.clean_s:
                self.finish()

    def _build(self, eeg: RawEeg) -> str:
        job = worker.submit(_keep, self._data_dir, self._request, eeg, self._simulated)
        self._assessment_id = job.result()
        return ""

    def _keep_eeg(self, eeg: RawEeg) -> None:
        from zserver.sessions.resting_eeg import keep_resting_eeg

        keep_resting_eeg(Store(self._data_dir), self.person_id, eeg, self._request.scoring, self._simulated)


# What follows runs in a worker process, which alone pays for the heavy imports.


def check_can_assess(layout: Layout, scoring: Scoring) -> None:
    """Raises now what would otherwise stop the report after minutes of recording."""
    from zserver.analysis.fft.kind import KIND
    from zserver.norms.select import select_norm
    from zserver.sites import SITES

    layout.channels.refuse_bipolar()
    if scoring.norms is None and not set(layout.channels) & set(SITES):
        raise ZServerError(
            "An assessment compares 10-20 sites with other people's, and this amplifier has none of those "
            "sites. Train without norms, or against a personal baseline.",
            code="no-sites",
        )
    select_norm(scoring, layout.channels, KIND)


def _count_clean(eeg: RawEeg, scoring: Scoring) -> tuple[float, list[str]]:
    """The clean seconds, and what is wrong with the signal."""
    from zserver.analysis.assessment.z_scores import fft_norm, fft_screening_gain
    from zserver.analysis.fft.analyse import prepare_as
    from zserver.analysis.fft.selections import select

    # At first every channel is settling, which is no fault of theirs.
    is_early = len(eeg.samples_uv) < MIN_CLEAN_S / 2 * eeg.rate_hz
    try:
        recording, gain = eeg.recording(), 1.0
        if scoring.remove_gain:
            gain = fft_screening_gain(recording, scoring, fft_norm(recording, scoring))
        selections = select(prepare_as(recording, scoring, gain))
    except ZServerError as error:
        return 0.0, [] if is_early else [str(error)]
    return selections.seconds, [] if is_early else list(selections.warnings)


def _keep(data_dir: Path, request: Request, eeg: RawEeg, simulated: bool) -> str:
    from zserver.analysis.assessment.keep import keep_assessment
    from zserver.sessions.resting_eeg import keep_resting_eeg

    if not len(eeg.samples_uv):
        raise ZServerError("No EEG arrived. Check the amplifier, and record again.")
    store, scoring = Store(data_dir), request.scoring
    upload_id = keep_resting_eeg(store, request.person_id, eeg, scoring, simulated)
    if (clean_s := _count_clean(eeg, scoring)[0]) < MIN_CLEAN_S:
        raise ZServerError(
            f"Only {int(clean_s)} s were clean, and an assessment needs {MIN_CLEAN_S}. The EEG is kept among "
            "the person's recordings. Check the electrodes, and record again."
        )
    return keep_assessment(store, upload_id, scoring, name="Resting EEG", practitioner=request.practitioner)
