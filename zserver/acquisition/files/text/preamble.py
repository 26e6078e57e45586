"""What the lines above a table's header state about the recording."""

import re

from zserver.textfiles import parse_number

#: Between a fact's name and its value: a colon or an equals sign, a table's delimiter, or both.
_IS = r"[ \"]*[:=,;\t][ \t\",;]*"
_REFERENCE = re.compile(
    rf"^[\W_]*(?:eeg[ _]?)?ref(?:erence)?(?:[ _]?(?:location|electrode|channel|site)s?)?{_IS}(.*)",
    re.I | re.M,
)
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)?|s?rate|fs"
_NUMBER = r"(\d{1,9}(?:\.\d{1,9}|,\d{1,9}(?= ?hz))?)"
#: By its name, or else by its unit, which BioTrace translates less than it does the name.
_RATES = (
    rf"\b(?:{_RATE})(?:[ _]?[(\[]?hz[)\]]?)?{_IS}(?:eeg_)?{_NUMBER}",
    rf"(?<![\d.]){_NUMBER}[ \t\",;]{{0,3}}(?:(?:samples|muestras|échantillons|campioni) ?/ ?s|sps\b)",
)


def stated_rate_hz(preamble: str) -> float | None:
    stated = next(filter(None, (re.search(pattern, preamble, re.I) for pattern in _RATES)), None)
    return parse_number(stated[1]) or None if stated else None


def stated_reference(preamble: str) -> str:
    """The words after `Reference location:` or the like, else ""."""
    values = (" ".join(re.findall(r'[^\s",;]+', value)) for value in _REFERENCE.findall(preamble))
    # With a long number it is a case's reference or a citation.
    return next((value for value in values if value and not re.search(r"\d{3}|^\d", value)), "")
