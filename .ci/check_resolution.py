"""Checks that zserver installs from wheels alone on each system and Python that docs/install.md names.

It needs uv, and installs nothing. With --newest it also checks that plain pip, which takes each library's
newest release and compiles it if it must, would choose the same. Others' releases can change that any day.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

from uv import find_uv_bin

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"
#: With uv's name for each. pylsl brings the LSL library from glibc 2.35 on.
SYSTEMS = {
    "Windows x64": "x86_64-pc-windows-msvc",
    "macOS arm64": "aarch64-apple-darwin",
    "macOS x86_64": "x86_64-apple-darwin",
    "Linux x86_64": "x86_64-manylinux_2_35",
    "Linux arm64": "aarch64-manylinux_2_35",
}
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
#: numba 0.62, the last with wheels for Intel Macs, ends at Python 3.13.
NO_NUMBA = {("macOS x86_64", "3.14"), ("macOS x86_64", "3.15")}
#: orjson's wheels for Python 3.15 need glibc 2.39.
NEWER_SYSTEM = {
    ("Linux x86_64", "3.15"): "x86_64-manylinux_2_39",
    ("Linux arm64", "3.15"): "aarch64-manylinux_2_39",
}
WHEELS_ONLY = ("--only-binary", ":all:")
BOARDS = ("--extra", "boards")
NEWEST = "--newest" in sys.argv


def resolve(system: str, python: str, *options: str) -> set[str]:
    """The releases that would be installed, as name==version."""
    platform = NEWER_SYSTEM.get((system, python), SYSTEMS[system])
    command = [find_uv_bin(), "pip", "compile", PYPROJECT, "-q", "--no-header", "--no-annotate"]
    command += ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    run = partial(subprocess.check_output, encoding="utf-8", stderr=subprocess.PIPE)
    if not NEWEST:
        # Wheels that uv has seen before are proof enough, and its cache answers ten times as fast.
        with suppress(subprocess.CalledProcessError):
            return set(run([*command, *options, "--offline"]).split())
    return set(run([*command, *options]).split())


def check(system: str, python: str) -> tuple[bool, str]:
    """Whether the combination is as the manual says, and a line about it."""
    try:
        resolve(system, python, *WHEELS_ONLY)
        wheels = resolve(system, python, *WHEELS_ONLY, *BOARDS)
    except subprocess.CalledProcessError as error:
        if (system, python) in NO_NUMBA and "numba" in error.stderr:
            return True, "not supported: numba has no wheel"
        return False, f"FAILED\n{error.stderr}"
    if (system, python) in NO_NUMBA:
        return False, "FAILED: it resolves now, so correct NO_NUMBA and docs/install.md"
    if NEWEST and (newer := resolve(system, python, *BOARDS) - wheels):
        return False, f"FAILED: pip would choose {', '.join(sorted(newer))}. Bound the one without a wheel."
    return True, "wheels, with " + next(release for release in wheels if release.startswith("numba=="))


if __name__ == "__main__":
    combinations = list(product(SYSTEMS, PYTHONS))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda combination: check(*combination), combinations))
    for (system, python), (_, line) in zip(combinations, results, strict=True):
        print(f"{system:<13} Python {python}: {line}")
    sys.exit(not all(passed for passed, _ in results))
