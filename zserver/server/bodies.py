"""What clients send. It is checked here, at the edge, and never on the way of a sample."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.sessions.named_files import AMPLIFIERS, NORMS
from zserver.settings import ARTIFACTS, FILTERS, InputOptions, Scoring

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
Practitioner = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200)]


class Body(BaseModel):
    """A request's body. A misspelt field is refused, since ignoring it would change the training."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class FilingBody(Body):
    #: None makes it unfiled.
    person_id: int | None


class InputBody(Body):
    channels: Annotated[list[Name], Field(min_length=1, max_length=1024)] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    scale: float | None = None
    reference: str | None = None

    def options(self) -> InputOptions:
        channels = None if self.channels is None else tuple(self.channels)
        return InputOptions(channels, self.rate_hz, self.unit, self.scale, self.reference)


class ScoringBody(Body):
    age: float | None = None
    eyes: str | None = None
    montage: str | None = None
    filter: str = FILTERS[0]
    norms: Name | None = None
    extrapolate: bool = False
    amplifier: Name | None = None
    artifacts: str = ARTIFACTS[0]
    remove_gain: bool = False

    def resolve(self, data_dir: Path) -> Scoring:
        norms = None if self.norms is None else NORMS.find(data_dir, self.norms)
        amplifier = None if self.amplifier is None else AMPLIFIERS.find(data_dir, self.amplifier)
        plain = self.model_dump(exclude={"norms", "amplifier"})
        return Scoring(**plain, norms=norms, amplifier=amplifier)


class FeedMessage(BaseModel):
    """Unknown fields are ignored on the feed, so that a newer client works with an older server."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class Subscribe(FeedMessage):
    type: Literal["subscribe"]
    select: tuple[str, ...] = ()
    rate: float = Field(RATE_HZ, gt=0)
    encoding: Literal["json", "binary"] = "json"
    values: bool = False
    traces: bool = False
    details: bool = False


class Ping(FeedMessage):
    type: Literal["ping"]
    id: Annotated[int, Field(ge=-(2**53), le=2**53)] | float | None = None


def refusal(errors: Iterable[Mapping[str, Any]], advice: str = "") -> ZServerError:
    """Pydantic's first few complaints as one error that names the fields."""
    complaints, fields = [], []
    for error in list(errors)[:3]:
        field = ".".join(str(part) for part in error["loc"] if part not in ("body", "subscribe", "ping"))
        problem = error["msg"].removeprefix("Value error, ")
        if error["type"].startswith("union_tag"):
            field, problem = "type", 'Give "subscribe" or "ping"'
        complaints.append(f"{field[:80] or 'The message'}: {problem[:200].rstrip('.')}.")
        fields.append(field[:80])
    return ZServerError(" ".join(complaints) + advice, code="bad-request", parameter=fields[0] or None)
