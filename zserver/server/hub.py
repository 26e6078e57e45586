"""Hands each block to the feed's clients. All but the `post_` methods run on the event loop."""

import asyncio
import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from zserver.acquisition import lsl
from zserver.bands import RATE_HZ
from zserver.engine.frontend import Signal
from zserver.errors import ZServerError
from zserver.live.loop import NOT_SENT, LiveLoop
from zserver.live.updates import Choice, Update, is_due
from zserver.server import status
from zserver.server.bodies import Subscribe
from zserver.server.frames import Form, Frames, details_message, due_rows, once, to_json, traces_message
from zserver.server.outbox import Outbox, Payload

STATUS_EVERY_S = 1.0
TRACE_SAMPLES = RATE_HZ // 16

_OUT_OF_DATE = "What this page shows may be out of date."


@dataclass(frozen=True)
class Subscription:
    request: Subscribe
    choice: Choice
    form: Form


@dataclass(eq=False)
class Client:
    #: Whether it may see more than feedback.
    private: bool
    outbox: Outbox = field(default_factory=Outbox)
    subscription: Subscription | None = None
    #: That of the last `hello` it was sent.
    revision: int = -1

    def refuse(self, error: ZServerError) -> None:
        self.outbox.put("error", to_json({"type": "error", "message": str(error), **error.describe()}))


class Hub:
    def __init__(self, live: LiveLoop) -> None:
        self.clients: set[Client] = set()
        self.wants_values = self.wants_traces = self.wants_details = False
        self._live = live
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        #: One selection at a time, so that they take effect in order and leave threads for other work.
        self._selecting = asyncio.Lock()
        self._last_status: status.Message | None = None
        #: The frames per sample of the clients.
        self._shares: tuple[float, ...] = ()
        #: The traces that are still to be sent. Only the source's thread touches these three.
        self._trace: list[tuple[np.ndarray, ...]] = []
        self._trace_samples = 0
        self._trace_channels: Sequence[str] = ()
        self._count_wants()

    def post_update(self, update: Update, is_last: bool = False) -> None:
        """The event loop is woken only if something is due."""
        block, traces = update.block, None
        n_samples = len(block.times_s)
        if self.wants_traces and not is_last:
            traces = self._add_trace(
                block.first_sample + n_samples - 1, update.pipeline.channels, block.signal, block.faults
            )
        due = bool(is_last or traces or update.details)
        for share in self._shares:
            due = due or is_due(block.first_sample, n_samples, share)
        if due and self.clients:
            self._loop.call_soon_threadsafe(self._publish, update, is_last, traces)

    def post_preview(self, channels: Sequence[str], signal: Signal) -> None:
        if traces := self._add_trace(None, channels, signal, signal.faults):
            self._loop.call_soon_threadsafe(self._send_traces, traces)

    def post_change(self) -> None:
        self._loop.call_soon_threadsafe(self._changed.set)

    async def run(self) -> None:
        """Keep every client's `hello`, subscription and `status` up to date."""
        while True:
            # Unlike wait_for in Python 3.11, this never swallows a cancellation.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(STATUS_EVERY_S):
                    await self._changed.wait()
            self._changed.clear()
            await self.inform(list(self.clients))

    async def inform(self, clients: Sequence[Client]) -> None:
        if not clients:
            # It names a person, who may be deleted while nobody is connected.
            self._last_status = None
            return
        guard = self._live.supervisor.guard
        with guard(_OUT_OF_DATE):
            await self._send_hello(clients)
        with guard(_OUT_OF_DATE):
            self._send_status(clients, await asyncio.to_thread(status.status, self._live))
            return
        # The last status that could be made carries the warning, which has no other way to the console.
        if last := self._last_status:
            warnings = dict.fromkeys([*self._live.supervisor.warnings, *last["warnings"]])
            self._send_status(clients, last | {"warnings": list(warnings)})

    async def _send_hello(self, clients: Sequence[Client]) -> None:
        if stale := [client for client in clients if client.revision != self._live.revision]:
            revision, hello = await asyncio.to_thread(status.hello, self._live)
            hellos = {True: to_json(hello), False: to_json(status.public_hello(hello))}
            for client in stale:
                if client.revision < revision:
                    client.revision = revision
                    client.outbox.discard("details")
                    client.outbox.put("hello", hellos[client.private])
                await self._renew(client)

    def _send_status(self, clients: Sequence[Client], now: status.Message) -> None:
        statuses = {True: to_json(now), False: to_json(status.public_status(now))}
        self._last_status = now
        for client in clients:
            client.outbox.put("status", statuses[client.private])

    async def subscribe(self, client: Client, request: Subscribe) -> None:
        if not client.private and (request.values or request.traces or request.details):
            raise ZServerError(
                "A display gets scores and rewards only; leave out values, traces and details."
            )
        async with self._selecting:
            self._adopt(client, request, await self._choose(request.select), announce=True)

    def leave(self, client: Client) -> None:
        self.clients.discard(client)
        self._count_wants()

    async def _renew(self, client: Client) -> None:
        """Select afresh on the present channels. If that fails, the rewards still flow."""
        async with self._selecting:
            old = client.subscription
            if old is None or self._live.is_current(old.choice):
                return
            try:
                choice = await self._choose(old.request.select)
            except ZServerError as error:
                client.refuse(error)
                choice = await self._choose(())
            self._adopt(client, old.request, choice, choice.selection.ids != old.choice.selection.ids)

    async def _choose(self, patterns: Sequence[str]) -> Choice:
        return await asyncio.to_thread(self._live.select, patterns)

    def _adopt(self, client: Client, request: Subscribe, choice: Choice, announce: bool) -> None:
        form = Form.of(choice.selection.columns, request.encoding == "binary", request.values)
        client.subscription = Subscription(request, choice, form)
        if announce:
            client.outbox.discard("frame")
            subscribed = {"type": "subscribed", "ids": choice.selection.ids, "rate": request.rate}
            client.outbox.put("subscribed", to_json(subscribed))
        self._count_wants()

    def _count_wants(self) -> None:
        subscriptions = [client.subscription for client in self.clients if client.subscription]
        requests = [subscription.request for subscription in subscriptions]
        self._shares = tuple({request.rate / RATE_HZ for request in requests})
        self._live.send_scores_at(
            tuple({one.request.rate / RATE_HZ for one in subscriptions if one.form.columns})
        )
        self.wants_values = any(request.values for request in requests)
        self.wants_traces = any(request.traces for request in requests)
        self.wants_details = any(request.details for request in requests)

    def _publish(self, update: Update, is_last: bool, traces: Payload | None) -> None:
        with self._live.supervisor.guard(NOT_SENT):
            self._send_frames(update, is_last)
            if traces:
                self._send_traces(traces)

    def _send_frames(self, update: Update, is_last: bool) -> None:
        block, details = update.block, update.details
        frames: dict[Form, Frames] = {}
        detailed = details and once(functools.partial(details_message, block, details))
        for client in self.clients:
            subscription = client.subscription
            if subscription is None or not subscription.choice.fits(update.pipeline):
                continue
            share = 1 if is_last else subscription.request.rate / RATE_HZ
            # A client may have asked for its scores only after the block was made.
            n_samples = len(block.z) if update.has_scores or not subscription.form.columns else 0
            for row in due_rows(block.first_sample, n_samples, share):
                if (shared := frames.get(subscription.form)) is None:
                    shared = frames[subscription.form] = Frames(block, subscription.form, lsl.clock)
                client.outbox.put("frame", functools.partial(shared.encode, row))
            if detailed and subscription.request.details and client.revision == update.revision:
                client.outbox.put("details", detailed)

    def _add_trace(
        self, newest: int | None, channels: Sequence[str], signal: Signal, faults: np.ndarray
    ) -> Payload | None:
        """The message, once there are enough samples for one."""
        if channels is not self._trace_channels and channels != self._trace_channels:
            self._trace_channels, self._trace, self._trace_samples = channels, [], 0
        self._trace.append((signal.samples_uv, signal.removed_uv, faults))
        self._trace_samples += len(faults)
        if self._trace_samples < TRACE_SAMPLES:
            return None
        pieces, self._trace, self._trace_samples = self._trace, [], 0
        return once(functools.partial(traces_message, newest, channels, pieces))

    def _send_traces(self, traces: Payload) -> None:
        for client in self.clients:
            if client.subscription and client.subscription.request.traces:
                client.outbox.put("traces", traces)
