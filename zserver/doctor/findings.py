"""What a check finds, and the report.

The report is meant for a public bug tracker, and names hide in paths, streams, ports and error messages.
So a finding is made only of fixed words, numbers, and values that match a fixed pattern. Nothing is quoted.
"""

import builtins
import re
import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from zserver.native import dll_remedy
from zserver.wording import counted

Status = Literal["ok", "warning", "problem"]

REPORT_VERSION = 1
REINSTALL = "Install zserver again. If that does not help, send this report to its developers."


class Finding(NamedTuple):
    status: Status
    text: str
    remedy: str = ""


def version_number(text: object) -> str:
    """The leading numbers only: a build's own ending often names its builder or their computer."""
    number = re.match(r"\d+(\.\d+){0,2}", str(text))
    return number[0] if number else "unknown"


def failure(what: str, error: BaseException, remedy: str = REINSTALL) -> Finding:
    """A problem that gives the error's kind and number, and never its message."""
    kind = next(kind.__name__ for kind in type(error).__mro__ if kind in vars(builtins).values())
    number = getattr(error, "winerror", None) or getattr(error, "errno", None)
    cause = f"{kind} {number}" if isinstance(number, int) else kind
    return Finding("problem", f"{what} ({cause}).", dll_remedy(error) or remedy)


def describe(findings: Sequence[tuple[str, Finding]]) -> dict[str, Any]:
    """The findings, each with its check's title, as JSON values. `report` is all of it as text."""
    problems, warnings = (sum(one.status == kind for _, one in findings) for kind in ("problem", "warning"))
    summary = "All is well."
    if problems or warnings:
        summary = f"{counted(problems, 'problem')} and {counted(warnings, 'warning')}."
    lines = [f"zserver check-up: {summary}", ""]
    for title, one in findings:
        lines += _wrapped(one.status, f"{title}: {one.text}")
        lines += _wrapped("", one.remedy and f"What to do: {one.remedy}")
    lines += ["", "This report holds no names, paths, addresses or serial numbers.", ""]
    return {
        "version": REPORT_VERSION,
        "status": "problem" if problems else "warning" if warnings else "ok",
        "summary": summary,
        "findings": [{"check": title, **one._asdict()} for title, one in findings],
        "report": "\n".join(lines),
    }


def _wrapped(margin: str, text: str) -> list[str]:
    lines = textwrap.wrap(text, 90, break_long_words=False, break_on_hyphens=False)
    return [f"{'' if number else margin:9}{line}" for number, line in enumerate(lines)]
