"""A signal's channel names, together with what they are recorded against."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from zserver.acquisition.labels import UNKNOWN
from zserver.errors import ZServerError
from zserver.sites import EARS, SITES
from zserver.wording import listed


class Channels(tuple[str, ...]):
    """A tuple of names that also knows their reference, so that whatever is given the one has the other.

    Where nothing is known, as with plain names, either ear may be the amplifier's reference.
    """

    #: "linked-ears", "average", "unknown", or the name of an electrode.
    reference: str
    #: The channels that are sound though flat, because they are the reference.
    at_reference: tuple[str, ...]
    #: The bipolar channels, such as Fp1-F7.
    derivations: tuple[str, ...]

    def __new__(
        cls,
        names: Iterable[str] = (),
        reference: str = UNKNOWN,
        at_reference: Iterable[str] = EARS,
        derivations: Iterable[str] = (),
    ) -> Self:
        channels = super().__new__(cls, names)
        channels.reference, channels.derivations = reference, tuple(derivations)
        channels.at_reference = tuple(name for name in at_reference if name in channels)
        return channels

    @classmethod
    def of(cls, names: Sequence[str]) -> Self:
        return names if isinstance(names, cls) else cls(names)

    @classmethod
    def parse(cls, described: Mapping[str, Any]) -> Self:
        """The reverse of `describe`. Recordings from before references were used replay without one."""
        return cls(
            described["channels"], described.get("reference", UNKNOWN), described.get("at_reference", EARS)
        )

    def describe(self) -> dict[str, Any]:
        return {"channels": list(self), "reference": self.reference, "at_reference": list(self.at_reference)}

    def only(self, names: Iterable[str]) -> Self:
        """Some of the channels, against the same reference."""
        return type(self)(names, self.reference, self.at_reference)

    def refuse_bipolar(self) -> None:
        """Refuse channels that have no sites because they are derivations."""
        if self.derivations and not set(self) & set(SITES):
            raise ZServerError(
                f"The channels are bipolar ({listed(self.derivations)}): each is the difference of two "
                "sites, and norms are for single sites. Record or export against one common reference, in a "
                "referential montage. Bipolar channels need a personal baseline as `norms`.",
                code="no-sites",
            )

    @property
    def zero_site(self) -> str | None:
        """The scalp electrode that is the reference. It has a signal only once it is re-referenced."""
        return next((name for name in self.at_reference if name not in EARS), None)
