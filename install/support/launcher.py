"""Installs zserver with uv in the user's own folders, adds a shortcut, and starts it.

The scripts in the folder above run this with whichever Python they find, so it keeps to Python 3.8 and the
standard library. The program's folder holds:

    env/             the installation; it is built as env-new/, and renamed only once it is whole
    uv/, cache/      uv and its downloads, unless the user has uv already
    python/          a Python, if none on this computer fitted
    install-log.txt, server-log.txt
"""

from __future__ import annotations

import argparse
import ast
import contextlib
import hashlib
import itertools
import json
import os
import plistlib
import re
import shlex
import shutil
import ssl
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

SUPPORT = Path(__file__).resolve().parent
SOURCE = SUPPORT.parent.parent
SYSTEM = sys.platform

MIN_UV = (0, 7)
#: What uv fetches if no Python fits: the newest for which numba has wheels on Intel Macs.
FETCHED_PYTHON = "3.13"
#: The exit code that sends the calling script to uv's own installer.
NO_UV = 3
#: A server that has just been told to quit gets this long to go.
QUITTING_S = 3.0

BOARDS_LICENCE = (
    "Support for boards comes from BrainFlow, whose Bluetooth library SimpleBLE is free for non-commercial "
    "use and otherwise needs its maker's licence (BUSL-1.1). docs/install.md says how to leave it out."
)
CHECK = "Check the internet connection and that the disk has 2 GB free, and try again."

_DESCRIBE_PYTHON = """
import json, sys, sysconfig, venv
free_threaded = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
usual = sys.implementation.name == "cpython" and sys.maxsize > 2**32 and not free_threaded
print(json.dumps([sys._base_executable, sys.version_info[:2], usual, sysconfig.get_platform()]))
"""
_LIST_COMMANDS = """
import json, psutil
print(json.dumps([process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"])]))
"""
# WScript.Shell would garble a path with letters from outside the system's code page.
_MAKE_LINKS = """
$ErrorActionPreference = 'Stop'
foreach ($place in 'Programs', 'DesktopDirectory') {
  $folder = [Environment]::GetFolderPath($place)
  [IO.File]::WriteAllBytes([IO.Path]::Combine($folder, 'zserver.lnk'), [byte[]]@())
  $link = (New-Object -ComObject Shell.Application).NameSpace($folder).ParseName('zserver.lnk').GetLink
  $link.Path = $env:LINK_PATH
  $link.Arguments = $env:LINK_ARGUMENTS
  $link.WorkingDirectory = $env:LINK_FOLDER
  $link.SetIconLocation($env:LINK_ICON, 0)
  $link.Save()
}
"""


class InstallError(Exception):
    """Its message gives the cause and the remedy in plain words."""


class NoUvError(Exception):
    """There is no uv, and no pip to get it with."""


class Program:
    """The program's folder, and running other programs with their output in its log."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.env = folder / "env"
        self.log, self.server_log = folder / "install-log.txt", folder / "server-log.txt"
        #: For the programs that install. The server is started without what is added here.
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("PYTHON")
        }

    def note(self, text: str) -> None:
        with contextlib.suppress(OSError), self.log.open("a", encoding="utf-8", errors="replace") as file:
            print(text, file=file)

    def say(self, text: str) -> None:
        self.note(text)
        # A closed terminal must not stop the installation.
        with contextlib.suppress(OSError):
            print(text, flush=True)

    def run(self, *command: object, cwd: Path | None = None, **more: str) -> subprocess.CompletedProcess[str]:
        """`more` is added to the environment. A program that is missing fails like any other."""
        words = [str(word) for word in command]
        try:
            result = subprocess.run(
                words,
                cwd=cwd or self.folder,
                env={**self.environment, **more},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
            )
        except OSError as error:
            result = subprocess.CompletedProcess(words, 1, "", str(error))
        if result.returncode:
            self.note(f"\n> {' '.join(words)}\n{result.stdout}{result.stderr}")
        return result

    def installed(self) -> dict | None:
        """What the installation was made from. None if there is none, or its Python has been removed."""
        try:
            stamp = json.loads((self.env / "installed.json").read_bytes())
        except (OSError, ValueError):
            return None
        return None if self.run(python_of(self.env), "-I", "-c", "import zserver").returncode else stamp

    def is_running(self) -> bool:
        if not self.env.exists():
            return False
        listed = self.run(python_of(self.env), "-I", "-c", _LIST_COMMANDS).stdout
        # On macOS the Python's own path is not in the command, but the log's is.
        ours = f"{self.env}{os.sep}", str(self.server_log)
        return any(
            any(word.startswith(ours) for word in words)
            and any(Path(word).stem == "zserver" for word in words)
            for words in json.loads(listed or "[]")
        )

    def start_command(self, python: str = "python") -> list[str]:
        return [
            str(python_of(self.env, python)),
            "-I",
            "-m",
            "zserver",
            "start",
            "--log",
            str(self.server_log),
        ]


def python_of(env: Path, name: str = "python") -> Path:
    return env / "Scripts" / f"{name}.exe" if SYSTEM == "win32" else env / "bin" / name


def numbers_in(text: str) -> list[int]:
    """The first version number in a text, in a form that compares."""
    found = re.search(r"\d+(\.\d+)+", text)
    return [int(part) for part in found[0].split(".")] if found else []


def describe_source() -> dict:
    """The unpacked folder's version, and a digest of all that goes into the installation."""
    digest = hashlib.sha256((SOURCE / "pyproject.toml").read_bytes())
    for part in ("zserver", "clients", "norms", "install/support"):
        for path in sorted((SOURCE / part).rglob("*")):
            if path.is_file() and path.parent.name != "__pycache__" and not path.name.startswith("."):
                digest.update(os.fsencode(path.relative_to(SOURCE)) + path.read_bytes())
    version = numbers_in((SOURCE / "zserver" / "version.py").read_text(encoding="utf-8"))
    return {"digest": digest.hexdigest(), "version": version}


@contextlib.contextmanager
def only_launcher(program: Program) -> Iterator[None]:
    """Wait for any other launcher. The system lets go of the lock however the process ends."""
    with (program.folder / "install.lock").open("ab") as file:
        for attempt in itertools.count():
            try:
                if sys.platform == "win32":
                    import msvcrt

                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                else:
                    import fcntl

                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except (BlockingIOError, PermissionError):
                if attempt == 4:
                    program.say("zserver is being installed in another window. Waiting for that.")
                time.sleep(0.25)
        yield


# Getting uv and a Python.


def adopt_network_settings(program: Program) -> None:
    """Have uv trust the system's certificates, and use the registry and proxy that pip is set up with."""
    environment = program.environment
    environment.update(UV_SYSTEM_CERTS="1", UV_NATIVE_TLS="1")
    listed = program.run(sys.executable, "-I", "-m", "pip", "config", "list").stdout
    pairs = re.findall(r"^(global|install|:env:)\.([\w-]+)=(.*)", listed, re.MULTILINE)
    # In this order, each overrides the one before.
    pairs.sort(key=lambda pair: ["global", "install", ":env:"].index(pair[0]))
    settings = {name: ast.literal_eval(value) for _, name, value in pairs}
    if "index-url" in settings and "UV_INDEX_URL" not in environment:
        environment.setdefault("UV_DEFAULT_INDEX", settings["index-url"])
    for name, variable in ("cert", "SSL_CERT_FILE"), ("proxy", "HTTPS_PROXY"):
        if name in settings:
            environment.setdefault(variable, settings[name])
    # An older pip trusts only a list of its own.
    if "cert" not in settings and (certificates := ssl.get_default_verify_paths().cafile):
        environment["PIP_CERT"] = certificates


def get_uv(program: Program) -> str:
    own = program.folder / "uv"
    others = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path.home() / ".local" / "bin")])

    def find(path: str) -> str | None:
        uv = shutil.which("uv", path=path)
        return uv if uv and tuple(numbers_in(program.run(uv, "--version").stdout)) >= MIN_UV else None

    if uv := find(others):
        return os.path.abspath(uv)
    program.environment["UV_PYTHON_INSTALL_DIR"] = str(program.folder / "python")
    program.environment.setdefault("UV_CACHE_DIR", str(program.folder / "cache"))
    if uv := find(str(own)):
        return uv
    download = program.folder / "uv-download"
    shutil.rmtree(download, ignore_errors=True)
    python = Path(sys.executable)
    if program.run(python, "-I", "-m", "pip", "--version").returncode:
        # A new environment brings pip along, except on Debian and Ubuntu.
        if program.run(python, "-I", "-m", "venv", download / "pip").returncode:
            shutil.rmtree(download, ignore_errors=True)
            raise NoUvError
        python = python_of(download / "pip")
    program.say("Getting uv, the tool that installs zserver.")
    # With --target, pip leaves the system's packages alone, and so is allowed where they are protected.
    install = "install", "--no-cache-dir", "--only-binary", ":all:", "--target", download / "uv", "uv"
    program.run(python, "-I", "-m", "pip", *install, PIP_USER="0", PIP_REQUIRE_VIRTUALENV="0")
    name = "uv.exe" if SYSTEM == "win32" else "uv"
    own.mkdir(exist_ok=True)
    for found in download.glob(f"uv/*/{name}"):
        found.replace(own / name)
    shutil.rmtree(download, ignore_errors=True)
    if uv := find(str(own)):
        return uv
    raise InstallError(f"Could not get uv, the tool that installs zserver. {CHECK}")


def may_fit(path: str, version: list[int], is_usual: bool, platform: str) -> bool:
    """Whether a Python is worth trying. Whether there are wheels for it shows only in the trial."""
    # The libraries for LSL and the boards are for x64, and the Store's Python hides the files that it writes.
    if SYSTEM == "win32" and (platform != "win-amd64" or "WindowsApps" in path):
        return False
    return is_usual and version >= [3, 11]


def pythons(program: Program, uv: str) -> Iterator[str]:
    """Those that may fit: this one, the others on this computer, and at last one that uv fetches."""

    def commands() -> Iterator[list[str]]:
        yield [sys.executable]
        search = os.environ.get("PATH", os.defpath).split(os.pathsep)
        if SYSTEM == "darwin":
            # Apple's own is too old, and asking it may bring up an offer of the developer tools.
            search = [folder for folder in search if folder != "/usr/bin"]
        listing = "python", "list", "--only-installed", "--output-format", "json"
        for found in json.loads(program.run(uv, *listing, PATH=os.pathsep.join(search)).stdout or "[]"):
            # uv shortens a path inside the folder that it runs in.
            yield [str(program.folder / found["path"])]
        program.say(f"No Python on this computer fits, so Python {FETCHED_PYTHON} is being downloaded.")
        wanted = f"cpython-{FETCHED_PYTHON}" + ("-windows-x86_64-none" if SYSTEM == "win32" else "")
        yield [uv, "run", "--no-project", "--managed-python", "--python", wanted, "python"]

    tried = set()
    for command in commands():
        if answer := program.run(*command, "-I", "-c", _DESCRIBE_PYTHON).stdout:
            path, *traits = json.loads(answer.splitlines()[-1])
            if may_fit(path, *traits) and os.path.realpath(path) not in tried:
                tried.add(os.path.realpath(path))
                yield path


# Installing.


def add_packages(program: Program, uv: str, env: Path, *wanted: str) -> subprocess.CompletedProcess[str]:
    command = uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", python_of(env), *wanted
    return program.run(*command, cwd=SOURCE)


#: Only ready-made wheels: building from source would need a compiler, and fail after minutes.
_LIBRARIES = "--only-binary", ":all:", "--requirements", "pyproject.toml"


def build(program: Program, uv: str, env: Path) -> None:
    program.say("Downloading and installing zserver's libraries. This can take a few minutes.")
    for python in pythons(program, uv):
        # Not `uv venv`: with some releases of uv, its pythonw.exe opens a terminal window.
        if program.run(python, "-I", "-m", "venv", "--clear", "--without-pip", env).returncode:
            continue
        # uv then writes commands that still work after the folder is renamed.
        with (env / "pyvenv.cfg").open("a", encoding="utf-8") as settings:
            settings.write("relocatable = true\n")
        result = add_packages(program, uv, env, *_LIBRARIES)
        if "No solution found" in result.stderr:
            program.note(f"Some library has no wheel for {python}.")
            continue
        own = "--no-deps", "--reinstall-package", "zserver", "."
        if result.returncode or add_packages(program, uv, env, *own).returncode:
            raise InstallError(f"Could not download or install zserver's libraries. {CHECK}")
        return
    raise InstallError(
        f"No Python fits zserver's libraries on this computer. {CHECK} If that does not help, install "
        f"Python {FETCHED_PYTHON} from python.org first."
    )


def add_boards(program: Program, uv: str, env: Path) -> bool:
    program.say(BOARDS_LICENCE)
    if add_packages(program, uv, env, *_LIBRARIES, "--extra", "boards").returncode:
        program.say("BrainFlow could not be installed, so only LSL streams work. Run this again to retry.")
        return False
    return True


def rename(old: Path, new: Path) -> None:
    """Windows refuses for as long as a virus scanner reads the new files."""
    for _ in range(40):
        with contextlib.suppress(PermissionError):
            old.rename(new)
            return
        time.sleep(0.25)
    old.rename(new)


def put_in_place(program: Program, new: Path) -> None:
    old = program.folder / "env-old"
    shutil.rmtree(old, ignore_errors=True)
    if program.env.exists():
        rename(program.env, old)
    try:
        rename(new, program.env)
    except OSError:
        if old.exists():
            rename(old, program.env)
        raise
    shutil.rmtree(old, ignore_errors=True)


def check_not_running(program: Program) -> None:
    deadline_s = time.monotonic() + QUITTING_S
    while program.is_running():
        if time.monotonic() > deadline_s:
            raise InstallError(
                "zserver is running. Press Quit in its console, and then open this file again."
            )
        time.sleep(0.5)


def install(program: Program, with_boards: bool) -> None:
    """Bring the installation in line with the unpacked folder. If that fails, the old one stays whole."""
    source, installed = describe_source(), program.installed()
    if installed and installed["version"] > source["version"]:
        program.say("A newer zserver than this folder's is installed, and stays.")
        return
    is_current = bool(installed and installed["digest"] == source["digest"])
    if installed and is_current and installed["boards"] == with_boards:
        return
    adds_only_boards = is_current and with_boards
    if installed and adds_only_boards and program.is_running():
        return
    check_not_running(program)
    announce(program, f"{'Updating' if installed else 'Installing'} zserver in {program.folder}")
    adopt_network_settings(program)
    uv = get_uv(program)
    env = program.env if adds_only_boards else program.folder / "env-new"
    if not adds_only_boards:
        build(program, uv, env)
    stamp = {**source, "boards": with_boards and add_boards(program, uv, env)}
    (env / "installed.json").write_text(json.dumps(stamp), encoding="utf-8")
    if not adds_only_boards:
        # The shortcut may have been pressed meanwhile.
        check_not_running(program)
        put_in_place(program, env)


def announce(program: Program, text: str) -> None:
    """Say it on the desktop too, if a file manager has given no terminal."""
    program.say(text)
    if not sys.stdout.isatty() and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        program.run("notify-send", text, "This takes a few minutes. It then opens in your browser.")


# Shortcuts.


def add_shortcut(program: Program) -> None:
    {"win32": add_windows_links, "darwin": add_mac_app}.get(SYSTEM, add_desktop_file)(program)


def add_windows_links(program: Program) -> None:
    python, *arguments = program.start_command("pythonw")
    result = program.run(
        *("powershell", "-NoProfile", "-NonInteractive", "-Command", " ; ".join(_MAKE_LINKS.split("\n"))),
        LINK_PATH=python,
        LINK_ARGUMENTS=subprocess.list2cmdline(arguments),
        LINK_FOLDER=str(program.folder),
        LINK_ICON=str(shutil.copyfile(SUPPORT / "icon.ico", program.folder / "icon.ico")),
    )
    if result.returncode:
        raise OSError("PowerShell refused")


def add_mac_app(program: Program) -> None:
    contents = Path.home() / "Applications" / "zserver.app" / "Contents"
    for part in ("MacOS", "Resources"):
        (contents / part).mkdir(parents=True, exist_ok=True)
    shutil.copyfile(SUPPORT / "icon.icns", contents / "Resources" / "icon.icns")
    script = contents / "MacOS" / "zserver"
    lines = (
        "#!/bin/sh",
        f"cd {shlex.quote(str(program.folder))}",
        f"exec {shlex.join(program.start_command())}",
    )
    script.write_text("\n".join(lines) + "\n", encoding="utf-8")
    script.chmod(0o755)
    about = {
        "CFBundleName": "zserver",
        "CFBundleIdentifier": "org.zserver.launcher",
        "CFBundleExecutable": "zserver",
        "CFBundleIconFile": "icon.icns",
        "CFBundlePackageType": "APPL",
        # It has no window, so it has no place in the Dock.
        "LSUIElement": True,
        # macOS would take a script for an Intel program, and ask for Rosetta.
        "LSArchitecturePriority": ["arm64", "x86_64"],
        # macOS ends a program that uses Bluetooth without giving a reason.
        "NSBluetoothAlwaysUsageDescription": "zserver reads EEG from your headset.",
        "NSLocalNetworkUsageDescription": "zserver finds your amplifier's stream, and serves tablets.",
    }
    (contents / "Info.plist").write_bytes(plistlib.dumps(about))


def add_desktop_file(program: Program) -> None:
    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w/.-]+", word):
            return word
        return '"' + re.sub(r'(["`$\\])', r"\\\1", word).replace("%", "%%") + '"'

    fields = {
        "Type": "Application",
        "Name": "zserver",
        "Comment": "Z-score EEG biofeedback",
        "Exec": " ".join(map(quoted, program.start_command())),
        "Path": str(program.folder),
        "Icon": str(shutil.copyfile(SOURCE / "clients" / "web" / "icon.svg", program.folder / "icon.svg")),
        "Terminal": "false",
        "Categories": "Science;",
    }
    # The file's own escapes come on top of the command's.
    lines = ["[Desktop Entry]", *(f"{key}={value}".replace("\\", "\\\\") for key, value in fields.items())]
    folder = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "applications"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "zserver.desktop").write_bytes(os.fsencode("\n".join(lines) + "\n"))


# The whole.


def wants_boards(program: Program, asked: bool | None) -> bool:
    """Leaving them out is remembered, so that an update does not bring them back."""
    remembered = program.folder / "no-boards"
    if asked and remembered.exists():
        remembered.unlink()
    elif asked is False or (asked is None and any(SUPPORT.parent.glob("no-boards*"))):
        remembered.touch()
    return not remembered.exists()


def prepare(program: Program, asked_for_boards: bool | None) -> bool:
    """Install, and add the shortcut. False if that failed, which it has then said."""
    try:
        with only_launcher(program):
            program.note(f"\n{time.strftime('%Y-%m-%d %H:%M')}, from {SOURCE}")
            install(program, wants_boards(program, asked_for_boards))
            try:
                add_shortcut(program)
            except OSError as error:
                program.say(
                    f"The shortcut could not be made ({error}). Start zserver with this file instead."
                )
        return True
    except InstallError as error:
        problem = str(error)
    except OSError as error:
        problem = (
            f"{error}. Check that the disk has 2 GB free and that zserver is not running, and try again."
        )
    outcome = "updated" if program.env.exists() else "installed"
    program.say(f"\nzserver was not {outcome}. {problem}\nThe log is {program.log}")
    return False


def start(program: Program, options: list[str]) -> bool:
    # The server must not keep the unpacked folder as its own, since that may be deleted.
    if os.environ.get("LSLAPICFG"):
        os.environ["LSLAPICFG"] = os.path.abspath(os.environ["LSLAPICFG"])
    if subprocess.call([*program.start_command(), *options], cwd=program.folder, stdin=subprocess.DEVNULL):
        program.say(f"zserver did not start. The reason is at the end of {program.server_log}")
        return False
    return True


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description="Install or update zserver, and start it.")
    parser.add_argument("folder", type=os.path.abspath, help=argparse.SUPPRESS)
    parser.add_argument("--no-boards", dest="boards", action="store_false", default=None, help="no BrainFlow")
    parser.add_argument("--boards", action="store_true", default=None, help="add BrainFlow again")
    parser.add_argument("--no-browser", action="store_true", help="open no browser")
    parser.add_argument("--port", type=int, help="the server's port, this time")
    parser.add_argument("--data-dir", type=os.path.abspath, help="the folder of the records, this time")
    given = parser.parse_args(arguments)
    options = ["--no-browser"] * given.no_browser
    for flag, value in ("--port", given.port), ("--data-dir", given.data_dir):
        options += [] if value is None else [flag, str(value)]

    program = Program(Path(given.folder))
    try:
        is_prepared = prepare(program, given.boards)
    except NoUvError:
        return NO_UV
    # After an update that failed, the day's sessions can go on with what was there.
    is_started = (is_prepared or program.installed() is not None) and start(program, options)
    if not (is_prepared and is_started):
        return 1
    program.say("zserver is running, and this window can be closed. Next time, use the zserver shortcut.")
    return 0


if __name__ == "__main__":
    # A terminal or a pipe may not have the letters of the user's name.
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Stopped. Open this file again to go on.")
