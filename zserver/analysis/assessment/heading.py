"""Who a report is about. It is filled into the finished page, so that a stored report holds no name."""

from dataclasses import dataclass
from html import escape

from zserver.wording import local_date

#: report.html has these around its heading. Users' text is escaped, and so cannot imitate them.
_START, _END = "<!-- heading -->", "<!-- /heading -->"


@dataclass(frozen=True)
class Heading:
    person: str = ""
    birth_year: int | None = None
    #: When the EEG was recorded, as an ISO time.
    taken: str = ""
    practitioner: str = ""


def with_heading(page: str, heading: Heading) -> str:
    """The page with this heading in place of the one it had. A page of an older version is unchanged."""
    top, _, rest = page.partition(_START)
    _, found, bottom = rest.partition(_END)
    if not found:
        return page
    born = f"born {heading.birth_year}" if heading.birth_year else ""
    fields = {
        "Person": ", ".join(filter(None, (heading.person, born))),
        "Date": heading.taken and local_date(heading.taken),
        "Practitioner": heading.practitioner,
    }
    filled = "".join(f"<div><dt>{label}</dt><dd>{escape(text)}</dd></div>" for label, text in fields.items())
    return top + _START + filled + _END + bottom
