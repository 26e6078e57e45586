"""The launcher's decisions, with stand-ins for uv and the network. check_launcher.py really installs."""

import ast
import importlib.util
import json
import os
import plistlib
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

INSTALL = Path(__file__).parents[2] / "install"
_spec = importlib.util.spec_from_file_location("launcher", INSTALL / "support" / "launcher.py")
launcher = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(launcher)

needs_sh = pytest.mark.skipif(sys.platform == "win32", reason="it runs shell scripts")


class Computer(launcher.Program):
    """Plays the programs that the launcher runs. `fails` has the error for commands with given words."""

    def __init__(self, folder):
        super().__init__(folder)
        folder.mkdir(parents=True)
        self.commands, self.fails, self.processes = [], {}, []
        self.pythons = {sys.executable: ([3, 12], "linux")}

    def run(self, *command, cwd=None, **more):
        words = list(map(str, command))
        self.commands.append(line := " ".join(words))
        self.more, out = more, ""
        for sign, error in self.fails.items():
            if sign in line:
                return subprocess.CompletedProcess(words, 1, "", error)
        if "--without-pip" in words:
            shutil.rmtree(words[-1], ignore_errors=True)
            Path(words[-1]).mkdir()
            self.base = words[0]
        elif "--only-binary" in words and "too-new" in self.base:
            return subprocess.CompletedProcess(words, 1, "", "No solution found when resolving")
        elif words[1:3] == ["python", "list"]:
            out = json.dumps([{"path": path} for path in self.pythons])
        elif "sysconfig" in line:
            version, platform = self.pythons.get(words[0], ([3, 13], "win-amd64"))
            out = json.dumps(["fetched" if words[0] == "uv" else words[0], version, True, platform])
        elif "psutil" in line:
            out = json.dumps(self.processes)
        return subprocess.CompletedProcess(words, 0, out, "")

    def ran(self, sign):
        return sum(sign in line for line in self.commands)


@pytest.fixture
def source(tmp_path, monkeypatch):
    source = tmp_path / "unpacked"
    shutil.copytree(INSTALL, source / "install")
    for name in ("pyproject.toml", "zserver/version.py", "clients/web/icon.svg"):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text('__version__ = "0.10.0"')
    monkeypatch.setattr(launcher, "SOURCE", source)
    monkeypatch.setattr(launcher, "SUPPORT", source / "install" / "support")
    return source


@pytest.fixture
def computer(tmp_path, source, monkeypatch):
    home = tmp_path / "Zoë's home"
    monkeypatch.setattr(Path, "home", lambda: home)
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    monkeypatch.setattr(launcher, "get_uv", lambda program: "uv")
    monkeypatch.setattr(launcher, "QUITTING_S", 0)
    monkeypatch.setattr(launcher, "SYSTEM", "linux")
    return Computer(home / "program")


def test_only_a_changed_folder_is_installed_again(computer, source):
    assert launcher.prepare(computer, None)
    (source / "zserver" / "__pycache__").mkdir()
    (source / "zserver" / "__pycache__" / "a.pyc").touch()
    computer.commands.clear()
    assert launcher.prepare(computer, None) and not computer.ran("uv")
    (source / "zserver" / "new.py").touch()
    assert launcher.prepare(computer, None) and computer.ran("--reinstall-package zserver")
    assert [path.name for path in computer.folder.glob("env*")] == ["env"]


def test_an_older_folder_does_not_replace_a_newer_installation(computer, source):
    launcher.prepare(computer, None)
    (source / "zserver" / "version.py").write_text('__version__ = "0.9.0"')
    assert launcher.prepare(computer, None) and computer.installed()["version"] == [0, 10, 0]


def test_an_installation_whose_python_is_gone_is_made_anew(computer):
    launcher.prepare(computer, None)
    computer.fails = {"import zserver": "No such file"}
    assert launcher.prepare(computer, None) and computer.ran("--without-pip") == 2


@pytest.mark.parametrize("hindrance", ["network", "server", "server on macOS"])
def test_an_update_that_cannot_be_made_leaves_the_old_one_and_works_later(computer, source, hindrance):
    launcher.prepare(computer, None)
    before = computer.installed()
    (source / "zserver" / "new.py").touch()
    if hindrance == "network":
        computer.fails = {"--only-binary": "error sending request"}
    elif hindrance == "server":
        computer.processes = [[str(launcher.python_of(computer.env)), "-m", "zserver", "serve"]]
    else:
        computer.processes = [["Python.app", *computer.start_command()[1:]]]
    assert not launcher.prepare(computer, None) and computer.installed() == before
    assert ("internet" if hindrance == "network" else "Press Quit") in computer.log.read_text("utf-8")
    computer.fails, computer.processes = {}, [["notepad", str(computer.server_log)]]
    assert launcher.prepare(computer, None) and computer.installed() != before


def test_it_goes_on_without_boards_and_tries_them_again(computer, capsys):
    computer.fails = {"--extra boards": "error sending request"}
    assert launcher.prepare(computer, None) and not computer.installed()["boards"]
    assert "only LSL streams" in capsys.readouterr().out
    computer.fails = {}
    assert launcher.prepare(computer, None) and computer.installed()["boards"]
    assert computer.ran("--without-pip") == 1


def test_leaving_boards_out_is_remembered(computer, source):
    launcher.prepare(computer, None)
    (source / "install" / "no-boards").mkdir()
    launcher.prepare(computer, None)
    (source / "install" / "no-boards").rmdir()
    launcher.prepare(computer, None)
    assert computer.ran("--without-pip") == 2 and computer.ran("--extra boards") == 1
    assert launcher.prepare(computer, True) and computer.installed()["boards"]


@pytest.mark.parametrize(
    ("system", "others", "chosen"),
    [
        ("darwin", {"too-new": ([3, 15], "macosx-x86_64"), "fit": ([3, 12], "macosx-x86_64")}, "fit"),
        ("darwin", {"too-new": ([3, 15], "macosx-x86_64")}, "fetched"),
        ("win32", {"arm": ([3, 13], "win-arm64"), "WindowsApps": ([3, 13], "win-amd64")}, "fetched"),
        ("win32", {"x86": ([3, 13], "win32"), "fit": ([3, 11], "win-amd64")}, "fit"),
    ],
)
def test_a_python_is_fetched_only_where_none_fits(computer, monkeypatch, tmp_path, system, others, chosen):
    monkeypatch.setattr(launcher, "SYSTEM", system)
    computer.pythons = {sys.executable: ([3, 9], "win-amd64")}
    computer.pythons |= {str(tmp_path / name): traits for name, traits in others.items()}
    launcher.install(computer, True)
    assert Path(computer.base).name == chosen
    assert computer.ran("--managed-python") == (chosen == "fetched")


def test_uv_takes_over_pips_registry_and_certificates(computer, monkeypatch):
    listed = (
        ":env:.index-url='http://127.0.0.1:9/b'\nglobal.cert='C:\\\\own.pem'\nglobal.index-url='http://a'\n"
    )
    monkeypatch.setattr(computer, "run", lambda *_: subprocess.CompletedProcess([], 0, listed))
    computer.environment = {}
    launcher.adopt_network_settings(computer)
    assert computer.environment["UV_DEFAULT_INDEX"] == "http://127.0.0.1:9/b"
    assert computer.environment["SSL_CERT_FILE"] == "C:\\own.pem"


def test_without_uv_or_pip_the_script_is_sent_to_the_installer(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    computer = Computer(tmp_path / "program")
    computer.fails = {"-m pip": "No module named pip", "-m venv": "ensurepip is not available"}
    with pytest.raises(launcher.NoUvError):
        launcher.get_uv(computer)


def test_the_windows_links_run_pythonw(computer, monkeypatch):
    monkeypatch.setattr(launcher, "SYSTEM", "win32")
    launcher.add_shortcut(computer)
    assert computer.more["LINK_PATH"] == str(computer.env / "Scripts" / "pythonw.exe")
    assert computer.more["LINK_ARGUMENTS"] == f'-I -m zserver start --log "{computer.server_log}"'
    assert Path(computer.more["LINK_ICON"]).parent == computer.folder
    computer.fails = {"powershell": "blocked by policy"}
    computer.pythons = {sys.executable: ([3, 12], "win-amd64")}
    assert launcher.prepare(computer, None) and "shortcut could not" in computer.log.read_text("utf-8")


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n", "utf-8")
    path.chmod(0o755)


@needs_sh
def test_the_mac_app_starts_the_server(computer, monkeypatch):
    monkeypatch.setattr(launcher, "SYSTEM", "darwin")
    launcher.add_shortcut(computer)
    script(launcher.python_of(computer.env), 'printf "%s\\n" "$@"')
    contents = Path.home() / "Applications" / "zserver.app" / "Contents"
    about = plistlib.loads((contents / "Info.plist").read_bytes())
    given = subprocess.check_output([contents / "MacOS" / about["CFBundleExecutable"]], encoding="utf-8")
    assert given.splitlines() == computer.start_command()[1:]
    assert (contents / "Resources" / about["CFBundleIconFile"]).is_file()


@needs_sh
def test_the_desktop_file_escapes_as_its_specification_says(computer):
    computer.server_log = Path('/a b/100%/$x"/log')
    launcher.add_shortcut(computer)
    entry = (Path.home() / ".local/share/applications/zserver.desktop").read_text("utf-8").splitlines()
    assert rf'Exec="{computer.env}/bin/python" -I -m zserver start --log "/a b/100%%/\\$x\\"/log"' in entry
    assert "Terminal=false" in entry


@needs_sh
@pytest.mark.parametrize(
    ("name", "system", "python", "is_online"),
    [
        ("linux.sh", "Linux", None, True),
        ("linux.sh", "Linux", None, False),
        ("linux.sh", "Linux", "without pip", True),
        ("macos.command", "Darwin", None, True),
    ],
)
def test_the_scripts_fall_back_on_uvs_installer(source, tmp_path, name, system, python, is_online):
    """PATH has no real curl, wget or Python, so nothing can be downloaded."""
    tools, home = tmp_path / "tools", tmp_path / "Zoë's home"
    script(tools / "uname", f"echo {system}")
    for tool in ("sh", "dirname", "mkdir", "tee", "cp"):
        (tools / tool).symlink_to(shutil.which(tool))
    for tried in ("/opt/homebrew/bin/python3", "/usr/local/bin/python3"):
        linux = source / "install" / "linux.sh"
        linux.write_text(linux.read_text("utf-8").replace(tried, "absent"), "utf-8")
    fake_python, fake_uv = tmp_path / "python", tmp_path / "uv"
    script(fake_python, '[ "$2" = -c ] && exit; [ -x "$3/uv/uv" ] || exit 3; printf "%s\\n" "$@"')
    script(fake_uv, f'[ "$1" = run ] && echo {shlex.quote(str(fake_python))}; exit 0')
    installer = f'mkdir -p "$UV_UNMANAGED_INSTALL"; cp {shlex.quote(str(fake_uv))} "$UV_UNMANAGED_INSTALL"'
    script(tools / "curl", f"echo {shlex.quote(installer)}" if is_online else "exit 6")
    if python:
        (tools / "python3").symlink_to(fake_python)
    result = subprocess.run(
        [shutil.which("sh"), f"install/{name}", "--no-browser"],
        cwd=source,
        env={"PATH": str(tools), "HOME": str(home), "LSLAPICFG": os.environ["LSLAPICFG"]},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    program = (
        home / ("Library/Application Support" if system == "Darwin" else ".local/share") / "zserver-program"
    )
    if is_online:
        assert result.stdout.splitlines()[-3:] == [
            "install/support/launcher.py",
            str(program),
            "--no-browser",
        ]
        assert ("Looking for a Python" in result.stdout) == (python is None)
    else:
        assert "Check the internet connection" in result.stderr
        assert result.stderr in (program / "install-log.txt").read_text("utf-8")
    assert result.returncode == (0 if is_online else 1)


def test_each_file_is_in_the_form_that_its_system_needs():
    batch = (INSTALL / "windows.cmd").read_bytes()
    assert batch.isascii() and batch.count(b"\n") == batch.count(b"\r\n")
    for name in ("linux.sh", "macos.command"):
        assert b"\r" not in (INSTALL / name).read_bytes() and os.access(INSTALL / name, os.X_OK)
    ast.parse((INSTALL / "support" / "launcher.py").read_bytes(), feature_version=(3, 8))
