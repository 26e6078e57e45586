"""What the lines above a table's header state about the recording."""

import re

#: Between a fact's name and its value: a colon or an equals sign, a table's delimiter, or both.
_IS = r"[ \"]*[:=,;\t][ \t\",;]*"
_REFERENCE = re.compile(
    rf"^[\W_]*(?:eeg[ _]?)?ref(?:erence)?(?:[ _]?(?:location|electrode|channel|site)s?)?{_IS}(.*)",
    re.I | re.M,
)


def stated_reference(preamble: str) -> str:
    """The words after `Reference location:` or the like, else ""."""
    values = (" ".join(re.findall(r'[^\s",;]+', value)) for value in _REFERENCE.findall(preamble))
    # With a long number it is a case's reference or a citation.
    return next((value for value in values if value and not re.search(r"\d{3}|^\d", value)), "")
