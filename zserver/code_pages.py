"""Which legacy code page a text is in, where it is not Unicode. Nothing marks it, so this is a guess."""

import re
from collections.abc import Callable
from typing import NamedTuple


class CodePage(NamedTuple):
    codec: str
    name: str
    #: Whether a character's two bytes lie among the signs and letters that are in everyday use.
    is_common: Callable[[int], bool]


#: Korean text is also valid Chinese, and simplified Chinese valid Big5, so the narrowest comes first.
_EAST_ASIAN = (
    CodePage("cp932", "Japanese (Shift-JIS)", lambda code: 0x8140 <= code <= 0x9872),
    CodePage("cp949", "Korean (EUC-KR)", lambda code: _in_rows(code, 0xA1, 0xA3, 0xA5, *range(0xB0, 0xC9))),
    CodePage("gbk", "Chinese (GBK)", lambda code: _in_rows(code, 0xA1, 0xA3, 0xA6, *range(0xB0, 0xD8))),
    CodePage("cp950", "Chinese (Big5)", lambda code: 0xA140 <= code <= 0xC67E),
)
_LEAST_COMMON_SHARE = 0.7

_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")
_SIGNS = "“”„‘’«»–—…•·°±€£§©®™²³¼½¾×¿¡ºª´\xa0"
_ACCENTED = "[À-ÖØ-öø-ÿŠšŽžŒœµ]"
#: Western words have a plain letter for every few accented ones, and signs only around them.
_LETTERS = rf"(?=.*[A-Za-z])(?!.*{_ACCENTED}{{4}})(?:[A-Za-z]|{_ACCENTED}|[{_SIGNS}](?=[A-Za-z]))*"
_WESTERN_WORD = re.compile(rf"\xa0?{_ACCENTED}\xa0?|[{_SIGNS}]{{0,2}}(?:{_LETTERS})?[{_SIGNS}]{{0,2}}")


def is_western(text: bytes) -> bool:
    """Whether it reads as words in Windows-1252. Letters in UTF-8 may be mixed in."""
    words = {word[:80] for word in _WORD.findall(text) if "\ufffd" in word.decode(errors="replace")}
    return all(_WESTERN_WORD.fullmatch(word.decode("cp1252", "replace")) for word in words)


def east_asian_code_page(text: bytes) -> CodePage | None:
    """The one in which the text is valid, and has the largest share of common characters."""
    best = max(_EAST_ASIAN, key=lambda page: _common_share(text, page))
    return best if _common_share(text, best) >= _LEAST_COMMON_SHARE else None


def _common_share(text: bytes, page: CodePage) -> float:
    try:
        codes = [
            int.from_bytes(sign.encode(page.codec)) for sign in text.decode(page.codec) if not sign.isascii()
        ]
    except UnicodeError:
        return 0.0
    return sum(map(page.is_common, codes)) / max(1, len(codes))


def _in_rows(code: int, *rows: int) -> bool:
    return code >> 8 in rows and code & 0xFF > 0xA0
