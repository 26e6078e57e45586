"""What the trainee's display is told: the practitioner's choice of picture and sound, and what to draw."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from zserver.feedback.protocol import Protocol
from zserver.sessions.store import Store

Json = dict[str, Any]


class DisplayChoice(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    mode: Literal["calm", "flight", "race", "garden", "plain", "media"]
    sound: Literal["off", "chord", "ocean", "rain", "chimes", "alpha-theta"] = "off"


class _Shown(NamedTuple):
    choice: Json | None = None
    person_id: int | None = None
    #: Counts the changes, so that choosing a mode again overrules one that was picked on the display.
    revision: int = 0


class DisplaySetting:
    """The choice in force, and whose it is. Safe on any thread."""

    def __init__(self, store: Store) -> None:
        self._store, self._shown = store, _Shown()

    @property
    def person_id(self) -> int | None:
        return self._shown.person_id

    def choose(self, choice: DisplayChoice, person_id: int | None) -> None:
        """It is remembered for the person: by default, the one whom the display is set up for."""
        person_id = self.person_id if person_id is None else person_id
        if person_id is not None:
            self._store.set_display(person_id, choice.model_dump())
        self._shown = _Shown(choice.model_dump(), person_id, self._shown.revision + 1)

    def take_up(self, person_id: int) -> None:
        """Show this person's own choice. If they have none, one that was made for nobody becomes theirs."""
        shown, own = self._shown, self._store.display_of(person_id)
        if own is None and shown.choice and shown.person_id is None:
            self.choose(DisplayChoice(**shown.choice), person_id)
        elif shown.person_id != person_id:
            self._shown = _Shown(own, person_id, shown.revision + 1)

    def forget_deleted(self) -> None:
        if self.person_id not in (None, *(person["id"] for person in self._store.people())):
            self._shown = _Shown(revision=self._shown.revision + 1)

    def describe(self, protocol: Protocol, session: Json | None, game: Json | None) -> Json:
        """As docs/feed.md gives it. Displays get all of it, so nothing personal may go in."""
        choice, person_id, revision = self._shown
        running = session is not None and session["phase"] != "finished"
        # The last person's results go once the display is set up for the next.
        is_theirs = session is not None and (running or person_id == session["person_id"])
        return {
            "choice": choice and choice | {"revision": revision},
            "bars": _bars(protocol, blinded=session is not None and running and session["blinded"]),
            "game": game if is_theirs else None,
        }


def _bars(protocol: Protocol, blinded: bool) -> list[Json]:
    """What each bar of the plain view shows. A blinded session has the level alone, which is as given."""
    if blinded:
        return [{"shows": "level", "threshold": None}]
    if protocol.rule:
        return [
            {"shows": "rule", "band": _band(rule.select), "direction": rule.direction, "unit": rule.unit}
            for rule in protocol.rule
        ]
    if protocol.method == "guided":
        return [{"shows": "level", "threshold": 1 - (protocol.reward_rate or 50) / 100}]
    needed = 1 if protocol.method == "all-or-none" else protocol.percent / 100
    return [{"shows": "inside", "threshold": needed}, {"shows": "level", "threshold": None}]


def _band(patterns: tuple[str, ...]) -> str | None:
    """The one band that these patterns name, if they name just one."""
    band, *others = {"".join(pattern.lower().split("/")[1:2]).strip() for pattern in patterns}
    return band if band and not others and not set(band) & set("*?[") else None
