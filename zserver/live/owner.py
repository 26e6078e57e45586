"""Whose the settings in force are, so that nothing of one person carries over to the next."""

from typing import Any

from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.live.live_pipeline import LivePipeline
from zserver.sessions.named_files import is_anothers_baseline
from zserver.sessions.store import Store


class SettingsOwner:
    """Call it while holding the scorer's `change_lock`.

    Settings that a program or the command line gives for nobody go to whoever trains next. Their age and
    norms then stay with that person. Their protocol may serve a whole study, unless it is cut to one person.
    """

    def __init__(self, store: Store, scorer: LivePipeline) -> None:
        self._store, self._scorer = store, scorer
        self._first_protocol = scorer.protocol
        self.person_id: int | None = None
        self._owns_scoring = self.owns_protocol = False

    def change_to(self, person_id: int | None, afresh: bool = False) -> None:
        """The last person's settings go. Those given for nobody are taken over, unless it is `afresh`."""
        scorer = self._scorer
        if self.person_id is not None or afresh:
            scorer.reset(self._first_protocol)
        elif person_id is not None and is_anothers_baseline(self._store.folder, scorer.scoring, person_id):
            scorer.clear_scoring()
        self.person_id = person_id
        self._owns_scoring = True
        self.owns_protocol = scorer.protocol != self._first_protocol

    def note_scoring(self, is_for_person: bool) -> None:
        self._owns_scoring = is_for_person or self._scorer.running is not None

    def note_protocol(self, is_for_person: bool) -> None:
        self.owns_protocol = is_for_person or self._scorer.running is not None

    def check_can_train(self, person_id: int) -> None:
        if self.person_id in (None, person_id):
            return
        for is_left, what, parameter in (
            (self._owns_scoring and self._scorer.scoring, "age and norms in force are", "scoring"),
            (self.owns_protocol, "protocol in force is", "protocol"),
        ):
            if is_left:
                raise ZServerError(
                    f"The {what} another person's. Set this person's own, or repeat their last session.",
                    code="other-person",
                    parameter=parameter,
                )

    def note_session(self, person_id: int) -> None:
        self.person_id, self._owns_scoring = person_id, True
        self.owns_protocol = self.owns_protocol or _is_personal(self._scorer.protocol)

    def describe(self) -> dict[str, Any] | None:
        person_id = self.person_id
        return None if person_id is None else {"id": person_id, "protocol_chosen": self.owns_protocol}


def _is_personal(protocol: Protocol) -> bool:
    """Whether it rests on one person's assessment, alpha peak or size of EEG."""
    in_microvolts = any(rule.threshold is not None and rule.unit == "uV" for rule in protocol.rule or ())
    return protocol.name == "suggested" or protocol.peak_alpha is not None or in_microvolts
