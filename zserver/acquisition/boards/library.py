"""Importing BrainFlow so that it finds its compiled library."""

import importlib.resources
import sys
from typing import Any


def board_shim() -> Any:
    """The module `brainflow.board_shim`. Its library loads at the first call of a `BoardShim` method."""
    import brainflow.board_shim

    # It asks for the files of a module, which Python 3.11 gives only for a package. It then falls back on
    # pkg_resources, which setuptools no longer has.
    if sys.version_info < (3, 12):
        brainflow.board_shim.files = lambda _: importlib.resources.files("brainflow")
    return brainflow.board_shim
