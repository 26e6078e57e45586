"""The norms, protocol and session in force, and the pipeline that they make for the stream."""

import contextlib
import dataclasses
import re
import threading
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.labels import parse_label
from zserver.acquisition.layout import Layout
from zserver.bands import BANDS, RATE_HZ
from zserver.engine.sources.live import names_sources
from zserver.errors import ZServerError
from zserver.feedback.cautions import protocol_warnings
from zserver.feedback.protocol import Protocol
from zserver.live.updates import Choice, Update, Wants, is_due, withheld
from zserver.norms.table import load_table
from zserver.pipeline import Pipeline
from zserver.rehearsal import rehearse
from zserver.scores import NO_SCORES, names_amplitudes
from zserver.sessions.plan import Plan
from zserver.sessions.session import Session
from zserver.sessions.store import Store
from zserver.settings import Scoring
from zserver.sites import SITES

DETAILS_EVERY = RATE_HZ // 8
#: The monitor looks at the scores of one sample a second.
MONITOR_SHARE = 1 / RATE_HZ

#: Serves only to know the score ids before norms are chosen.
_ANY_ADULT = Scoring(age=30, eyes="closed")


class LivePipeline:
    """Safe on any thread. A change is prepared while samples flow, then put in place between two chunks."""

    def __init__(self, store: Store, protocol: Protocol) -> None:
        self.store, self.protocol = store, protocol
        self.scoring: Scoring | None = None
        self.layout: Layout | None = None
        #: Generated waves are no brain's, and would be withheld. They get the gate of fixed limits instead.
        self.is_test_signal = False
        self.pipeline: Pipeline | None = None
        #: The running session, or else the last one.
        self.session: Session | None = None
        self.person = ""
        #: Why there is no pipeline, though there are a stream and norms.
        self.problem = ""
        #: Rises whenever the channels, norms, measured gain or protocol change.
        self.revision = 0
        #: Held throughout a change, however slow.
        self.change_lock = threading.RLock()
        #: Held while a chunk is processed, and otherwise only for moments.
        self._chunk_lock = threading.Lock()
        self._stand_in: Pipeline | None = None
        self._last: Update | None = None
        self._has_skipped = False

    @property
    def running(self) -> Session | None:
        session = self.session
        return None if session is None or session.finished else session

    @property
    def expected(self) -> Pipeline:
        """The pipeline, or before there is one, that of a stream with every channel that the norms cover."""
        with self.change_lock:
            if self.pipeline is None and self._stand_in is None:
                any_person = _ANY_ADULT if self.protocol.needs_norms else Scoring()
                self._stand_in = _stand_in(self.scoring or any_person, self.protocol)
            pipeline = self.pipeline or self._stand_in
        assert pipeline is not None
        return pipeline

    def process(self, chunk: Chunk, wants: Wants) -> Update | None:
        with self._chunk_lock:
            if (pipeline := self.pipeline) is None:
                return None
            if self._has_skipped:
                chunk, self._has_skipped = chunk._replace(after_gap=True), False
            # Chunks still go through a session that has finished, which gives no reward. That lasts until
            # new norms or a new session replace its pipeline.
            session = self.session if self.session and self.session.pipeline is pipeline else None
            gain = pipeline.gain
            scored = self._needs_scores(pipeline, chunk, wants)
            block = (session or pipeline).process(
                chunk, wants.values and scored, only=None if scored else NO_SCORES
            )
            self.revision += pipeline.gain != gain
            if not len(block.z):
                return None
            due = wants.details and block.first_sample // DETAILS_EVERY != pipeline.sample // DETAILS_EVERY
            if session and session.blinded and not session.finished:
                # Scores beside rewards would show whether the rewards are sham.
                block, due = block._replace(z=block.z[:, :0], value=None), False
            details = pipeline.rewarder.details() if due else None
            self._last = Update(block, pipeline, self.revision, details, scored)
            return self._last

    def _needs_scores(self, pipeline: Pipeline, chunk: Chunk, wants: Wants) -> bool:
        """Whether all the scores are computed for this chunk, or only the protocol's."""
        # Once asked for, every coherence is kept up, for whoever may subscribe later.
        if self._last is None or self._last.pipeline is not pipeline:
            return True
        n_samples = pipeline.samples_in(chunk)
        for share in (*wants.score_shares, MONITOR_SHARE):
            if is_due(pipeline.sample, n_samples, share):
                return True
        return False

    def record_unscored(self, chunk: Chunk) -> None:
        """The filters start afresh at the next chunk that is scored."""
        with self._chunk_lock:
            self._has_skipped = True
            if session := self.running:
                session.record_unscored(chunk)

    def withdraw(self) -> Update | None:
        """The last sample again, invalid and unrewarded, unless none has come since the last call."""
        with self._chunk_lock:
            last, self._last = self._last, None
        return last and last._replace(block=withheld(last.block), details=None, has_scores=True)

    def choose(self, patterns: Sequence[str]) -> Choice:
        with self.change_lock:
            pipeline = self.expected
            has_extras = any(names_sources(pattern) or names_amplitudes(pattern) for pattern in patterns)
            prepared = pipeline.prepare_selection(patterns)
            # Selecting those adds columns to the pipeline; selecting others only reads it.
            with self._chunk_lock if has_extras else contextlib.nullcontext():
                return Choice(pipeline.select(prepared), pipeline, has_extras)

    def describe(self) -> tuple[int, dict[str, Any]]:
        with self.change_lock:
            pipeline = self.pipeline
            bands = [band._asdict() | {"delay_s": None} for band in BANDS]
            unscored = {"channels": [], "bands": bands, "norms": None}
            return self.revision, (self.expected.describe() if self.scoring or pipeline else unscored) | {
                "protocol": self.protocol.model_dump(mode="json"),
                "protocol_ids": pipeline.rewarder.selection.ids if pipeline else [],
                "protocol_warnings": pipeline.protocol_warnings() if pipeline else [],
            }

    def preview_protocol(self, protocol: Protocol) -> dict[str, Any]:
        """Raises if the protocol selects what the stream or the norms do not have."""
        with self.change_lock:
            if self.pipeline or (protocol.needs_norms and self.protocol.needs_norms):
                pipeline = self.expected
            elif protocol.needs_norms:
                pipeline = _stand_in(self.scoring or _ANY_ADULT, protocol)
            elif self.layout:
                pipeline = _pipeline_for(self.layout, self._for_source(self.scoring), protocol)
            else:
                pipeline = _stand_in(self.scoring or Scoring(), protocol)
            ids = list(dict.fromkeys(chain(*pipeline.match(protocol))))
            warnings = protocol_warnings(protocol, len(ids), pipeline.norm.about["baseline"])
            return {
                "count": len(ids),
                "ids": ids,
                "bands": pipeline.describe_bands(protocol),
                "warnings": warnings,
            }

    def set_layout(self, layout: Layout | None) -> None:
        """Follow the stream. A session goes on only while its channels, reference and rate stay."""
        with self.change_lock:
            old, self.layout = self.layout, layout
            if old and layout and layout.is_same_signal(old):
                return
            with self._chunk_lock:
                if session := self.running:
                    session.stop("the stream changed")
                self.pipeline = None
            self._start_scoring()

    def try_scoring(self, scoring: Scoring) -> Pipeline:
        """The pipeline that these settings would give. Nothing changes."""
        layout = self.layout
        return (
            _stand_in(scoring, self.protocol)
            if layout is None
            else _pipeline_for(layout, self._for_source(scoring), self.protocol)
        )

    def set_scoring(self, scoring: Scoring) -> None:
        with self.change_lock:
            if session := self.running:
                prepared = session.prepare_scoring(self._for_source(scoring))
                with self._new_revision():
                    session.set_scoring(prepared)
                    self.scoring = scoring
                return
            pipeline = self.try_scoring(scoring)
            with self._new_revision():
                self.scoring, self.problem = scoring, ""
                self._stand_in = None if self.layout else pipeline
                if self.layout:
                    pipeline.sample = self.pipeline.sample if self.pipeline else 0
                    self.pipeline = pipeline

    def set_protocol(self, protocol: Protocol) -> None:
        with self.change_lock:
            before = self.protocol
            # A bad selection is refused here, without the samples having waited for it.
            self.preview_protocol(protocol)
            self.choose(list(filter(names_sources, protocol.select)))
            if session := self.running:
                session.keep_files()
            with self._new_revision():
                if trainer := self.running or self.pipeline:
                    trainer.set_protocol(protocol)
                self.protocol = protocol
            if self.pipeline is None:
                if _shapes_stand_in(protocol) or _shapes_stand_in(before):
                    self._stand_in = None
                self._start_scoring()

    def learn_again(self) -> None:
        with self.change_lock, self._chunk_lock:
            if not self.pipeline or not self.pipeline.rewarder.learns:
                raise ZServerError("No guided protocol or rules are running to take a new baseline.")
            (self.running or self.pipeline.rewarder).learn_again()

    def clear_scoring(self) -> None:
        with self.change_lock:
            self.check_no_session()
            self.scoring = self._stand_in = None
            self._start_scoring()

    def reset(self, protocol: Protocol) -> None:
        """Go back to no norms, no last session and this protocol."""
        with self.change_lock:
            self.check_no_session()
            self.finish()
            with self._chunk_lock:
                self.session, self.person = None, ""
            self.protocol = protocol
            self.clear_scoring()

    def check_no_session(self) -> None:
        if self.running:
            raise ZServerError("A session is running. Stop it first.", code="session-running")

    def start_session(self, person_id: int, plan: Plan, source: dict[str, Any]) -> None:
        with self.change_lock:
            if self.running:
                raise ZServerError(
                    "A session is running. Stop it before starting another.", code="session-running"
                )
            if not (self.pipeline and self.layout and self.layout.rate_hz):
                raise ZServerError(
                    "Nothing is being scored yet. Choose a stream and norms first.", code="not-scoring"
                )
            person = self.store.person(person_id)["name"]
            channels, rate_hz = self.layout.channels, self.layout.rate_hz
            source = source | self.layout.describe()
            # The last session must be on disk before the new one looks up its rounds.
            self.finish()
            session = Session(
                self.store,
                person_id,
                channels,
                rate_hz,
                self._for_source(self.scoring),
                self.protocol,
                plan,
                source,
            )
            with self._new_revision():
                session.start(self.pipeline.sample)
                self.session, self.person, self.pipeline = session, person, session.pipeline

    @contextlib.contextmanager
    def between_chunks(self) -> Iterator[Session]:
        """The running session. No chunk is processed during the `with` block, so keep it short."""
        with self._chunk_lock:
            if (session := self.running) is None:
                raise ZServerError("No session is running. Start one first.", code="no-session")
            yield session

    def session_status(self) -> tuple[dict[str, Any], dict[str, Any]] | tuple[None, None]:
        """The session and its game, at one and the same sample."""
        with self._chunk_lock:
            if self.session is None:
                return None, None
            return {**self.session.status(), "person": self.person}, self.session.game()

    def guide_status(self) -> dict[str, Any] | None:
        """What a guided protocol is training. How far it has come would give away a sham, and is hidden."""
        with self._chunk_lock:
            guide = self.pipeline.rewarder.guide if self.pipeline else None
            session = self.session
            if session and session.pipeline is not self.pipeline:
                session = None
            # Nothing is learned between a session's end and the next one's start.
            if guide is None or (session and session.finished and guide.goal is None):
                return None
            return guide.status(with_progress=not (session and session.blinded))

    def finish(self, reason: str = "stopped") -> None:
        """Stop any session, and wait until all of it is on disk."""
        with self._chunk_lock:
            if session := self.session:
                session.stop(reason)
        if session:
            session.wait()

    def forget_deleted(self) -> None:
        """Let go of the last session, its person's name and a baseline, if they have been deleted."""
        with self.change_lock:
            if self.running:
                return
            if self.session and not self.store.journal_path(self.session.id).exists():
                with self._chunk_lock:
                    self.session, self.person = None, ""
            if self.scoring and self.scoring.norms and not self.scoring.norms.exists():
                self.clear_scoring()

    def _for_source(self, scoring: Scoring | None) -> Scoring:
        scoring = scoring or Scoring()
        return dataclasses.replace(scoring, artifacts="fixed") if self.is_test_signal else scoring

    def _start_scoring(self) -> None:
        pipeline, self.problem = None, ""
        if self.layout and (self.scoring or not self.protocol.needs_norms):
            try:
                pipeline = _pipeline_for(self.layout, self._for_source(self.scoring), self.protocol)
            except ZServerError as error:
                self.problem = str(error)
        with self._new_revision():
            if pipeline and self.pipeline:
                pipeline.sample = self.pipeline.sample
            self.pipeline = pipeline

    @contextlib.contextmanager
    def _new_revision(self) -> Iterator[None]:
        """Make a change between two chunks. If it raises, the revision stays."""
        with self._chunk_lock:
            yield
            self.revision += 1


def _pipeline_for(layout: Layout, scoring: Scoring, protocol: Protocol) -> Pipeline:
    if scoring.norms is None and protocol.needs_norms:
        layout.require_sites()
    assert layout.rate_hz is not None
    rehearse()
    return Pipeline(layout.channels, layout.rate_hz, scoring, protocol)


def _shapes_stand_in(protocol: Protocol) -> bool:
    """Whether it brings bands or channels of its own, or may do without norms."""
    return bool(protocol.rule or protocol.bands)


def _stand_in(scoring: Scoring, protocol: Protocol) -> Pipeline:
    """A pipeline for before there is a stream, with the channels that the stream may turn out to have."""
    named = re.findall(r"\w+", " ".join(p.rpartition("/")[2] for p in protocol.select if names_amplitudes(p)))
    electrodes = [
        label.name for label in map(parse_label, named) if label.is_electrode or label.name[:2] == "Ch"
    ]
    channels = [*SITES, *electrodes]
    if scoring.norms:
        channels = [name for group in load_table(scoring.norms).groups for name in group.channels]
    channels = list(dict.fromkeys(channels))
    rehearse()
    return Pipeline(channels, 2 * RATE_HZ, scoring, protocol if _shapes_stand_in(protocol) else None)
