"""`python -m zserver.warm_up` compiles the live path into the cache, so that a first start is quick."""

from collections.abc import Callable


def _engine() -> None:
    from zserver.rehearsal import rehearse_engine

    rehearse_engine()


def _rewards() -> None:
    from zserver.rehearsal import rehearse

    rehearse()


def _sources() -> None:
    from zserver.bands import RATE_HZ
    from zserver.pipeline import Pipeline
    from zserver.settings import Scoring
    from zserver.sites import SITES

    Pipeline(SITES, RATE_HZ, Scoring(20, "closed")).select(
        ["source_power/*", "source_coherence/alpha/BA9L-BA40R"]
    )


#: By the words that the progress page shows. Each imports what it needs only when it runs.
STEPS: dict[str, Callable[[], None]] = {
    "Preparing the filters and scores": _engine,
    "Preparing the rewards": _rewards,
    "Preparing the source estimates": _sources,
}

if __name__ == "__main__":
    for step in STEPS.values():
        step()
