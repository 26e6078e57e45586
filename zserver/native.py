"""Why a compiled library did not load on Windows, where the system's own message misleads."""

import re
from collections.abc import Iterator

VISUAL_CPP = (
    "The usual cause is that the Microsoft Visual C++ runtime is missing or old. Install it from "
    "https://aka.ms/vs/17/release/vc_redist.x64.exe, and start zserver again."
)
WRONG_PROCESSOR = "It is made for another kind of processor. Install zserver with a 64-bit Python for x64."

#: Windows translates its own part of a message. These words are Python's, pylsl's and llvmlite's.
_NOT_LOADED = re.compile(
    r"DLL load failed|Could not find module '|Visual C\+\+ Redistributable|shared object file.*\.dll"
)
#: Windows' error numbers: a DLL is missing, lacks a function, or failed to start.
_BAD_DEPENDENCY = (126, 127, 1114)
_BAD_FORMAT = 193


def dll_remedy(error: BaseException) -> str | None:
    """What to do, if this error or one behind it is a DLL that did not load.

    Windows reports the library as missing even when it is there, and only the runtime that it needs is not.
    """
    causes = list(_causes(error))
    numbers = {getattr(cause, "winerror", None) for cause in causes}
    if _BAD_FORMAT in numbers:
        return WRONG_PROCESSOR
    if numbers.intersection(_BAD_DEPENDENCY) or any(_NOT_LOADED.search(str(cause)) for cause in causes):
        return VISUAL_CPP
    return None


def dll_failure(error: BaseException) -> str | None:
    """A whole message for such an error, which names the library if it can. None for any other error."""
    if (remedy := dll_remedy(error)) is None:
        return None
    named = re.search(r"[\w.-]+\.dll\b|(?<=while importing )\w+", " ".join(map(str, _causes(error))))
    return f"A library that zserver needs{f' ({named[0]})' if named else ''} did not load. {remedy}"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
