"""Calling the parsers of other libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zserver.errors import ZServerError


@contextmanager
def parsing(path: Path, format_name: str) -> Iterator[None]:
    """Turns whatever a parser raises on a damaged file, which no library documents, into one clear error."""
    try:
        yield
    except ZServerError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise ZServerError(
            f"{path.name} cannot be read as {format_name} ({cause}). Keep it with the files that were saved "
            "beside it, under their own names, or export the recording as EDF."
        ) from error
