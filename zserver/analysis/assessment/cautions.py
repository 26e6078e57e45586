"""An assessment's warnings as a clinician needs them: each cause once, briefly, and the gravest first.

Warnings are stored and passed on as text, so they are recognised by their words. One that is not recognised
is kept.
"""

import re
from collections import defaultdict
from collections.abc import Iterable

from zserver.wording import listed

#: Gravest first. Any other warning comes after these.
_GRAVE = (
    "simulated",
    "the signal holds",
    "narrow line",
    "unmatched amplifier",
    "left out",
    "same signal",
    "were analysed",
)
#: A warning with the first words makes one with the second needless.
_ECHOES = (
    ("holds an electrical line", "narrow line"),
    ("holds an electrical line", "interference would read"),
    ("the signal holds", "rest on a signal that is not EEG"),
)
#: Warnings about one site each, and what they say together.
_PER_SITE = {
    r"(\S+): the same signal as .*": "the same signal as a neighbour; wipe off the gel between them.",
    r"(\S+) is left out: it is faulty .*": "left out, being faulty for most of the time.",
}
_SITE_LIST = re.compile(r"^(?:\w+, )+\w+(?=: )")


def cautions(warnings: Iterable[str]) -> list[str]:
    texts = list(warnings)
    echoes = [echo for cause, echo in _ECHOES if any(cause in text for text in texts)]
    texts = [text for text in texts if not any(echo in text for echo in echoes)]
    brief, sites = [], defaultdict(list)
    for text in texts:
        for pattern, together in _PER_SITE.items():
            if match := re.fullmatch(pattern, text):
                sites[together].append(match[1])
                break
        else:
            brief.append(_without_settings(text))
    brief += [f"{', '.join(names)}: {together}" for together, names in sites.items()]
    return sorted(dict.fromkeys(_SITE_LIST.sub(_fewer_sites, text) for text in brief), key=_rank)


def _without_settings(text: str) -> str:
    """Less the later sentences that name a setting, which mean nothing to the reader of a printed page."""
    first, *later = re.split(r"(?<=\.) (?=[A-Z])", text)
    return " ".join(
        [first.replace("`", ""), *(sentence for sentence in later if not re.search("`| --", sentence))]
    )


def _fewer_sites(match: re.Match[str]) -> str:
    sites = match[0].split(", ")
    return listed(sites) if len(sites) <= 6 else f"{len(sites)} sites"


def _rank(text: str) -> int:
    return next((rank for rank, words in enumerate(_GRAVE) if words in text), len(_GRAVE))
