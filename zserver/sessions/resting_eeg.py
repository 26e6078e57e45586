"""Keeping the EEG of an assessment or a baseline among the recordings, so that it can be looked at again."""

from zserver.acquisition.raw_eeg import RawEeg
from zserver.saving import atomic_write
from zserver.sessions.export_edf import write_raw_eeg
from zserver.sessions.store import Store
from zserver.sessions.uploads import new_upload
from zserver.settings import Scoring


def keep_resting_eeg(
    store: Store,
    person_id: int | None,
    eeg: RawEeg,
    scoring: Scoring,
    simulated: bool,
    baseline: str | None = None,
) -> str:
    """Returns the recording's id. `baseline` names the baseline that it was recorded for, if any."""
    purpose = "assessment" if baseline is None else "baseline"
    recorded = {
        "purpose": purpose,
        "eyes": scoring.eyes,
        "age": scoring.age,
        "started": eeg.started,
        "simulated": simulated,
        "baseline": baseline,
    }
    words = [purpose.capitalize(), scoring.eyes and f"eyes {scoring.eyes}", simulated and "simulated"]
    name = f"{', '.join(word for word in words if word)}.bdf"
    with (
        store.filing(person_id),
        new_upload(store, name, person_id, recorded) as (upload_id, path),
        atomic_write(path, keep_copy=False) as file,
    ):
        write_raw_eeg(eeg, [], file, bdf=True)
    return upload_id
