"""Everyone whom the live loop tells: the feed, the LSL and OSC outlets, and the demo's simulated trainee."""

from collections.abc import Sequence
from typing import Protocol as Interface

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.layout import Layout
from zserver.acquisition.trainee import LearningTrainee
from zserver.engine.frontend import FrontEnd, Signal
from zserver.engine.montage import AS_RECORDED
from zserver.live.osc import OscOutlet
from zserver.live.outlets import Outlets
from zserver.live.updates import Update, Wants
from zserver.signal_path import SignalPath


class Listener(Interface):
    """Called on the source's thread, so each method must return at once."""

    wants_values: bool
    wants_traces: bool
    wants_details: bool

    def post_update(self, update: Update, is_last: bool = False) -> None: ...

    def post_preview(self, channels: Sequence[str], signal: Signal) -> None: ...

    def post_change(self) -> None: ...


class Audience:
    def __init__(self, trainee: LearningTrainee | None) -> None:
        self.listener: Listener | None = None
        self.outlets: list[Outlets | OscOutlet] = []
        #: The frames per sample of each client that reads scores.
        self.score_shares: tuple[float, ...] = (1.0,)
        self._trainee = trainee
        self._preview: FrontEnd | None = None

    def wants(self) -> Wants:
        shares = (1.0,) if self.outlets else self.score_shares
        if listener := self.listener:
            return Wants(listener.wants_values, listener.wants_details, shares)
        return Wants(False, False, shares)

    def send(self, update: Update, is_last: bool = False) -> None:
        if listener := self.listener:
            listener.post_update(update, is_last)
        for outlet in self.outlets:
            outlet.push(update)
        if self._trainee:
            self._trainee.rewarded = bool(update.block.rewards.on[-1])

    def send_preview(self, layout: Layout | None, chunk: Chunk) -> None:
        """Traces for fitting electrodes, before there is anything to score."""
        if not (listener := self.listener) or not listener.wants_traces:
            return
        assert layout is not None and layout.rate_hz is not None
        if self._preview is None or chunk.after_gap:
            path = SignalPath(AS_RECORDED, layout.channels, artifacts="withhold")
            self._preview = FrontEnd(layout.channels, layout.rate_hz, path)
        listener.post_preview(self._preview.channels, self._preview.process(chunk.samples_uv))

    def restart_preview(self) -> None:
        self._preview = None

    def announce(self) -> None:
        """Say that the status or the settings have changed."""
        if listener := self.listener:
            listener.post_change()
