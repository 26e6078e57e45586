"""Personal norms, recorded from the live stream."""

from pathlib import Path
from typing import Any

from zserver.acquisition.layout import Layout
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.live import worker
from zserver.live.capture import Capture
from zserver.sessions.named_files import NORMS, name_of
from zserver.sessions.store import Store
from zserver.settings import Scoring


class Baseline(Capture):
    purpose = "baseline"

    def __init__(
        self, data_dir: Path, path: Path, seconds: float, scoring: Scoring, layout: Layout, simulated: bool
    ) -> None:
        """Of `scoring`, the eyes, montage, filter and amplifier are used. `path` says whose it is."""
        super().__init__(NORMS.owner(data_dir, path), scoring.eyes, layout, seconds)
        self._data_dir, self._path, self._scoring, self._simulated = data_dir, path, scoring, simulated

    def status(self) -> dict[str, Any]:
        return super().status() | {"name": name_of(self._path), "total_s": self.most_s}

    def _build(self, eeg: RawEeg) -> str:
        job = worker.submit(_keep, self._data_dir, eeg, self._scoring, self._path, self._simulated)
        return " ".join(job.result())

    def _keep_eeg(self, eeg: RawEeg) -> None:
        from zserver.sessions.resting_eeg import keep_resting_eeg

        store, name = Store(self._data_dir), name_of(self._path)
        keep_resting_eeg(store, self.person_id, eeg, self._scoring, self._simulated, baseline=name)


def _keep(data_dir: Path, eeg: RawEeg, scoring: Scoring, path: Path, simulated: bool) -> list[str]:
    """Save the table and the EEG that it rests on, and return the notes on it. It runs in the worker."""
    from zserver.engine.amplifier import load_equaliser
    from zserver.norms.build import build_baseline
    from zserver.norms.table import save_table
    from zserver.sessions.resting_eeg import keep_resting_eeg

    store, person_id, name = Store(data_dir), NORMS.owner(data_dir, path), name_of(path)
    equaliser = load_equaliser(scoring.amplifier)
    table = build_baseline(eeg.recording(), name, scoring.montage, scoring.eyes, scoring.filter, equaliser)
    with store.filing(person_id):
        save_table(table, path)
    try:
        keep_resting_eeg(store, person_id, eeg, scoring, simulated, baseline=name)
    except (OSError, ZServerError) as error:
        return [*table.provenance["notes"], f"The baseline can be used, but its EEG was not kept. {error}"]
    return table.provenance["notes"]
