"""Resting EEG that is gathered from the stream outside a session, for a baseline or an assessment."""

import logging
from collections.abc import Callable
from threading import Event, Lock, Thread
from typing import Any

import numpy as np

from zserver.acquisition.chunk import Chunk, follows_unscored
from zserver.acquisition.layout import Layout
from zserver.acquisition.raw_eeg import RawEeg
from zserver.errors import ZServerError
from zserver.sessions.store import now

#: The samples wait in memory; this many take 400 MB.
MAX_VALUES = 50_000_000
#: A gap is kept as this long a stretch of missing samples, so that the join is left out of every analysis.
GAP_S = 1
#: A server that is stopping waits this long for a result that is being built.
CLOSING_S = 10

_log = logging.getLogger(__name__)


class Capture:
    """Its state goes from "recording" to "building", and on to "done" or "failed". Safe on any thread."""

    #: What it is for, in messages.
    purpose: str

    def __init__(self, person_id: int | None, eyes: str | None, layout: Layout, most_s: float) -> None:
        assert layout.rate_hz is not None
        if most_s * layout.rate_hz * len(layout.channels) > MAX_VALUES:
            raise ZServerError(f"The {self.purpose} is too large; shorten it, or lower the amplifier's rate.")
        self.person_id, self.eyes, self.most_s = person_id, eyes, most_s
        self.state, self.message = "recording", ""
        self.on_change: Callable[[], None] = lambda: None
        #: Set once it records no more.
        self.stopped = Event()
        self._layout, self._rate_hz, self._started = layout, layout.rate_hz, now()
        self._samples_uv = np.empty((round(most_s * layout.rate_hz), len(layout.channels)))
        self._rows = 0
        #: The time of the newest sample, if it was not scored.
        self._unscored_until_s: float | None = None
        self._builder: Thread | None = None
        self._lock = Lock()

    @property
    def seconds(self) -> float:
        return self._rows / self._rate_hz

    def begin(self) -> None:
        """Called once, when it has been accepted and the samples start to come."""

    def add(self, chunk: Chunk, scored: bool = True) -> None:
        with self._lock:
            if self.state != "recording" or not len(chunk.times_s):
                return
            follows_on = scored and follows_unscored(chunk, self._unscored_until_s)
            self._unscored_until_s = None if scored else chunk.times_s[-1]
            pieces_uv = [chunk.samples_uv]
            if chunk.after_gap and self._rows and not follows_on:
                pieces_uv.insert(
                    0, np.full((round(GAP_S * self._rate_hz), chunk.samples_uv.shape[1]), np.nan)
                )
            piece_uv = np.concatenate(pieces_uv)[: len(self._samples_uv) - self._rows]
            self._samples_uv[self._rows : self._rows + len(piece_uv)] = piece_uv
            self._rows += len(piece_uv)
            is_full = self._rows == len(self._samples_uv)
        if is_full:
            self.finish()

    def follow(self, layout: Layout | None) -> None:
        """Call when the stream has connected anew, or has been left."""
        if not layout or not layout.is_same_signal(self._layout):
            self._lose_stream()

    def eeg(self) -> RawEeg:
        """What has been recorded so far."""
        layout = self._layout
        samples_uv = self._samples_uv[: self._rows]
        return RawEeg(samples_uv, layout.channels, self._rate_hz, layout.reference, self._started)

    def finish(self) -> None:
        """Stop recording, and build the result in the background."""
        if eeg := self._stop("building"):
            builder = Thread(target=self._run, args=(eeg,), name=self.purpose, daemon=True)
            builder.start()
            self._builder = builder

    def close(self) -> None:
        """The server is stopping: keep what has been recorded, without building anything new from it."""
        if (eeg := self._stop("failed", "The server stopped.")) and len(eeg.samples_uv):
            self._keep_eeg(eeg)
        if self._builder:
            self._builder.join(CLOSING_S)

    def cancel(self, message: str = "") -> None:
        """Stop recording, and throw the EEG away."""
        self._stop("failed", message)

    def status(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("person_id", "eyes", "state", "seconds", "message")}

    def _lose_stream(self) -> None:
        self.cancel(f"The stream changed during the {self.purpose}. Record it again.")

    def _build(self, eeg: RawEeg) -> str:
        """Make and keep the result, and return what to say of it. It runs on a thread of its own."""
        raise NotImplementedError

    def _keep_eeg(self, eeg: RawEeg) -> None:
        """File it among the person's recordings."""
        raise NotImplementedError

    def _stop(self, state: str, message: str = "") -> RawEeg | None:
        with self._lock:
            if self.state != "recording":
                return None
            eeg, self._samples_uv = self.eeg(), np.empty((0, 0))
            self.message, self.state = message, state
            self.stopped.set()
        self.on_change()
        return eeg

    def _run(self, eeg: RawEeg) -> None:
        try:
            self.message, self.state = self._build(eeg), "done"
        except Exception as error:
            # Nobody waits for this thread, so whatever went wrong must show in the status.
            self.message, self.state = str(error) or "The work was cut short. Record it again.", "failed"
        self.on_change()


class Captures:
    """The latest baseline, and the latest assessment of each eyes condition. One records at a time."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str | None], Capture] = {}

    @property
    def recording(self) -> Capture | None:
        return next((one for one in self._latest.values() if one.state == "recording"), None)

    def start(self, capture: Capture) -> None:
        key = capture.purpose, capture.eyes if capture.purpose == "assessment" else None
        before = self._latest.get(key)
        building = before if before and before.state == "building" else None
        if busy := self.recording or building:
            raise ZServerError(f"The {busy.purpose} is under way. Wait for it, or cancel it.", code="busy")
        # Replaced and never changed, since the source's thread reads it meanwhile.
        self._latest = self._latest | {key: capture}
        capture.begin()

    def assessment_under_way(self) -> Capture:
        if (capture := self.recording) is None or capture.purpose != "assessment":
            raise ZServerError("No assessment is being recorded. Start one first.")
        return capture

    def check_none(self) -> None:
        if capture := self.recording:
            raise ZServerError(
                f"The {capture.purpose} is being recorded. Finish or cancel it first.", code="busy"
            )

    def check_none_but(self, person_id: int) -> None:
        """Refuse to take up this person while another is being recorded."""
        if (capture := self.recording) and capture.person_id not in (None, person_id):
            raise ZServerError(
                f"Another person's {capture.purpose} is being recorded. Finish or cancel it first.",
                code="busy",
            )

    def check_can_train(self, person_id: int) -> None:
        self.check_none_but(person_id)
        if (capture := self.recording) and capture.purpose == "assessment":
            raise ZServerError("An assessment is being recorded. Finish or cancel it first.", code="busy")

    def add(self, chunk: Chunk, scored: bool = True) -> None:
        for capture in self._latest.values():
            capture.add(chunk, scored)

    def close(self) -> None:
        latest, self._latest = self._latest, {}
        for capture in latest.values():
            try:
                capture.close()
            except (OSError, ZServerError) as error:
                _log.error("The EEG of the unfinished %s was NOT kept: %s", capture.purpose, error)

    def follow(self, layout: Layout | None) -> None:
        for capture in self._latest.values():
            capture.follow(layout)

    def drop(self, is_unwanted: Callable[[Capture], bool]) -> None:
        """Cancel these if they are recording, and report them no more."""
        for capture in filter(is_unwanted, self._latest.values()):
            self._latest = {key: one for key, one in self._latest.items() if one is not capture}
            capture.cancel()

    def drop_all_but(self, person_id: int) -> None:
        self.drop(lambda capture: capture.person_id not in (None, person_id))

    def status(self, purpose: str) -> list[dict[str, Any]]:
        return [one.status() for one in self._latest.values() if one.purpose == purpose]
