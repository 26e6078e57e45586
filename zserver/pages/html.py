"""Fills the templates. Each extends base.html, with the blocks `title` and `content`."""

import math

import jinja2

from zserver.scores import Score, band_words
from zserver.version import __version__
from zserver.wording import counted, listed, local_date, protocol_words


def _number(value: float | None, spec: str = ".2f") -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, spec).replace("-", "−")


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("zserver.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters |= {
    "number": _number,
    "date": local_date,
    "listed": listed,
    "counted": counted,
    "protocol_words": protocol_words,
    "band_words": band_words,
    "score_words": lambda score_id: Score.parse(score_id).words,
}


def render(template: str, **context: object) -> str:
    return _ENVIRONMENT.get_template(template).render({"version": __version__, "warnings": ()} | context)
