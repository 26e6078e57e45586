"""Windows neither replaces, renames nor deletes a file that any program holds open."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.windows.proactor import windows_error
from zserver import ZServerError, saving
from zserver.analysis.assessment.report import set_aside_protocol
from zserver.saving import atomic_write, saving_together


@pytest.fixture
def held(monkeypatch, tmp_path):
    """Patterns of the files that are open elsewhere, each with how many tries it lasts."""
    patterns = {}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saving, "time", SimpleNamespace(sleep=lambda seconds: None), raising=False)

    def guard(real):
        def change(*paths, **options):
            for pattern, tries in patterns.items():
                if tries > 0 and any(Path(path).match(pattern) and Path(path).exists() for path in paths):
                    patterns[pattern] -= 1
                    raise windows_error(OSError, 32, errno.EACCES, "Access is denied", str(paths[0]))
            return real(*paths, **options)

        return change

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guard(getattr(os, name)))
    return patterns


def save(name, content, **options):
    with atomic_write(name, **options) as file:
        file.write(content)


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_scores_are_kept_beside_a_file_that_is_open_in_excel(zserver, held, short_edf, capsys):
    words = "score", short_edf, "--age", 20, "--eyes", "closed", "--select", "abs_power/alpha/*", "--out"
    assert zserver(*words, "scores.csv") == 0
    scores = folder()["scores.csv"]
    save("scores.csv", b"old")
    held["scores.csv"] = 99
    capsys.readouterr()
    assert zserver(*words, "scores.csv") == 1
    assert folder() == {"scores.csv": b"old", "scores (new).csv": scores}
    said = capsys.readouterr().err
    assert "scores.csv is open" in said and "scores (new).csv" in said and ".part" not in said


def test_a_held_file_does_not_cost_those_that_are_written_after_it(zserver, held, short_edf, capsys):
    save("sources.html", b"old")
    held["sources.html"] = 99
    assert zserver("sources", short_edf, "--band", "alpha", "--out", "sources.html", "--text", "z.tsv") == 1
    assert folder().keys() == {"sources.html", "sources (new).html", "z.tsv"}
    assert "All else is saved" in capsys.readouterr().err


def test_a_virus_scanner_is_waited_for(held):
    held[".*.part"] = 3
    save("a.csv", b"new")
    assert folder() == {"a.csv": b"new"}


def test_work_is_kept_even_if_the_scanner_never_lets_go(held):
    held[".*.part"] = 99
    with pytest.raises(ZServerError, match=r"a \(new\).csv"):
        save("a.csv", b"new")
    assert folder()["a (new).csv"] == b"new"


def test_an_earlier_copy_is_never_overwritten(held):
    save("map.nii.gz", b"0")
    held["map.nii.gz"] = 99
    for content in (b"1", b"2"):
        with pytest.raises(ZServerError):
            save("map.nii.gz", content)
    assert folder() == {"map.nii.gz": b"0", "map (new).nii.gz": b"1", "map (new 2).nii.gz": b"2"}


def test_the_servers_own_files_leave_no_copy(held):
    save("summary.json", b"old")
    held["summary.json"] = 99
    with pytest.raises(ZServerError, match=r"summary\.json is open.*try again") as refusal:
        save("summary.json", b"new", keep_copy=False)
    assert folder() == {"summary.json": b"old"} and refusal.value.code == "storage"


def test_an_edited_protocol_that_is_held_does_not_cost_the_report(held):
    save("r-protocol.toml", b"edited")
    held["r-protocol.toml"] = 99
    with pytest.raises(ZServerError, match=r"r-protocol\.toml is open"), saving_together():
        set_aside_protocol(SimpleNamespace(protocol=None), Path("r.html"))
        save("r.html", b"page")
    assert folder() == {"r-protocol.toml": b"edited", "r-protocol.toml.1.bak": b"edited", "r.html": b"page"}


def test_a_folder_that_refuses_files_is_tried_once(monkeypatch, tmp_path):
    """There Windows' os.access says yes, so that tempfile would try name after name for hours."""
    tries = []

    def refuse(path, *arguments):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        patch.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        with pytest.raises(ZServerError, match="Choose another folder"):
            save(tmp_path / "a.csv", b"")
