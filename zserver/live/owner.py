"""Whose the settings in force are, so that nothing of one person carries over to the next."""

from datetime import datetime
from typing import Any

from zserver.errors import ZServerError
from zserver.live.live_pipeline import LivePipeline
from zserver.sessions.named_files import is_anothers_baseline
from zserver.sessions.store import Store


class SettingsOwner:
    """Call it while holding the scorer's `change_lock`.

    What is set for a person serves nobody else. What a program sets for nobody may serve a whole study,
    unless it plainly belongs to the last person who trained with it.
    """

    def __init__(self, store: Store, scorer: LivePipeline) -> None:
        self._store, self._scorer = store, scorer
        self._first_protocol = scorer.protocol
        self.person_id: int | None = None
        self.owns_protocol = self._owns_scoring = False
        #: Whether a session has run since the age and norms were last given.
        self._is_scoring_used = False

    def change_to(self, person_id: int | None, afresh: bool = False) -> None:
        """The last person's settings go. Those given for nobody are taken over, unless it is `afresh`."""
        scorer = self._scorer
        if self.person_id is not None or afresh:
            scorer.reset(self._first_protocol)
        elif person_id is not None and is_anothers_baseline(self._store.folder, scorer.scoring, person_id):
            scorer.clear_scoring()
        self.person_id = person_id
        self.note_scoring(is_for_person=True)
        self.owns_protocol = scorer.protocol != self._first_protocol

    def note_scoring(self, is_for_person: bool) -> None:
        self._owns_scoring, self._is_scoring_used = is_for_person, self._scorer.running is not None

    def note_session(self, person_id: int) -> None:
        self.person_id, self._is_scoring_used = person_id, True
        protocol = self._scorer.protocol
        self.owns_protocol |= protocol.name == "suggested" or protocol.peak_alpha is not None

    def check_can_train(self, person_id: int) -> str:
        """Raises if the settings are another person's. Returns a warning if they may be."""
        if self.person_id in (None, person_id):
            return ""
        scoring, born = self._scorer.scoring, self._store.person(person_id)["birth_year"]
        used_age = scoring.age if scoring and self._is_scoring_used else None
        misfits = used_age is not None and born is not None and abs(datetime.now().year - born - used_age) > 1
        if scoring and (self._owns_scoring or misfits):
            raise _refusal("age and norms in force are", "scoring")
        if self.owns_protocol:
            raise _refusal("protocol in force is", "protocol")
        if used_age is None or born is not None:
            return ""
        return (
            f"The age, {used_age:g}, was not given again after the last person. Check that it is this one's."
        )

    def describe(self) -> dict[str, Any] | None:
        person_id = self.person_id
        return None if person_id is None else {"id": person_id, "protocol_chosen": self.owns_protocol}


def _refusal(what: str, parameter: str) -> ZServerError:
    message = f"The {what} another person's. Set this person's own, or repeat their last session."
    return ZServerError(message, code="other-person", parameter=parameter)
