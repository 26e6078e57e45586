"""Which tables serve the scores of another kind than the one that `norms` was given for."""

from pathlib import Path

from zserver.norms.family import in_family
from zserver.settings import Scoring


def family_of(scoring: Scoring) -> Path | None:
    """The same `norms` if they are a family, and else None for the shipped ones."""
    return scoring.norms if scoring.norms and in_family(Path(scoring.norms)) else None
