import ast
import subprocess
import sys
from pathlib import Path

import pytest

import zserver

PACKAGE = Path(zserver.__file__).parent
#: Whatever is not named here is vocabulary, which comes first.
ORDER = [
    "acquisition",
    "engine",
    "norms",
    "feedback",
    "block",
    "route",
    "pipeline",
    "rehearsal",
    "sessions",
    "live",
    "analysis",
    "fetch",
    "doctor",
    "server",
    "bench",
    "warm_up",
    "cli",
    "__main__",
]


def rank(part):
    return ORDER.index(part) if part in ORDER else -1


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "zserver" and len(name) > 1)


def loaded_by(module):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_imports_point_one_way():
    backward = [
        (str(path), part)
        for path in PACKAGE.rglob("*.py")
        for part in imported_parts(path)
        if path != PACKAGE / "__init__.py"
        if rank(part) > rank(path.relative_to(PACKAGE).with_suffix("").parts[0])
    ]
    assert backward == []


@pytest.mark.parametrize("name", sorted(set(zserver.__all__) - {"__version__"}))
def test_every_public_name_is_there(name):
    assert getattr(zserver, name).__name__ == name


def test_the_live_loop_has_no_http_in_it():
    assert not {"fastapi", "starlette", "uvicorn", "websockets"} & loaded_by("zserver.live.loop")


def test_the_command_line_loads_nothing_heavy():
    assert not {"numpy", "numba", "scipy", "pydantic", "fastapi", "pylsl"} & loaded_by("zserver.cli.main")
