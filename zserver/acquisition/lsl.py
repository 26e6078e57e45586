"""The only door to pylsl, so that its absence is explained once and the file commands never need it."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.native import dll_remedy

LOOPBACK_CONFIG = Path(__file__).with_name("loopback.cfg")

NOT_LOADED = "The LSL library, liblsl, did not load, so streams are unavailable; files can still be read."
HOW_TO_INSTALL = (
    "Install it with `conda install -c conda-forge liblsl` or from "
    "https://github.com/sccn/liblsl/releases, and set PYLSL_LIB to the library file."
)


@functools.cache
def library() -> Any:
    """The pylsl module."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise ZServerError(f"{NOT_LOADED} {dll_remedy(error) or HOW_TO_INSTALL}") from error
    return pylsl


def clock() -> float:
    """This machine's LSL time in seconds."""
    return float(library().local_clock())


def confine_to_loopback() -> None:
    """Keep the LSL queries of this process and its children on this machine.

    liblsl reads its settings once, so this comes before any other use of LSL.
    """
    path = str(LOOPBACK_CONFIG)
    settings = LOOPBACK_CONFIG.read_text(encoding="utf-8")
    if library.cache_info().currsize and "LSLAPICFG" not in os.environ:
        raise ZServerError("LSL is already in use; call confine_to_loopback() before opening any stream.")
    os.environ["LSLAPICFG"] = path
    # liblsl multicasts if it cannot open the path, so give it the text too; before 1.17.7 it takes none.
    with contextlib.suppress(NotImplementedError):
        library().set_config_content(settings)
