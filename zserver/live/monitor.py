"""Judges the signal every two seconds, on a thread of its own so that no sample waits for it."""

import threading
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import quality
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.layout import Layout
from zserver.live.supervisor import Supervisor
from zserver.live.updates import Update
from zserver.norms.amplifier_check import unmatched_amplifier

EVERY_S = 2.0
QUALITY_WINDOW_S = 10
#: Absolute power is looked at each time, and judged on this many looks.
MIN_LOOKS, MAX_LOOKS = 20, 60


class Monitor:
    """Watches one connection to a stream."""

    def __init__(
        self,
        layout: Layout,
        on_change: Callable[[], None],
        supervisor: Supervisor,
        is_test_signal: bool = False,
    ) -> None:
        """A test signal's sine waves are meant to be there, and are no electrical lines."""
        assert layout.rate_hz is not None
        #: Each channel's problems by kind. It is empty until there is signal to judge.
        self.quality: dict[str, list[str]] = {}
        self.warnings: list[str] = []
        self._channels, self._rate_hz, self._on_change = layout.channels, layout.rate_hz, on_change
        self._expected = ("line",) if is_test_signal else ()
        self._arrived: deque[Chunk] = deque()
        self._recent_uv = np.empty((0, len(layout.channels)))
        self._update: Update | None = None
        self._revision = -1
        self._looks: deque[NDArray[np.float32]] = deque(maxlen=MAX_LOOKS)
        self._stopping = threading.Event()
        threading.Thread(target=self._run, args=(supervisor,), name="monitor", daemon=True).start()

    def add(self, chunk: Chunk, update: Update | None) -> None:
        self._arrived.append(chunk)
        if update and update.has_scores:
            self._update = update

    def stop(self) -> None:
        self._stopping.set()

    def _run(self, supervisor: Supervisor) -> None:
        while not self._stopping.wait(EVERY_S):
            if self._arrived:
                with supervisor.guard("The signal is not being checked, so a bad electrode may not show."):
                    self._judge()

    def _judge(self) -> None:
        before = self.quality
        try:
            self.warnings = self._judge_channels() + self._judge_amplifier()
        except Exception:
            # An old verdict must not pass for a new one, nor may chunks pile up.
            self.quality, self.warnings = {}, []
            self._arrived.clear()
            raise
        if self.quality != before:
            self._on_change()

    def _judge_channels(self) -> list[str]:
        pieces = [self._recent_uv]
        while self._arrived:
            chunk = self._arrived.popleft()
            if chunk.after_gap:
                pieces.clear()
            pieces.append(chunk.samples_uv)
        self._recent_uv = np.concatenate(pieces)[-round(QUALITY_WINDOW_S * self._rate_hz) :]
        if len(self._recent_uv) < self._rate_hz:
            self.quality = {}
            return []
        gain = self._update.pipeline.gain if self._update else None
        found = quality.assess(self._recent_uv / (gain or 1), self._rate_hz, self._channels)
        found = {name: tuple(p for p in own if p.kind not in self._expected) for name, own in found.items()}
        self.quality = {name: [problem.kind for problem in problems] for name, problems in found.items()}
        # What the pipeline withholds has a warning of its own.
        said = self._update.pipeline.withheld if self._update else {}
        return quality.summarise(
            {name: [one for one in own if one.kind not in said] for name, own in found.items()}
        )

    def _judge_amplifier(self) -> list[str]:
        update = self._update
        if update is None or not update.block.z.size:
            return []
        if update.revision != self._revision:
            self._revision, self._power = update.revision, update.pipeline.select(["abs_power/*"])
            self._looks.clear()
        self._looks.append(update.block.z[-1, self._power.columns])
        looks = np.array(self._looks)
        counts = np.isfinite(looks).sum(axis=0)
        mean_z = np.nansum(looks, axis=0) / np.where(counts >= MIN_LOOKS, counts, np.nan)
        warning = unmatched_amplifier(self._power.ids, mean_z, update.pipeline.gain is not None)
        return [warning] if warning else []
