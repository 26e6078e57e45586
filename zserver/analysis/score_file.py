"""The live path run on a recording, written to CSV or NPZ in flat memory."""

import json
import shutil
import tempfile
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from zserver.acquisition import quality
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import Recording
from zserver.acquisition.layout import reference_warning
from zserver.bands import RATE_HZ
from zserver.engine.faults import fault_names
from zserver.engine.hold import WARM_UP_S
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.norms.amplifier_check import unmatched_amplifier
from zserver.pipeline import Pipeline
from zserver.saving import atomic_write
from zserver.scores import names_amplitudes
from zserver.settings import Scoring
from zserver.version import __version__

FORMAT_VERSION = 1
#: Signal quality is judged on the start of the recording.
_QUALITY_S, _QUALITY_VALUES = 120, 10_000_000
#: The lasting faults are noted after each chunk, which is as often as the spectrum is judged.
_CHUNK_S = 2

Rows = dict[str, NDArray[Any]]


def score_file(
    recording: Recording,
    out: Path,
    scoring: Scoring,
    protocol: Protocol | None = None,
    select: Sequence[str] | None = None,
    every: int = 16,
    on_progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Write one row every `every` samples. Returns the settings, a summary and warnings."""
    write = {".csv": _write_csv, ".npz": _write_npz}.get(out.suffix.lower())
    if write is None:
        raise ZServerError(f"`out` is {out.name}; end it with .csv or .npz.")
    if every < 1:
        raise ZServerError(f"`every` is {every}; give a number of samples, 1 or more.")
    if scoring.norms is None and (protocol is None or protocol.needs_norms):
        recording.layout.require_sites()
    pipeline = Pipeline(recording.channels, recording.rate_hz, scoring, protocol)
    amplitudes = list(filter(names_amplitudes, pipeline.protocol.select))
    run = _Run(recording, pipeline, select or (amplitudes if pipeline.norm.lacking else ["*", *amplitudes]))
    with atomic_write(out) as file:
        write(file, run, run.rows(every, on_progress))
    return run.summary()


class _Run:
    def __init__(self, recording: Recording, pipeline: Pipeline, select: Sequence[str]) -> None:
        self.recording, self.pipeline = recording, pipeline
        self._wanted = pipeline.select(select)
        self.ids, (self._power_ids, self._power) = self._wanted.ids, pipeline.sum_power()
        self._valid = self._rewarded = 0
        #: The chunks that had each combination of faults.
        self._flags: Counter[int] = Counter()
        self._withheld: dict[str, str] = {}
        self._start: list[NDArray[np.float64]] = []

    def rows(self, every: int, on_progress: Callable[[int, int], None] | None) -> Iterator[Rows]:
        """Each part's arrays are written over by the next."""
        done, start_s = 0, 0.0
        judged = min(_QUALITY_S * self.recording.rate_hz, _QUALITY_VALUES / len(self.recording.channels))
        for chunk in self._chunks():
            block = self.pipeline.process(chunk, values=True, only=self._wanted, every=every, reuse=True)
            assert block.value is not None
            if chunk.after_gap:
                start_s = chunk.times_s[0] - block.first_sample / RATE_HZ
            if done < judged:
                self._start.append(chunk.samples_uv)
            self._valid += int(np.count_nonzero(block.rewards.valid))
            self._rewarded += int(np.count_nonzero(block.rewards.on))
            self._flags[int(np.bitwise_or.reduce(block.faults, axis=None))] += 1
            self._withheld |= self.pipeline.lasting_faults
            kept = slice(-block.first_sample % every, None, every)
            # The first is given even if it is empty, for the arrays' shapes.
            if len(block.z) or not done:
                yield {
                    "time": start_s + np.arange(block.first_sample, self.pipeline.sample)[kept] / RATE_HZ,
                    "valid": block.rewards.valid[kept],
                    "reward": block.rewards.on[kept],
                    "level": block.rewards.level[kept],
                    "z": block.z,
                    "value": block.value,
                }
            done += len(chunk.times_s)
            if on_progress:
                on_progress(done, self.recording.n_samples)

    def _chunks(self) -> Iterator[Chunk]:
        """The file is read in longer pieces, which is quicker."""
        length = round(_CHUNK_S * self.recording.rate_hz)
        for samples_uv, times_s, after_gap in self.recording.chunks(seconds=15 * _CHUNK_S):
            for start in range(0, len(times_s), length):
                rows = slice(start, start + length)
                yield Chunk(samples_uv[rows], times_s[rows], after_gap and not start)

    def summary(self) -> dict[str, Any]:
        recording, samples = self.recording, max(self.pipeline.sample, 1)
        norm, gain = self.pipeline.norm, self.pipeline.gain
        problems = quality.assess(
            np.concatenate(self._start) / (gain or 1), recording.rate_hz, recording.channels
        )
        # The gain is worth a word only if it never came to be known.
        withheld = self.pipeline.withheld | self._withheld
        warnings = [
            *recording.warnings,
            *withheld.values(),
            None
            if norm.lacking
            else reference_warning(recording.reference, recording.channels, norm.montage),
            *quality.summarise({name: problems[name] for name in self.pipeline.channels}),
            unmatched_amplifier(self._power_ids, self._power.means(), gain is not None),
        ]
        if samples < 2 * WARM_UP_S * RATE_HZ:
            warnings.append(f"The recording is short, and its first {WARM_UP_S:g} s give no scores.")
        elif self._valid < samples / 2:
            faults = Counter(name for flags in self._flags.elements() for name in fault_names(flags))
            warnings.append(
                f"Only {self._valid / samples:.0%} of the time is valid. The gate found: "
                f"{', '.join(name for name, _ in faults.most_common())}. "
                "A `protocol` on fewer sites needs only those to be clean."
            )
        return self.pipeline.describe() | {
            "zserver": __version__,
            "seconds": samples / RATE_HZ,
            "valid_share": self._valid / samples,
            "reward_share": self._rewarded / samples,
            "withheld": withheld,
            "warnings": [warning for warning in warnings if warning],
        }


def _write_csv(file: BinaryIO, run: _Run, rows: Iterable[Rows]) -> None:
    coverage = run.pipeline.norm.coverage
    names = ("time", "valid", "reward", "level", "coverage", "people", *run.ids)
    quoted = ('"' + name.replace('"', '""') + '"' if set(name) & set('",\n') else name for name in names)
    file.write(",".join(quoted).encode() + b"\n")
    in_uv = [names_amplitudes(score_id) for score_id in run.ids]
    for part in rows:
        scores = np.where(in_uv, part["value"], part["z"])
        for time_s, valid, reward, level, z in zip(*(part[name] for name in names[:4]), scores, strict=True):
            cells = orjson.dumps(z.round(4), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"null", b"")
            start = f"{time_s:.7f},{valid:d},{reward:d},{level:.4f},{coverage.status},{coverage.people},"
            file.write(start.encode() + cells + b"\n")


def _write_npz(file: BinaryIO, run: _Run, rows: Iterable[Rows]) -> None:
    """A zip is written one member at a time, so the arrays wait in temporary files."""
    with ExitStack() as stack:
        spools: dict[str, IO[bytes]] = {}
        n_rows = 0
        for part in rows:
            spools = spools or {name: stack.enter_context(tempfile.TemporaryFile()) for name in part}
            for name, array in part.items():
                spools[name].write(array.tobytes())
            n_rows += len(part["time"])
        archive = stack.enter_context(zipfile.ZipFile(file, "w"))
        for name, spool in spools.items():
            header = {
                "descr": part[name].dtype.str,
                "fortran_order": False,
                "shape": (n_rows, *part[name].shape[1:]),
            }
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                spool.seek(0)
                shutil.copyfileobj(spool, member)
        small = {
            "version": FORMAT_VERSION,
            "ids": run.ids,
            "coverage": run.pipeline.norm.coverage.text,
            "about": json.dumps(run.summary()),
        }
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(value), allow_pickle=False)
