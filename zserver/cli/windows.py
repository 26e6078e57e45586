"""What a Unix shell and terminal give a command, and Windows does not: expanded paths, and UTF-8 output."""

import glob
import io
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_type_hints


def prepare_output() -> None:
    """See that no name or symbol can make printing fail.

    Redirected output has the system's code page, which lacks most of the world's letters, and often µ too.
    """
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # Under pythonw, which has no console.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or bool(os.environ.get("PYTHONIOENCODING"))
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


def with_paths_expanded(words: Sequence[str], command: Any) -> Iterator[str]:
    """The command line with `~` expanded, and wildcards too where an argument is a file.

    typer would do this to every word, and so turn `--select "*"` into the names of the folder's files.
    """
    is_value = False
    for word in words:
        has_home = word[:2] in ("~", "~/", "~\\")
        full = os.path.expanduser(word) if has_home else word
        if is_value or word.startswith("-"):
            is_value = not is_value and any(word in one.opts and not one.is_flag for one in _options(command))
            yield full
        elif word in getattr(command, "commands", {}):
            command = command.commands[word]
            yield word
        elif _takes_files(command):
            # Brackets are ordinary in a Windows file name: "eeg[1].edf" must not open eeg1.edf.
            yield from sorted(glob.glob(full.replace("[", "[[]"))) or [full]
        else:
            yield word


def _takes_files(command: Any) -> bool:
    types = get_type_hints(command.callback) if command.callback else {}
    arguments = (one.name for one in command.params if one.param_type_name == "argument")
    return any(types[name] in (Path, Path | None) for name in arguments)


def _options(command: Any) -> list[Any]:
    return [one for one in command.params if one.param_type_name == "option"]
