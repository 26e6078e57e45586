"""Where the shipped files and the user's data are."""

from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent


def shipped(name: str) -> Path:
    """The `norms` or `clients` folder: inside the installed package, or at the top of a checkout."""
    installed = _PACKAGE / "_shipped" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def default_data_dir() -> Path:
    return platformdirs.user_data_path("zserver", appauthor=False)
