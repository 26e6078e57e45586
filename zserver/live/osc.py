"""Rewards and scores over Open Sound Control (OSC), for music and visual programs."""

import ipaddress
import socket
import threading
from collections.abc import Iterator, Sequence
from itertools import islice
from urllib.parse import urlsplit

from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import build_msg

from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.live.live_pipeline import LivePipeline
from zserver.live.supervisor import Supervisor
from zserver.live.updates import Choice, Update, pick

SAMPLES_PER_SEND = RATE_HZ // 32
MAX_SCORES = 200
#: So many messages fit in one packet of an ordinary network.
MESSAGES_PER_BUNDLE = 20


class OscOutlet:
    """Sends the newest sample 32 times a second, and at once when the reward changes.

    A thread of its own does the sending, so that no sample waits for it.
    """

    def __init__(
        self, target: str, patterns: Sequence[str], scorer: LivePipeline, supervisor: Supervisor
    ) -> None:
        """`target` is HOST:PORT, or a port of this computer."""
        self._target, self._patterns, self._scorer = target, patterns, scorer
        self._scores_warning = self._send_warning = ""
        self._scores: Choice | None = self._choose() if patterns else None
        family, self._address = _resolve(target)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._newest: Update | None = None
        self._state: object = None
        self._due, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, args=(supervisor,), name="osc", daemon=True)
        self._thread.start()

    @property
    def warnings(self) -> list[str]:
        return [warning for warning in (self._scores_warning, self._send_warning) if warning]

    def follow(self) -> None:
        """Take up a change of pipeline."""
        pipeline = self._scorer.pipeline
        if not self._patterns or pipeline is None or (self._scores and self._scores.fits(pipeline)):
            return
        try:
            self._scores, self._scores_warning = self._choose(), ""
        except ZServerError as error:
            self._scores, self._scores_warning = None, f"No scores go out over OSC. {error}"

    def push(self, update: Update) -> None:
        block = update.block
        turn = (block.first_sample + len(block.z)) // SAMPLES_PER_SEND
        if (state := (turn, block.rewards.on[-1], block.rewards.valid[-1])) != self._state:
            self._state, self._newest = state, update
            self._due.set()

    def close(self) -> None:
        """Sends what is still due, which is the reward's withdrawal."""
        self._closing = True
        self._due.set()
        self._thread.join()
        self._socket.close()

    def _choose(self) -> Choice:
        choice = self._scorer.choose(self._patterns)
        if (count := len(choice.selection.ids)) > MAX_SCORES:
            raise ZServerError(f"`osc_scores` selects {count} scores; select at most {MAX_SCORES}.")
        return choice

    def _run(self, supervisor: Supervisor) -> None:
        closing = False
        while not closing:
            self._due.wait()
            self._due.clear()
            closing = self._closing
            if update := self._newest:
                with supervisor.guard("Programs that listen over OSC are not getting the reward."):
                    self._send(update)

    def _send(self, update: Update) -> None:
        messages = self._messages(update)
        while batch := list(islice(messages, MESSAGES_PER_BUNDLE)):
            bundle = OscBundleBuilder(IMMEDIATELY)
            for address, value in batch:
                bundle.add_content(build_msg(f"/zserver/{address}", value))
            try:
                self._socket.sendto(bundle.build().dgram, self._address)
            except OSError as error:
                self._send_warning = f"OSC messages to {self._target} cannot be sent: {error.strerror}."
                return
        self._send_warning = ""

    def _messages(self, update: Update) -> Iterator[tuple[str, float]]:
        rewards, scores = update.block.rewards, self._scores
        yield "valid", int(rewards.valid[-1])
        yield "reward/on", int(rewards.on[-1])
        yield "reward/level", float(rewards.level[-1])
        yield "reward/points", float(rewards.points[-1])
        if scores and scores.fits(update.pipeline):
            ids, columns = scores.selection
            for score_id, z in zip(ids, pick(update.block.z[-1], columns).tolist(), strict=True):
                yield f"z/{score_id.replace(' ', '_')}", z


def _resolve(target: str) -> tuple[socket.AddressFamily, tuple]:
    try:
        parts = urlsplit(f"//127.0.0.1:{target}" if target.isdecimal() else f"//{target}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise ZServerError(f"`osc` is {target!r}; give a port such as 9000, or HOST:PORT.", parameter="osc")
    try:
        # IPv4 first: most programs listen there alone, even as "localhost".
        family, _, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM))
    except (OSError, UnicodeError):
        raise ZServerError(f"`osc` names {host!r}, which is not known here; give its address.") from None
    if ipaddress.ip_address(address[0]).is_multicast:
        raise ZServerError(f"`osc` is the multicast address {address[0]}; give one computer's address.")
    return family, address
