"""Wildcards, code pages and missing DLLs, as Windows has them."""

import ctypes
import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from tests.windows.proactor import windows_error
from zserver import ZServerError
from zserver.acquisition import lsl
from zserver.cli.main import app
from zserver.cli.windows import with_paths_expanded
from zserver.native import dll_failure
from zserver.sessions.store import Store

NAME = "Łucja Müller 山田 🙂"


def test_a_pattern_of_scores_is_not_taken_for_files(zserver, short_edf):
    shutil.copy(short_edf, "eeg.edf")
    Path("notes.txt").touch()
    words = "--age", 20, "--eyes", "closed", "--every", 512, "--out", "z.npz"
    assert zserver("score", "--select", "*", "*.edf", *words) == 0
    with np.load("z.npz") as scores:
        assert len(scores["ids"]) == 5700


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("compare --json ?.edf --select *", "compare --json a.edf b.edf --select *"),
        ("compare --select=* a* b*.edf", "compare --select=* a.edf b.edf"),
        ("info eeg[1].edf", "info eeg[1].edf"),
        ("info none*.edf", "info none*.edf"),
        ("info ~$a.edf", "info ~$a.edf"),
        ("batch ~/eeg --out ~/group.npz", "batch HOME/eeg --out HOME/group.npz"),
        ("restore *.zip", "restore backup.zip"),
        ("sessions export * --out *.edf", "sessions export * --out *.edf"),
        ("serve --lsl-scores * --person %PATH%", "serve --lsl-scores * --person %PATH%"),
    ],
)
def test_only_paths_are_expanded(typed, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, "HOME")
    for name in ("a.edf", "b.edf", "eeg1.edf", "eeg[1].edf", "backup.zip"):
        Path(name).touch()
    assert list(with_paths_expanded(typed.split(), get_command(app))) == meant.split()


@pytest.fixture
def redirected(zserver, monkeypatch):
    """Runs a command whose output goes to files in a code page. Returns the exit code and both as bytes."""
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)

    def run(code_page, *words):
        out, err = (io.TextIOWrapper(io.BytesIO(), code_page, write_through=True) for _ in range(2))
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            return zserver(*words), out.buffer.getvalue(), err.buffer.getvalue()

    return run


@pytest.mark.parametrize("code_page", ["cp1252", "cp932", "cp437", "ascii"])
def test_redirected_output_keeps_every_name_and_symbol(code_page, redirected, short_edf):
    code, out, _ = redirected(code_page, "info", short_edf)
    assert code == 0 and "µV" in out.decode()
    code, out, _ = redirected(code_page, "score", "--help")
    assert code == 0 and "…" in out.decode()
    code, _, err = redirected(code_page, "info", f"{NAME}.edf")
    assert code == 1 and NAME in err.decode()


@pytest.mark.parametrize("code_page", ["cp1252", "cp932", "cp437", "ascii"])
def test_names_survive_in_json_that_is_read_in_a_code_page(code_page, redirected, monkeypatch):
    session = {"id": "1", "person": NAME}
    monkeypatch.setattr(Store, "sessions", lambda *_: [session])
    _, out, _ = redirected(code_page, "sessions", "list", "--data-dir", "data", "--json")
    assert json.loads(out.decode(code_page)) == [session]


def test_an_encoding_that_the_user_chose_is_kept(redirected, short_edf, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    code, out, _ = redirected("ascii", "info", short_edf)
    assert code == 0 and rb"\xb5V" in out


def test_commands_run_without_a_console(zserver, short_edf, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        codes = zserver("info", short_edf), zserver("info", short_edf, "--json"), zserver("info", "none.edf")
        sys.stdout.close()
        sys.stderr.close()
    assert codes == (0, 0, 1)


NO_MODULE = r"Could not find module 'C:\Users\ada\{}' (or one of its dependencies). Try using the full path."


@pytest.mark.parametrize(
    ("error", "remedy", "not_this"),
    [
        (FileNotFoundError(NO_MODULE.format("lsl.dll")), "vc_redist.x64.exe", "conda"),
        (windows_error(OSError, 1114, 22, "Eine DLL-Routine ist fehlgeschlagen"), "Visual C++", "conda"),
        (windows_error(OSError, 193, 22, "%1 is not a valid Win32 application"), "processor", "Visual C++"),
        (OSError("liblsl.so: invalid ELF header"), "conda", "Visual C++"),
    ],
)
def test_liblsl_gets_the_remedy_for_its_cause(error, remedy, not_this, monkeypatch):
    """The real pylsl is imported anew, and its library refused."""

    def refuse(path):
        raise error

    for name in [name for name in sys.modules if name.partition(".")[0] == "pylsl"]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(ctypes, "CDLL", refuse)
    monkeypatch.setattr("platform.system", lambda: "Linux")
    monkeypatch.setenv("PYLSL_LIB", __file__)
    with pytest.raises(ZServerError) as refusal:
        lsl.library.__wrapped__()
    assert remedy in str(refusal.value) and not_this not in str(refusal.value)


@pytest.mark.parametrize(
    ("error", "library"),
    [
        (ImportError("DLL load failed while importing _typeconv: Module introuvable."), "_typeconv"),
        (OSError("Could not find/load shared object file 'llvmlite.dll' from resource"), "llvmlite.dll"),
    ],
)
def test_a_command_names_the_library_and_the_runtime(error, library, zserver, monkeypatch, capsys):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("zserver.acquisition.files.open_recording", fail)
    assert zserver("info", "eeg.edf") == 1
    said = capsys.readouterr().err
    assert f"({library})" in said and "Visual C++" in said and "free space" not in said


def test_other_errors_are_not_blamed_on_the_runtime():
    assert dll_failure(ModuleNotFoundError("No module named 'dask'")) is None
    assert dll_failure(FileNotFoundError(2, "No such file or directory", "eeg.edf")) is None
