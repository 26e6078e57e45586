"""What a person says of their own troubles and of unwanted effects, visit by visit."""

import json
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from zserver.errors import ZServerError, check_choice
from zserver.functions import functions
from zserver.sessions.store import NotFoundError, Store, now
from zserver.sessions.text import MAX_NAME_LENGTH, MAX_NOTES_LENGTH, check_text, name_key

#: 0 is no trouble, and this the worst.
TOP_RATING = 10
#: From this rating up, a trouble counts as a complaint.
LEAST_COMPLAINT = 4
#: More would cover the whole head, and so rank nothing first.
MOST_COMPLAINTS = 3
MAX_ANSWERS = 50

#: Offered as a list to tick. Any other text is allowed too.
USUAL_EFFECTS = (
    "Headache",
    "Tiredness",
    "Poor sleep",
    "Anxiety",
    "Irritability",
    "Low mood",
    "Dizziness",
    "Feeling foggy",
)


class Rating(BaseModel):
    """One of the listed functions, or the person's own complaint, which may be tied to one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    function: str | None = None
    own_words: str | None = None
    rating: int = Field(ge=0, le=TOP_RATING, strict=True)

    @model_validator(mode="after")
    def _check_named(self) -> Self:
        if self.function is None and self.own_words is None:
            raise ValueError("give a function, or the person's own_words")
        return self


class Answers(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    ratings: Annotated[tuple[Rating, ...], Field(max_length=MAX_ANSWERS)] = ()
    #: Unwanted effects since the last visit. None is "not asked", and an empty list "there were none".
    effects: Annotated[tuple[str, ...], Field(max_length=MAX_ANSWERS)] | None = None
    note: str = ""


def add_ratings(store: Store, person_id: int, answers: Answers, taken: str | None = None) -> dict[str, Any]:
    """Keep one visit's answers, and return them as `ratings_of` lists them."""
    ratings = [_checked(rating) for rating in answers.ratings]
    names = [name_key(rating["name"]) for rating in ratings]
    if len(set(names)) < len(names):
        raise ZServerError("One trouble is rated twice. Keep one rating of each.", parameter="ratings")
    effects = answers.effects and [check_text("effect", one, MAX_NAME_LENGTH) for one in answers.effects]
    note = check_text("note", answers.note, MAX_NOTES_LENGTH, required=False)
    if not ratings and effects is None and not note:
        raise ZServerError("Nothing is rated yet. Rate at least one trouble.", parameter="ratings")
    kept = json.dumps({"ratings": ratings, "effects": effects, "note": note}, ensure_ascii=False)
    row = store.person(person_id)["id"], taken or now(), kept
    store.write("INSERT INTO ratings (person_id, taken, answers) VALUES (?, ?, ?)", *row)
    return max(ratings_of(store, person_id), key=lambda visit: visit["id"])


def ratings_of(store: Store, person_id: int) -> list[dict[str, Any]]:
    """Each visit's `id`, `taken`, `ratings`, `effects` and `note`, oldest first."""
    query = "SELECT id, taken, answers FROM ratings WHERE person_id = ? ORDER BY taken, id"
    rows = store.read(query, store.person(person_id)["id"])
    return [{"id": row["id"], "taken": row["taken"], **json.loads(row["answers"])} for row in rows]


def delete_ratings(store: Store, person_id: int, visit_id: int) -> None:
    if visit_id not in (visit["id"] for visit in ratings_of(store, person_id)):
        raise NotFoundError(f"This person has no ratings {visit_id}. Choose some from their list.")
    store.write("DELETE FROM ratings WHERE id = ?", visit_id)


def complaints_of(store: Store, person_id: int) -> tuple[str, ...]:
    """The functions that trouble the person most, worst first, by the latest rating of each trouble."""
    latest = {one["name"]: one for visit in ratings_of(store, person_id) for one in visit["ratings"]}
    worst_first = sorted(latest.values(), key=lambda one: -one["rating"])
    troubled = [one["function"] for one in worst_first if one["rating"] >= LEAST_COMPLAINT]
    return tuple(dict.fromkeys(one for one in troubled if one in functions()))[:MOST_COMPLAINTS]


def _checked(rating: Rating) -> dict[str, Any]:
    """With the `name` by which it is followed from visit to visit."""
    if rating.function is not None:
        check_choice("A rating's function", rating.function, functions())
    own_words = rating.own_words
    if own_words is not None:
        own_words = check_text("complaint", own_words, MAX_NAME_LENGTH)
    name = own_words or functions()[rating.function or ""].name
    return {"name": name, "function": rating.function, "own_words": own_words, "rating": rating.rating}
