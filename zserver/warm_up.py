"""`python -m zserver.warm_up` compiles the live path into the cache, so that a first start is quick."""

from collections.abc import Callable


def _run_pipeline(select: tuple[str, ...]) -> None:
    import numpy as np

    from zserver.acquisition.chunk import Chunk
    from zserver.bands import RATE_HZ
    from zserver.feedback.protocol import Protocol
    from zserver.pipeline import Pipeline
    from zserver.settings import FILTERS, Scoring
    from zserver.sites import SITES

    for name in FILTERS:
        # At another rate than the engine's, so that the resampler runs too.
        pipeline = Pipeline(SITES, 2 * RATE_HZ, Scoring(20, "closed", filter=name), Protocol(select=select))
        pipeline.select(["amplitude/alpha/Cz"])
        pipeline.process(Chunk(np.zeros((8, len(SITES))), np.zeros(8)), values=True)


def _rewards() -> None:
    from zserver.feedback.rewards import rehearse

    rehearse()


#: By the words that the progress page shows. Each imports what it needs only when it runs.
STEPS: dict[str, Callable[[], None]] = {
    "Preparing the filters and scores": lambda: _run_pipeline(("abs_power/*",)),
    "Preparing the rewards": _rewards,
    "Preparing the source estimates": lambda: _run_pipeline(
        ("source_power/*", "source_coherence/alpha/BA9L-BA40R")
    ),
}

if __name__ == "__main__":
    for step in STEPS.values():
        step()
