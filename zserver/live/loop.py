"""The live loop: each chunk of the source goes to the pipeline, and its result to whoever listens."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from zserver.acquisition.boards.reader import BoardReader
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.layout import Layout
from zserver.acquisition.source import Receiver, Source, StreamStatus
from zserver.acquisition.timeline import STALE_S
from zserver.acquisition.trainee import LearningTrainee
from zserver.errors import ZServerError
from zserver.feedback.changes import changed_protocol
from zserver.feedback.protocol import Protocol
from zserver.live import status
from zserver.live.audience import Audience, Listener
from zserver.live.awake import Wakefulness
from zserver.live.baseline import Baseline
from zserver.live.capture import Capture, Captures
from zserver.live.display import DisplayChoice, DisplaySetting
from zserver.live.live_pipeline import LivePipeline
from zserver.live.monitor import Monitor
from zserver.live.osc import OscOutlet
from zserver.live.outlets import Outlets
from zserver.live.owner import SettingsOwner
from zserver.live.supervisor import Supervisor
from zserver.live.updates import Choice, Update, unrewarded
from zserver.sessions import goals
from zserver.sessions.named_files import check_baseline_is_own
from zserver.sessions.plan import Plan
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring

Json = dict[str, Any]

NOT_SENT = "The reward may not be reaching the trainee."
#: Just after a stall, the end of a session waits up to this long for the EEG that was held up.
CATCH_UP_S = 2.0


class LiveLoop:
    """Owns all that is running. Any thread may call any method; docs/architecture.md names the locks."""

    def __init__(self, store: Store, protocol: Protocol, trainee: LearningTrainee | None = None) -> None:
        """`trainee` is the demo's simulated person, who is given the rewards."""
        self._store, self._trainee = store, trainee
        self._scorer = LivePipeline(store, protocol)
        self._owner = SettingsOwner(store, self._scorer)
        self._audience = Audience(trainee)
        #: Guards the work of every background thread and task.
        self.supervisor = Supervisor(self._audience.announce)
        self._source: Source | None = None
        self._source_lock = threading.Lock()
        self._display = DisplaySetting(store)
        self._wakefulness = Wakefulness(lambda: self._scorer.running, self.supervisor)
        self._monitor: Monitor | None = None
        self._captures = Captures()
        #: Whose session starts by itself whenever scoring does, until one is stopped by hand.
        self._always_record_id: int | None = None
        #: What is wrong with a session, or may be, that no refusal has told.
        self._session_warning = ""
        self._session_revision: object = None
        self._last_chunk_s = 0.0

    def listen(self, listener: Listener) -> None:
        self._audience.listener = listener

    def send_scores_at(self, shares: tuple[float, ...]) -> None:
        """The frames per sample of each listener who reads scores. Other samples' scores are not computed."""
        self._audience.score_shares = shares

    def set_up(
        self,
        source: Source | None,
        scoring: Scoring | None,
        person: str | None = None,
        lsl_name: str | None = None,
        lsl_scores: Sequence[str] = (),
        osc: str | None = None,
        osc_scores: Sequence[str] = (),
    ) -> None:
        """The first settings, all at once. `person` is recorded whenever there is something to score."""
        # The source searches meanwhile. Its layout waits at this lock until the norms are in place.
        with self._source_lock, self._scorer.change_lock:
            self._start_source(source)
            if scoring:
                self._scorer.set_scoring(scoring)
            self._scorer.set_protocol(self.protocol)
            if lsl_name is not None:
                self.select(lsl_scores)
                self._audience.outlets.append(Outlets(lsl_name, lsl_scores, self._scorer))
            if osc is not None:
                self._audience.outlets.append(OscOutlet(osc, osc_scores, self._scorer, self.supervisor))
            if person is not None:
                self._always_record_id = self._store.person_named(person)["id"]
                self._owner.change_to(self._always_record_id)

    @property
    def source(self) -> Source | None:
        return self._source

    @property
    def layout(self) -> Layout:
        """That of the stream, which must be there."""
        if (layout := self._scorer.layout) is None:
            raise ZServerError("No EEG is arriving. Choose the amplifier first.", code="no-stream")
        return layout

    def choose_source(self, source: Source | None) -> None:
        """Leave the source for another, or for none. This may wait a second or two."""
        with self._source_lock:
            if self._scorer.running:
                raise ZServerError(
                    "A session is recording this stream. Stop the session first.", code="session-running"
                )
            self._stop_source()
            self._start_source(source)
        self._changed()

    def measure_impedance(self) -> None:
        """A board sends no EEG meanwhile, so it is refused while any is being recorded."""
        with self._scorer.change_lock:
            if not isinstance(self._source, BoardReader):
                raise ZServerError("Impedance is measured only on a board that is read directly.")
            self._scorer.check_no_session()
            self._captures.check_none()
            self._source.measure_impedance()
        self._audience.announce()

    def close(self) -> None:
        """Save any session and any resting EEG, and let go of the source."""
        self._always_record_id = self._audience.listener = None
        self._catch_up()
        self._scorer.finish("the server stopped")
        self._captures.close()
        with self._source_lock:
            self._stop_source()
        for outlet in self._audience.outlets:
            outlet.close()
        self._wakefulness.close()

    # The person, their norms and their protocol. If a change is refused, the settings in force stay.

    def choose_person(self, person_id: int) -> None:
        """What is set from now on is theirs. The last person's settings go."""
        with self._scorer.change_lock:
            if person_id != self._owner.person_id:
                self._change_person(person_id, afresh=False)

    def clear_settings(self, person_id: int) -> None:
        """Choose this person, with no norms and the server's first protocol."""
        with self._scorer.change_lock:
            self._change_person(person_id, afresh=True)

    def set_scoring(self, scoring: Scoring, person_id: int | None = None) -> Json:
        """Returns the norms and their coverage. With `person_id`, that person is chosen first."""
        with self._scorer.change_lock:
            if person_id is not None:
                check_baseline_is_own(self._store.folder, scoring, person_id)
                self.choose_person(person_id)
            self._scorer.set_scoring(scoring)
            self._owner.note_scoring(person_id is not None)
        self._changed()
        return self._scorer.expected.norm.describe()

    def clear_scoring(self) -> None:
        self._scorer.clear_scoring()
        self._changed()

    def preview_scoring(self, scoring: Scoring) -> Json:
        return self._scorer.try_scoring(scoring).norm.describe()

    def uses_norms(self, path: Path) -> bool:
        scoring = self._scorer.scoring
        return scoring is not None and scoring.norms == path

    @property
    def protocol(self) -> Protocol:
        return self._scorer.protocol

    def set_protocol(self, protocol: Protocol, person_id: int | None = None) -> Protocol:
        """With `person_id`, that person is chosen first."""
        with self._scorer.change_lock:
            if person_id is not None:
                self.choose_person(person_id)
            self._scorer.set_protocol(protocol)
            self._owner.owns_protocol = person_id is not None
        self._changed()
        return protocol

    def change_protocol(self, fields: Mapping[str, Any]) -> Protocol:
        with self._scorer.change_lock:
            owner = self._owner.person_id if self._owner.owns_protocol else None
            return self.set_protocol(changed_protocol(self.protocol, fields), owner)

    def learn_again(self) -> None:
        self._scorer.learn_again()
        self._audience.announce()

    def preview_protocol(self, protocol: Protocol) -> Json:
        """The scores that it would select, and why it would not teach."""
        return self._scorer.preview_protocol(protocol)

    def select(self, patterns: Sequence[str]) -> Choice:
        return self._scorer.choose(patterns)

    def is_current(self, choice: Choice) -> bool:
        """Whether its columns are those of the blocks that are being sent."""
        pipeline = self._scorer.pipeline
        return pipeline is not None and choice.fits(pipeline)

    # Sessions, baselines and assessments.

    def start_session(self, person_id: int, plan: Plan) -> None:
        with self._scorer.change_lock:
            self._start_session(person_id, plan)
        self._changed()

    def pause(self) -> None:
        with self._steering() as session:
            session.pause()

    def resume(self) -> None:
        with self._steering() as session:
            session.resume()

    def skip(self) -> None:
        with self._steering() as session:
            self._always_record_id = None
            session.skip()

    def stop_session(self) -> None:
        """Returns once the whole session is on disk."""
        self._catch_up()
        with self._steering() as session:
            self._always_record_id = None
            session.stop()
        session.wait()

    def add_note(self, text: str) -> None:
        with self._steering() as session:
            session.note(text)

    def add_marker(self, text: str) -> None:
        with self._steering() as session:
            session.marker(text)

    def choose_display(self, choice: DisplayChoice, person_id: int | None) -> None:
        """During a session, a choice for another person is only remembered for them."""
        session = self._scorer.running
        if session and person_id is not None and person_id != session.person_id:
            self._store.set_display(person_id, choice.model_dump())
        else:
            self._display.choose(choice, session.person_id if session else person_id)
        self._audience.announce()

    def prepare_display(self, person_id: int) -> None:
        """A running session keeps its own."""
        if not self._scorer.running:
            self._display.take_up(person_id)
            self._audience.announce()

    def latest_goal(self, person_id: int) -> Json | None:
        return goals.latest_goal(self._store, person_id, self._scorer.pipeline)

    def start_baseline(self, path: Path, seconds: float, scoring: Scoring) -> None:
        """Record the source, then build personal norms from it."""
        self.start_capture(partial(Baseline, self._store.folder, path, seconds, scoring))

    def cancel_baseline(self) -> None:
        self._captures.drop(lambda capture: isinstance(capture, Baseline))
        self._audience.announce()

    def start_capture(self, make: Callable[[Layout, bool], Capture]) -> None:
        """`make` is given the stream's layout, and whether its EEG is simulated."""
        with self._scorer.change_lock:
            capture, session = make(self.layout, self._is_simulated), self._scorer.running
            # A person's own baseline may be taken from their session.
            is_theirs = session and capture.person_id in (None, session.person_id)
            if not (is_theirs and isinstance(capture, Baseline)):
                self._scorer.check_no_session()
            capture.on_change = self._audience.announce
            self._captures.start(capture)
        self._audience.announce()

    def finish_assessment(self) -> None:
        self._captures.assessment_under_way().finish()

    def cancel_assessment(self) -> None:
        unwanted = self._captures.assessment_under_way()
        self._captures.drop(lambda capture: capture is unwanted)
        self._audience.announce()

    def forget_deleted(self) -> None:
        """Call after deleting a person or a session, so that nothing of them stays in memory."""
        known = {None, *(person["id"] for person in self._store.people())}
        with self._scorer.change_lock:
            self._captures.drop(lambda capture: capture.person_id not in known)
            if self._owner.person_id not in known:
                self._owner.change_to(None)
                self._always_record_id = None
            self._scorer.forget_deleted()
        self._display.forget_deleted()
        self._changed()

    # What is going on, as JSON values. docs/feed.md describes them.

    @property
    def revision(self) -> int:
        """Rises whenever the channels, norms, measured gain or protocol change."""
        return self._scorer.revision

    def settings(self) -> tuple[int, Json]:
        """The channels, bands, norms and protocol, and the revision that they are of."""
        return self._scorer.describe()

    def status(self) -> Json:
        outlets = self._audience.outlets
        parts = self._source, self._scorer, self._monitor, outlets, self._captures, self._display
        return status.describe(*parts, self._session_warning, self.supervisor.warnings) | {
            "person": self._owner.describe(),
            "simulated": self._is_simulated,
            "kept_awake": self._wakefulness.granted,
        }

    @property
    def _is_simulated(self) -> bool:
        return self._trainee is not None or self._scorer.is_test_signal

    def _change_person(self, person_id: int, afresh: bool) -> None:
        self._store.person(person_id)
        self._scorer.check_no_session()
        self._captures.check_none_but(person_id)
        self._owner.change_to(person_id, afresh)
        self._captures.drop_all_but(person_id)
        self._always_record_id, self._session_warning = None, ""
        self._display.take_up(person_id)
        self._changed()

    @contextlib.contextmanager
    def _steering(self) -> Iterator[Session]:
        with self._scorer.between_chunks() as session:
            yield session
        self._changed()

    def _catch_up(self) -> None:
        # This first waits for whoever may be holding the chunks up.
        with contextlib.suppress(ZServerError), self._scorer.between_chunks():
            pass
        end_s = time.monotonic() + CATCH_UP_S
        while self._scorer.running and (source := self._source) and (now_s := time.monotonic()) < end_s:
            if source.status.state not in ("live", "connecting") or now_s - self._last_chunk_s < STALE_S:
                return
            time.sleep(0.01)

    def _start_session(self, person_id: int, plan: Plan) -> None:
        doubt = "" if self._scorer.running else self._owner.check_can_train(person_id)
        self._captures.check_can_train(person_id)
        source: Json = {"name": "", "simulated": self._is_simulated}
        if self._source:
            source |= {"name": self._source.name, "options": dataclasses.asdict(self._source.options)}
        self._scorer.start_session(person_id, plan, source)
        self._owner.note_session(person_id)
        self._captures.drop_all_but(person_id)
        self._session_warning = doubt
        # The session has begun, and can do without this if the disk fails just now.
        with contextlib.suppress(ZServerError):
            self._display.take_up(person_id)
        self._wakefulness.start()
        if self._trainee and not plan.carry_on:
            self._trainee.start_afresh()

    def _changed(self) -> None:
        """After any change: start the session that is to run by itself, renew the outlets, and say so."""
        with self._scorer.change_lock:
            person_id = self._always_record_id
            if person_id is not None and self._scorer.pipeline and not self._scorer.running:
                try:
                    self._start_session(person_id, Plan())
                except ZServerError as error:
                    self._session_warning = f"Nothing is being recorded. {error}"
            if self._scorer.pipeline is None:
                self._withdraw_reward()
            for outlet in self._audience.outlets:
                outlet.follow()
        self._audience.announce()

    def _start_source(self, source: Source | None) -> None:
        self._scorer.is_test_signal = isinstance(source, BoardReader) and source.is_test_signal
        if source:
            source.start(Receiver(self._on_layout, self._on_chunk, self._on_status, self._on_unscored))
        self._source = source

    def _stop_source(self) -> None:
        if self._source:
            self._source.stop()
            self._source = None
            self._withdraw_reward()
            self._set_layout(None)

    def _on_layout(self, layout: Layout) -> None:
        was_running = self._scorer.running
        self._set_layout(layout)
        if was_running and was_running.finished:
            self._session_warning = (
                "The session ended, and was saved, because the channels or the rate changed."
            )
        self._changed()

    def _set_layout(self, layout: Layout | None) -> None:
        if self._monitor:
            self._monitor.stop()
        watching = self._audience.announce, self.supervisor, self._scorer.is_test_signal
        self._monitor = Monitor(layout, *watching) if layout else None
        self._audience.restart_preview()
        self._captures.follow(layout)
        self._scorer.set_layout(layout)

    def _on_chunk(self, chunk: Chunk) -> None:
        revision = self.revision
        update = self._score(chunk)
        # A failure that reached the source would cost its connection, and so EEG.
        with self.supervisor.guard(NOT_SENT):
            if (session := self._scorer.session) and session.revision != self._session_revision:
                self._session_revision = session.revision
                self._audience.announce()
            elif self.revision != revision:
                self._audience.announce()
            if update:
                self._audience.send(update)
            elif self._scorer.pipeline is None:
                self._audience.send_preview(self._scorer.layout, chunk)
        if self._monitor:
            self._monitor.add(chunk, update)
        self._captures.add(chunk)

    def _score(self, chunk: Chunk) -> Update | None:
        with self.supervisor.guard("Scoring fails, so there is no reward. A session still records the EEG."):
            self._last_chunk_s = began_s = time.monotonic()
            update = self._scorer.process(chunk, self._audience.wants())
            if update and time.monotonic() - began_s > STALE_S:
                # It was fresh when the source gave it, and has been held up here.
                return update._replace(block=unrewarded(update.block), details=None)
            return update
        self._withdraw_reward()
        self._scorer.record_unscored(chunk)
        return None

    def _on_unscored(self, chunk: Chunk) -> None:
        self._scorer.record_unscored(chunk)
        self._captures.add(chunk, scored=False)

    def _on_status(self, stream: StreamStatus) -> None:
        if stream.state != "live":
            self._withdraw_reward()
        self._audience.announce()

    def _withdraw_reward(self) -> None:
        """Without this last frame, a client would go on showing the reward that it last got."""
        if update := self._scorer.withdraw():
            with self.supervisor.guard(NOT_SENT):
                self._audience.send(update, is_last=True)
