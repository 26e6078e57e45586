"""Libraries that serve one file format load when it is used, so that a missing one costs only that format."""

from collections.abc import Iterator
from contextlib import contextmanager

from zserver.errors import ZServerError
from zserver.native import dll_failure


@contextmanager
def importing(task: str, other_way: str) -> Iterator[None]:
    """Turns a library that does not load into a clear error.

    `task` starts the message, as in "Reading a.xdf". `other_way` is a sentence on how to do without it.
    """
    try:
        yield
    except (ImportError, OSError) as error:
        if message := dll_failure(error):
            raise ZServerError(f"{task} failed. {message}") from error
        if not isinstance(error, ImportError):
            raise
        if isinstance(error, ModuleNotFoundError) and error.name and "." not in error.name:
            cause = f"the library {error.name}, which is not installed. Add it with: pip install {error.name}"
        else:
            cause = f"a library that did not load ({error}). Install zserver again"
        raise ZServerError(f"{task} needs {cause}. {other_way}") from error
