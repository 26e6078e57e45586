"""What live source scores add to the pipeline's CPU time, one sample a call: python benchmarks/sources.py"""

import time

import numpy as np

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.pipeline import Pipeline
from zserver.settings import Scoring
from zserver.sites import SITES

SECONDS = 10
SELECTIONS = ("*", "source_power/*/*", "source_*/*/BA9L-BA40R", "source_*")


def share_of_core(pipeline: Pipeline, chunks: list[Chunk], pause_s: float) -> float:
    """With a pause between samples, as in a live stream, the processor's caches go cold."""
    spent_s = 0.0
    for chunk in chunks:
        if pause_s:
            time.sleep(pause_s)
        began_s = time.thread_time()
        pipeline.process(chunk)
        spent_s += time.thread_time() - began_s
    return spent_s / SECONDS


def main() -> None:
    noise_uv = np.random.default_rng(0).normal(0, 4, (SECONDS * RATE_HZ, 1, len(SITES)))
    chunks = [Chunk(sample, np.zeros(1), False) for sample in noise_uv]
    print(f"{'Selection':24}{'Scores':>8}{'Flat out':>10}{'Paced':>10}  (the whole pipeline, % of one core)")
    for pattern in SELECTIONS:
        pipeline = Pipeline(SITES, RATE_HZ, Scoring(22, "closed"))
        count = len(pipeline.select([pattern]).ids)
        _warm_up, flat_out, paced = (share_of_core(pipeline, chunks, pause) for pause in (0, 0, 1 / RATE_HZ))
        print(f"{pattern:24}{count:8}{flat_out:10.2%}{paced:10.2%}")


if __name__ == "__main__":
    main()
