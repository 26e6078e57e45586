"""Telling of a table in the data folder that covers a person better."""

import shlex
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from zserver.cli.output import say
from zserver.settings import Scoring
from zserver.sites import SITES


def offer_better_norms(
    *people: Scoring,
    kind: str = "instantaneous",
    channels: Sequence[str] = SITES,
    data_dir: Path | None = None,
) -> None:
    """Print one line, if there is such a table. Call it before scoring, which may refuse the age."""
    from zserver.folders import default_data_dir
    from zserver.norms.offers import better_table
    from zserver.sessions.named_files import NORMS

    if not (tables := NORMS.shared(data_dir or default_data_dir())):
        return
    offers = [offer for one in people if (offer := better_table(one, tables, kind, channels))]
    if not offers:
        return
    ((path, count),) = Counter(offer.path for offer in offers).most_common(1)
    whom = f"this person better. {offers[0].coverage.text}"
    if len(people) > 1:
        whom = f"{count} of the {len(people)} recordings better."
    quoted = f'"{path}"' if sys.platform == "win32" else shlex.quote(str(path))
    say(f"Other norms cover {whom} To use them, give --norms {quoted}")
