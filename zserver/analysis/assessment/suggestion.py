"""An assessment's findings and its suggestion, in words for a clinician."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from zserver.analysis.assessment.findings import Finding, complaints_at, is_doubtful
from zserver.analysis.assessment.scored import DEVIANT_Z
from zserver.feedback.protocol import Protocol
from zserver.functions import Function
from zserver.norms.ages import Coverage
from zserver.scores import PAIR_MEASURES, band_words
from zserver.wording import listed

#: Listed are those that rank first, and as many of the strongest, so that a complaint hides none of those.
MOST_LISTED = 4

#: The words for a deficit and an excess, where they are not "Less" and "More".
_SIDES = {
    "ratio": ("A lower", "A higher"),
    "phase": ("A smaller", "A larger"),
    "asymmetry": ("Lower", "Higher"),
}


class Suggestion(NamedTuple):
    #: In their rank.
    findings: Sequence[Finding]
    #: Why none were looked for, as a clause.
    obstacle: str | None
    coverage: Coverage
    has_live_z: bool
    sites_were_chosen: bool
    amplifier_is_unmatched: bool

    def describe(self, protocol: Protocol | None, complaints: Sequence[Function]) -> dict[str, Any]:
        selected = protocol.select if protocol else ()
        trained = [some for some in self.findings if any(one.score.id in selected for one in some.scores)]
        strongest = sorted(self.findings, key=lambda finding: -finding.strength)
        shown = [*self.findings[:MOST_LISTED], *strongest[:MOST_LISTED], *trained]
        rows = [
            {
                "words": words(finding),
                "ids": [one.score.id for one in finding.scores],
                "z": max((one.z for one in finding.scores), key=abs),
                "functions": complaints_at(finding.scores, complaints),
                "trained": finding in trained,
            }
            for finding in self.findings
            if finding in shown
        ]
        return {"text": self._text(trained), "findings": rows}

    def _text(self, trained: Sequence[Finding]) -> str:
        if self.obstacle:
            return f"No protocol is suggested, since {self.obstacle}."
        thin = self.coverage.status == "thin"
        if not self.findings:
            text = "Nothing stands out beyond chance, so no protocol is suggested."
            if self.amplifier_is_unmatched:
                return f"{text} Absolute power was left out, since the amplifier seems unmatched."
            few = f" The norms hold only {self.coverage.people} people of this age, so more can be missed."
            return text + few * thin
        named = (words(finding) for finding in trained or self.findings[:1])
        text = f"Beyond chance for the whole head: {'; '.join(one[0].lower() + one[1:] for one in named)}."
        if not self.has_live_z:
            return f"{text} No protocol is suggested, since there are no live norms to train against."
        if not trained:
            where = " at the chosen sites" * self.sites_were_chosen
            return f"{text} No protocol is suggested, since too little of it shows in the live scores{where}."
        doubts = []
        if self.coverage.status != "measured":
            doubts.append(f"the norms hold {'few people' if thin else 'too few people or none'} of this age")
        leads = [finding.lead for finding in trained if finding.lead.z > 0]
        if any(is_doubtful(one.score) or one.score.band == "delta" for one in leads):
            doubts.append("muscle or movement can look like this, so check the traces first")
        but = f"; but {', and '.join(doubts)}" if doubts else ""
        return f"{text} This also shows live, and the suggested protocol trains it{but}."


def words(finding: Finding) -> str:
    """Such as "More theta power than usual at P4 and C4"."""
    lead = finding.lead.score
    side = _SIDES.get(lead.measure, ("Less", "More"))[finding.lead.z > 0]
    what = lead.quantity.lower() + " lag" * (lead.measure == "phase")
    if lead.measure == "asymmetry":
        first, second = lead.places
        where = f"at {first} against {second}"
        what = f"{band_words(lead.band)} amplitude"
    elif lead.measure in PAIR_MEASURES:
        where = f"between {' and '.join(lead.places)}"
    else:
        where = f"at {listed(one.score.places[0] for one in finding.scores)}"
    if lead.measure in PAIR_MEASURES and len(finding.scores) > 1:
        where += ", and in pairs nearby"
    if all(abs(one.z) < DEVIANT_Z for one in finding.scores):
        where += ", compared with the rest of the head"
    return f"{side} {what} than usual {where}"
