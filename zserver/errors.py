"""The one exception that a user can cause and mend."""

from collections.abc import Collection


class ZServerError(ValueError):
    """Bad input. The message names the cause and the remedy, and is shown to the user as it is."""


def check_choice(name: str, value: object, allowed: Collection[object]) -> None:
    """Refuse a value that is not one of those allowed, naming all three."""
    if value not in allowed:
        raise ZServerError(f"{name} is {value!r}; use one of: {', '.join(map(str, allowed))}.")
