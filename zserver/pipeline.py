"""Samples in, scores and rewards out: the one path for live input, replay and files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.acquisition.chunk import Chunk
from zserver.block import Block, join_blocks
from zserver.engine.amplifier import load_equaliser
from zserver.engine.amplitudes import select_amplitudes
from zserver.engine.engine import Engine, Work
from zserver.engine.faults import DEAD, LASTING, Fault
from zserver.engine.hold import SPOILED
from zserver.engine.sources.live import names_sources, select_sources
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError
from zserver.feedback.cautions import protocol_warnings
from zserver.feedback.protocol import Protocol
from zserver.feedback.rewards import Rewarder, RuleIds
from zserver.norms.gain import describe_with_gain
from zserver.norms.gain_meter import GainMeter
from zserver.norms.select import Norm, select_norm, select_norm_if_any
from zserver.norms.sources import SourceColumns, source_norm
from zserver.route import Request, Route, Routes, Totals, compiled_advance, finish
from zserver.scores import Selection, check_size, names_amplitudes
from zserver.settings import Scoring
from zserver.signal_path import SignalPath
from zserver.sites import every_channel

#: A longer chunk, of which only some scores are wanted, goes through in parts that reuse their memory.
LONGEST_PART_S = 10


class PreparedScoring(NamedTuple):
    scoring: Scoring
    norm: Norm
    zmap: ZMap
    engine: Engine
    #: Present where source scores were in use.
    sources: SourceColumns | None = None

    @property
    def source_norm(self) -> Norm | None:
        """Present where these settings can also give those scores."""
        return self.sources.norm if self.sources else None


class PreparedSelection(NamedTuple):
    surface: Selection
    source_ids: tuple[str, ...]
    amplitude_ids: tuple[str, ...]
    #: Present where some of the source scores are new.
    sources: SourceColumns | None


class Pipeline:
    """The output is the same however the input is chunked. One thread at a time may process or change it."""

    def __init__(
        self, channels: Sequence[str], rate_hz: float, scoring: Scoring, protocol: Protocol | None = None
    ) -> None:
        self._recorded, self._rate_hz = Channels.of(channels), rate_hz
        protocol = protocol or Protocol()
        self.scoring, self.norm, self._zmap, self._engine, _ = self._prepare(scoring, protocol)
        self._meter = self._new_meter()
        #: The channels that are scored.
        self.channels = self._engine.channels
        #: The number of the next 128 Hz sample.
        self.sample = 0
        self._sources: SourceColumns | None = None
        # Source scores and amplitudes are computed once they are asked for, in columns after the others.
        self._source_columns: dict[str, int] = {}
        self._amplitude_columns: dict[str, int] = {}
        self._source_places = np.zeros(0, np.intp)
        self._routes = Routes()
        self._longest_part = round(LONGEST_PART_S * rate_hz)
        self.rewarder = Rewarder(protocol, *self._select_for(protocol))

    @property
    def protocol(self) -> Protocol:
        return self.rewarder.protocol

    @property
    def signal_path(self) -> SignalPath:
        return self._engine.path

    @property
    def delays_s(self) -> dict[str, float]:
        return self._engine.delays_s()

    @property
    def lasting_faults(self) -> dict[str, str]:
        """Those that withhold scores now, such as "line": a sentence for each, by its name."""
        return self._engine.withheld

    @property
    def withheld(self) -> dict[str, str]:
        """The lasting faults, and "gain" while that is being measured."""
        meter = self._meter
        return self.lasting_faults | ({"gain": meter.reason} if meter and meter.gain is None else {})

    @property
    def gain(self) -> float | None:
        """With `remove_gain`, once it has been measured: the signal's amplitude over the norm's."""
        meter = self._meter
        return meter.gain if meter else None

    @property
    def is_measuring_gain(self) -> bool:
        """Whether `gain` is still to come, or may yet be corrected."""
        return self._meter is not None and self._meter.is_open

    @property
    def source_norm(self) -> Norm | None:
        """The norm of the source scores, once some have been selected."""
        return self._sources.norm if self._sources else None

    def prepare_selection(self, patterns: Sequence[str]) -> PreparedSelection:
        """The slow half of `select`. Chunks may be processed meanwhile, but no other change be made."""
        surface, source_ids, amplitude_ids = self._match(patterns, self.signal_path)
        sources = None
        if new := [score_id for score_id in source_ids if score_id not in self._source_columns]:
            norm = self.source_norm or source_norm(self.scoring, self.norm, self.channels)
            sources = SourceColumns(self.norm.montage, norm, [*self._source_columns, *new])
        elif source_ids and self.source_norm is None:
            # These settings have no source norms, and this says why.
            source_norm(self.scoring, self.norm, self.channels)
        return PreparedSelection(surface, source_ids, amplitude_ids, sources)

    def select(self, patterns: Sequence[str] | PreparedSelection) -> Selection:
        """The ids that match, and their columns in `Block.z`, which hold for the pipeline's life.

        Source scores and amplitudes get their columns here, and are in the blocks that follow.
        """
        prepared = patterns if isinstance(patterns, PreparedSelection) else self.prepare_selection(patterns)
        surface, source_ids, amplitude_ids, sources = prepared
        if sources and self._sources:
            sources.continue_from(self._sources)
        self._sources = sources or self._sources
        columns = [self._column(self._source_columns, score_id) for score_id in source_ids]
        columns += [self._column(self._amplitude_columns, score_id) for score_id in amplitude_ids]
        if amplitude_ids:
            self._engine.set_amplitudes(self.signal_path.own_bands, list(self._amplitude_columns))
        if source_ids or amplitude_ids:
            self._source_places = np.fromiter(self._source_columns.values(), np.intp)
            self._routes.clear()
        ids = surface.ids + source_ids + amplitude_ids
        return Selection(ids, np.concatenate([surface.columns, np.array(columns, np.intp)]))

    def match(self, protocol: Protocol) -> list[tuple[str, ...]]:
        """The ids that each of its rules would select, or else that the protocol would. Nothing changes."""
        path, matched = replace(self.signal_path, own_bands=protocol.own_bands()), []
        for index, patterns in enumerate([rule.select for rule in protocol.rule or ()] or [protocol.select]):
            try:
                surface, source_ids, amplitude_ids = self._match(patterns, path)
            except ZServerError as error:
                if not protocol.rule:
                    raise
                message = f"In rule {index + 1}, select is refused. {error}"
                if self.norm.lacking is None and any(map(names_amplitudes, patterns)):
                    left_out = [name for name in every_channel(self._recorded) if name not in self.channels]
                    message += f" Train without norms to use {', '.join(left_out[:8])}." if left_out else ""
                raise ZServerError(message, code=error.code, parameter=f"rule.{index}.select") from None
            matched.append(surface.ids + source_ids + amplitude_ids)
        return matched

    def process(
        self,
        chunk: Chunk,
        values: bool = False,
        *,
        only: Selection | None = None,
        every: int = 1,
        reuse: bool = False,
    ) -> Block:
        """Score the next samples. What is asked for changes no score or reward.

        With `only`, from `select`, `z` and `value` have just its scores, in the order of its ids. With
        `every`, they have just the samples whose number is a multiple of it. The rest is then not computed,
        so a coherence that has never been asked for is withheld at first, while its average fills.
        With `reuse`, a later call may write over the block's arrays.
        """
        n_rows = len(chunk.samples_uv)
        if len(chunk.times_s) != n_rows:
            raise ZServerError(
                f"The chunk has {n_rows} samples and {len(chunk.times_s)} times; give one for each."
            )
        is_long = n_rows > self._longest_part and (only is not None or every != 1)
        if not (is_long or (self._meter and self._meter.is_open)):
            return self._process(chunk, values, only, every, reuse)
        parts = ((self._process(part, values, only, every, False), at) for part, at in self._parts(chunk))
        return join_blocks(*zip(*parts, strict=True))

    def _process(self, chunk: Chunk, values: bool, only: Selection | None, every: int, reuse: bool) -> Block:
        engine, (samples_uv, times_s, after_gap) = self._engine, chunk
        if after_gap:
            engine.reset()
            self.rewarder.reset()
            if self._sources:
                self._sources.reset()
        n_samples = engine.front_end.conditioner.rows_from(np.asarray(samples_uv).shape)
        key = len(times_s), n_samples, values, id(only), every
        if (route := self._routes.get(key)) is None:
            columns = self._n_columns(), list(self._amplitude_columns.values())
            route = self._routes.add(key, Request(values, only, every), engine, self.rewarder, *columns)
        if every > 1:
            route.demand.first_shown = -self.sample % every
        work, (z, value) = route.work, route.whole_arrays(reuse)
        work.samples_uv[...], work.times_s[...] = samples_uv, times_s
        if self._meter:
            engine.remove_gain(work)
        at_once = not (self._meter or self._sources) and self.rewarder.is_steady
        engine.run(work, compiled_advance(), route, z, value, at_once)
        if not at_once:
            self._complete(route, z, value)
        self.sample += n_samples
        return route.block(self.sample - n_samples, z, value, reuse)

    def _complete(self, route: Route, z: NDArray[np.float32], value: NDArray[np.float32]) -> None:
        """What takes Python between the engine and the reward: a gain, source scores and a baseline."""
        self._engine.restore_gain(route.work, value)
        if self._meter and self._meter.gain is None:
            _withhold(route.work, z)
        if self._sources:
            columns = self._source_places
            z[:, columns], in_units = self._sources.process(
                route.work.bands(), len(value) > 0, self._engine.gain
            )
            if in_units is not None:
                value[:, columns] = in_units
        self.rewarder.judge(z, route.verdicts)
        finish(route, z, value)

    def samples_in(self, chunk: Chunk) -> int:
        """How many samples this chunk will give, if it is the next."""
        return self._engine.front_end.conditioner.rows_from(chunk.samples_uv.shape, chunk.after_gap)

    def sum_power(self) -> tuple[tuple[str, ...], Totals]:
        """Sum the Z scores of absolute power from now on. Gives their ids too."""
        ids = self._engine.scores.ids[: len(self.channels) * len(self.signal_path.bands)]
        self._routes.clear()
        self._routes.totals = Totals(len(ids))
        return ids, self._routes.totals

    def skim(self, chunk: Chunk) -> None:
        """Learn the person's artifacts from a chunk, at a fraction of the cost of scoring it."""
        for part, _ in self._parts(chunk):
            if part.after_gap:
                self._engine.reset()
            self.sample += len(self._engine.screen(part.samples_uv, part.times_s).faults)

    def set_protocol(self, protocol: Protocol) -> None:
        """Change from the next sample on. If the protocol is refused, the running one stays."""
        before = set(self.rewarder.selection.ids)
        self.rewarder.change(protocol, *self._select_for(protocol))
        # A feed may have begun these averages earlier, which a replay would not know.
        if self._sources:
            self._sources.reset([name for name in self.rewarder.selection.ids if name not in before])

    def prepare_scoring(self, scoring: Scoring) -> PreparedScoring:
        """The slow half of `set_scoring`. It changes nothing, so it may run on any thread."""
        prepared = self._prepare(scoring, self.protocol, self.channels)
        if prepared.engine.channels != self.channels:
            raise ZServerError(
                f"These settings score only {', '.join(prepared.engine.channels)} of the channels in use. "
                "Stop, and start again with them."
            )
        path = replace(prepared.engine.path, own_bands=self.signal_path.own_bands)
        select_amplitudes(list(filter(names_amplitudes, self.protocol.select)), path)
        return self._with_sources(prepared)

    def set_scoring(self, scoring: Scoring | PreparedScoring) -> None:
        """Change norms from the next sample on. Another montage, filter or amplifier must settle first.

        A measured gain outlasts a change of eyes. After any other change of the norms it is measured again.
        """
        prepared = self.prepare_scoring(scoring) if isinstance(scoring, Scoring) else scoring
        prepared.engine.set_amplitudes(self.signal_path.own_bands, list(self._amplitude_columns))
        # While the path stays the same, the filters need not settle again.
        same_path = prepared.engine.path == self.signal_path
        same_gain = same_path and prepared.norm.about | {"eyes": None} == self.norm.about | {"eyes": None}
        if self._meter and not (same_gain and self._meter.gain):
            # The running engine is tied to the old gain.
            same_path = same_gain = False
        if self._sources:
            # More source scores may have been selected since it was prepared.
            if prepared.sources is None or len(prepared.sources.ids) != len(self._sources.ids):
                prepared = self._with_sources(prepared)
            if same_path and prepared.sources:
                prepared.sources.continue_from(self._sources)
            self._sources = prepared.sources
        if same_path:
            self._engine.set_zmap(prepared.zmap)
        else:
            self._engine = prepared.engine
            self._routes.clear()
        same_scores = same_path and (not self.protocol.needs_norms or prepared.norm.about == self.norm.about)
        same_meaning, old_eyes = prepared.norm.meaning == self.norm.meaning, self.norm.about["eyes"]
        self.scoring, self.norm, self._zmap = prepared.scoring, prepared.norm, prepared.zmap
        if not same_gain:
            self._meter = self._new_meter()
        elif self._meter and prepared.norm.about["eyes"] != old_eyes:
            self._meter.close()
        self.rewarder.reset()
        if self.rewarder.learns and not same_scores:
            self.rewarder.start_afresh(keep_carried=same_meaning)

    def protocol_warnings(self) -> list[str]:
        """Why the protocol will not teach, if it will not."""
        return protocol_warnings(self.protocol, len(self.rewarder.selection.ids), self.norm.about["baseline"])

    def describe_bands(self, protocol: Protocol) -> list[dict[str, Any]]:
        """The standard bands and this protocol's own, with their delays."""
        delays_s = self._engine.delays_s(own_bands := protocol.own_bands())
        bands = dict.fromkeys((*self.signal_path.bands, *own_bands))
        return [band._asdict() | {"delay_s": delays_s[band.name]} for band in bands]

    def describe(self) -> dict[str, Any]:
        """What is being scored and how, as JSON values."""
        return {
            "channels": list(self.channels),
            "bands": self.describe_bands(self.protocol),
            "norms": describe_with_gain(self.norm, self.gain),
            "source_norms": self.source_norm.describe() if self.source_norm else None,
            "protocol": self.protocol.model_dump(mode="json"),
        }

    def _new_meter(self) -> GainMeter | None:
        new_engine = partial(Engine, self._recorded, self._rate_hz, replace(self.signal_path, own_bands=()))
        return GainMeter(new_engine, self._rate_hz, self.norm.level) if self.norm.level else None

    def _parts(self, chunk: Chunk) -> Iterator[tuple[Chunk, int]]:
        """The chunk in parts, each with its first row. The gain is measured between them."""
        meter, done = self._meter, 0
        while True:
            end = done + (meter.rows_to_step if meter and meter.is_open else self._longest_part)
            part = Chunk(chunk.samples_uv[done:end], chunk.times_s[done:end], chunk.after_gap and not done)
            yield part, done
            if meter and meter.is_open:
                had_gain = meter.gain is not None
                if meter.add(part, self.lasting_faults):
                    self._take_up_gain(meter, had_gain)
            if (done := end) >= len(chunk.times_s):
                return

    def _take_up_gain(self, meter: GainMeter, had_gain: bool) -> None:
        """A new engine goes over the measured signal again, so that nothing remains of another gain."""
        engine = Engine(self._recorded, self._rate_hz, self.signal_path)
        engine.gain = meter.gain or 1.0
        engine.set_zmap(self._zmap)
        engine.set_amplitudes(self.signal_path.own_bands, list(self._amplitude_columns))
        for chunk in meter.recent():
            if chunk.after_gap:
                engine.reset()
            engine.process(chunk.samples_uv, times_s=chunk.times_s)
        self._engine = engine
        self._routes.clear()
        if self._sources:
            self._sources.reset()
        if had_gain and self.rewarder.learns:
            self.rewarder.start_afresh(keep_carried=True)

    def _with_sources(self, prepared: PreparedScoring) -> PreparedScoring:
        """Settings without source norms are refused if the protocol needs them, not if only a feed does."""
        if self._sources is None:
            return prepared
        try:
            norm = source_norm(prepared.scoring, prepared.norm, self.channels)
        except ZServerError:
            if any(map(names_sources, self.protocol.select)):
                raise
            norm = None
        sources = SourceColumns(prepared.norm.montage, norm, self._sources.ids)
        return prepared._replace(sources=sources)

    def _match(
        self, patterns: Sequence[str], path: SignalPath
    ) -> tuple[Selection, tuple[str, ...], tuple[str, ...]]:
        """The surface scores, and the ids of the source scores and of the amplitudes."""
        check_size(patterns)
        amplitudes = list(filter(names_amplitudes, patterns))
        sources = [p for p in patterns if names_sources(p) and not names_amplitudes(p)]
        surface = self._engine.scores.select(
            [p for p in patterns if not (names_sources(p) or names_amplitudes(p))]
        )
        return surface, select_sources(sources) if sources else (), select_amplitudes(amplitudes, path)

    def _select_for(self, protocol: Protocol) -> tuple[Selection, RuleIds]:
        """Take up the protocol's bands and scores. Whatever may refuse it comes before any change."""
        if protocol.needs_norms and (lacking := self.norm.lacking):
            raise ZServerError(f"The protocol has Z scores. {lacking}", **lacking.describe())
        rule_ids = self.match(protocol) if protocol.rule else ()
        scores = self.select([pattern for pattern in protocol.select if not names_amplitudes(pattern)])
        self._engine.set_amplitudes(protocol.own_bands(), list(self._amplitude_columns))
        self._routes.clear()
        return self.select(protocol.select) if protocol.rule else scores, rule_ids

    def _column(self, columns: dict[str, int], score_id: str) -> int:
        return columns.setdefault(score_id, self._n_columns())

    def _n_columns(self) -> int:
        return len(self._engine.scores) + len(self._source_columns) + len(self._amplitude_columns)

    def _prepare(
        self, scoring: Scoring, protocol: Protocol, wanted: Sequence[str] | None = None
    ) -> PreparedScoring:
        norm = (select_norm if protocol.needs_norms else select_norm_if_any)(scoring, self._recorded)
        keep = tuple(name for name in wanted or norm.channels if name in norm.channels)
        equaliser = load_equaliser(scoring.amplifier)
        path = replace(norm.signal_path, channels=keep, equaliser=equaliser, artifacts=scoring.artifacts)
        engine = Engine(self._recorded, self._rate_hz, path)
        zmap = norm.zmap_for(engine.scores.ids)
        engine.set_zmap(zmap)
        return PreparedScoring(scoring, norm, zmap, engine)


def _withhold(work: Work, z: NDArray[np.float32]) -> None:
    """While the gain is unknown. So are the limits for artifacts, whose verdicts are therefore dropped."""
    z[:], work.status[:] = np.nan, SPOILED
    work.faults[:] = work.faults & (DEAD | LASTING).value | Fault.SETTLING.value
