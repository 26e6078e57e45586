"""Checks on what users type into their records."""

import unicodedata

from zserver.errors import ZServerError

MAX_NAME_LENGTH = 200
MAX_NOTES_LENGTH = 20_000


def check_text(field: str, text: str, max_length: int, required: bool = True) -> str:
    """The text without surrounding space. Anything printable is allowed, and stays as it was typed."""
    text = text.strip()
    if required and not text:
        raise ZServerError(f"The {field} is empty; type one.")
    if len(text) > max_length:
        raise ZServerError(f"The {field} has {len(text)} characters; use at most {max_length}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") and letter not in "\t\r\n" for letter in text):
        raise ZServerError(f"The {field} holds a control character or broken Unicode; type it again.")
    return text


def name_key(name: str) -> str:
    """Equal for names that differ only in case, spacing or Unicode form, so that one person is not two."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
