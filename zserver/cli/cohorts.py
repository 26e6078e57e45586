"""The flags that choose a cohort's recordings, which `norms build`, `norms validate` and `batch` share."""

import functools
from typing import Annotated

import typer

from zserver.errors import ZServerError

cohort_option = functools.partial(typer.Option, rich_help_panel="Cohort")

EyesClosed = Annotated[
    list[str] | None,
    cohort_option(
        metavar="TASK[:EVENT]", help="A BIDS task with eyes closed, or what an event in it begins."
    ),
]
EyesOpen = Annotated[
    list[str] | None, cohort_option(metavar="TASK[:EVENT]", help="The same, with eyes open.")
]
Where = Annotated[
    list[str] | None,
    cohort_option(
        metavar="CONDITION", help='Only these rows, such as group=control or "age>=18"; repeatable.'
    ),
]
Mastoids = Annotated[
    bool, cohort_option("--mastoids", help="Let TP9 and TP10 stand in for ears. The result says so.")
]


def tasks_of(eyes_closed: list[str] | None, eyes_open: list[str] | None) -> dict[str, str]:
    """Each task's eyes condition."""
    if both := set(eyes_closed or ()) & set(eyes_open or ()):
        raise ZServerError(f"The task {min(both)} is given as both eyes closed and eyes open; choose one.")
    return dict.fromkeys(eyes_closed or (), "closed") | dict.fromkeys(eyes_open or (), "open")
