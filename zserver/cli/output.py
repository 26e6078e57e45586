"""What commands print: results on standard output, all else on standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from zserver.cli.wording import with_flags
from zserver.saving import atomic_write


def print_json(value: object) -> None:
    """Print one JSON value. NaN becomes null, and NumPy values are allowed."""
    import orjson

    # The library's own messages are in these fields, of one result or of each in a list.
    for result in value if isinstance(value, list) else [value]:
        if isinstance(result, dict) and result.get("warnings"):
            result["warnings"] = [with_flags(warning) for warning in result["warnings"]]
        if isinstance(result, dict) and result.get("problem"):
            result["problem"] = with_flags(result["problem"])
    text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    # Escaped to ASCII, it survives whichever code page its reader assumes, as PowerShell's pipes do.
    print(re.sub(r"[^\x00-\x7f]+", lambda letters: json.dumps(letters[0])[1:-1], text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    # Markup is off so that users' text stays text; a pipe gets whole lines.
    width = None if sys.stdout.isatty() else 1000
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def write_page(path: Path, html: str) -> None:
    with atomic_write(path) as file:
        file.write(html.encode())
    say(f"Wrote {path}.")


def say(message: str) -> None:
    print(with_flags(message), file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}")


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, driven by calling the yielded function with (done, total)."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
