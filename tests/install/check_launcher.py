"""Really installs zserver with this system's launcher, into an empty home folder, and uses it.

    python3 tests/install/check_launcher.py [SCRIPT]

It needs the package registry and about two minutes, so it is not one of pytest's tests. SCRIPT is run at the
end with the installed Python. On Windows, the shortcuts land in the real Start menu and on the real desktop.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 900
#: By system, in the home folder.
LAUNCHER, PROGRAM, DATA = {
    "win32": ("windows.cmd", "AppData/Local/Programs/zserver", None),
    "darwin": (
        "macos.command",
        "Library/Application Support/zserver-program",
        "Library/Application Support/zserver",
    ),
}.get(sys.platform, ("linux.sh", ".local/share/zserver-program", ".local/share/zserver"))
NO_NETWORK = {"UV_OFFLINE": "1", "PIP_NO_INDEX": "1"}

fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


def until(check, what):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := check()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


class User:
    def __init__(self, work):
        self.work, self.home = work, work / "Zoë Müller"
        self.unpacked = self.home / "Downloads" / "zserver (1)"
        self.program = self.home / PROGRAM
        # Windows names its folders without asking the environment, so there the records are pointed here.
        self.data = self.home / (DATA or "records")
        self.options = ["--port", "0", *([] if DATA else ["--data-dir", str(self.data)])]
        self.links = work / "links.txt"
        self.links.touch()
        browser = work / "browser.py"
        browser.write_text(f"import sys\nprint(sys.argv[1], file=open({str(self.links)!r}, 'a'))\n", "utf-8")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
        self.environment = inherited | {
            "HOME": str(self.home),
            "LOCALAPPDATA": str(self.home / "AppData" / "Local"),
            "BROWSER": shlex.join([sys.executable, str(browser), "%s"]),
            "DISPLAY": "",
            "WAYLAND_DISPLAY": "",
            "LSLAPICFG": str(ROOT / "zserver" / "acquisition" / "loopback.cfg"),
            "UV_PYTHON_DOWNLOADS": "never",
        }
        for part in ("install", "zserver", "clients", "norms", "docs"):
            shutil.copytree(ROOT / part, self.unpacked / part, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, self.unpacked)

    def press(self, what, command, fails=False, clicks=1, **more):
        """Returns the link that the browser was given, and what was printed."""
        seen, began_s = len(self._opened()), time.monotonic()
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        started = [
            subprocess.Popen([*command, *self.options], cwd=self.work, env=self.environment | more, **pipes)
            for _ in range(clicks)
        ]
        printed = "".join(one.communicate(timeout=PATIENCE_S)[0].decode(errors="replace") for one in started)
        if any(bool(one.returncode) != fails for one in started):
            logs = [log.read_text("utf-8", "replace") for log in self.program.glob("*-log.txt")]
            raise AssertionError("\n".join([what, printed, *logs]))
        until(lambda: len(self._opened()) == seen + clicks, "the browser")
        (link,) = set(self._opened()[seen:])
        assert json.load(fetch(f"{link}v1/health", timeout=PATIENCE_S))["status"] == "ok"
        assert b'id="quit"' in fetch(link).read()
        print(f"{time.monotonic() - began_s:5.1f} s  {what}", flush=True)
        return link, printed

    def launcher(self):
        path = str(self.unpacked / "install" / LAUNCHER)
        return ["cmd", "/c", "call", path] if sys.platform == "win32" else [path]

    def shortcut(self):
        if sys.platform == "darwin":
            script = (self.home / "Applications/zserver.app/Contents/MacOS/zserver").read_text("utf-8")
            return shlex.split(re.search("^exec (.*)", script, re.MULTILINE)[1])
        if sys.platform == "win32":
            read = (
                "[Console]::OutputEncoding = [Text.UTF8Encoding]::new($false); "
                "$folder = (New-Object -ComObject Shell.Application).NameSpace('shell:Programs'); "
                "$link = $folder.ParseName('zserver.lnk').GetLink; $link.Path; $link.Arguments"
            )
            told = subprocess.check_output(["powershell", "-NoProfile", "-Command", read], encoding="utf-8")
            path, arguments = told.splitlines()
            return [path, *(word.strip('"') for word in shlex.split(arguments, posix=False))]
        entry = (self.home / ".local/share/applications/zserver.desktop").read_text("utf-8")
        return shlex.split(re.search("^Exec=(.*)", entry, re.MULTILINE)[1])

    def quit(self, link):
        fetch(urllib.request.Request(f"{link}v1/quit", method="POST")).close()

    def clean_up(self):
        with suppress(OSError):
            os.kill(json.loads((self.data / "server-link.lock").read_bytes())["pid"], signal.SIGTERM)

    def _opened(self):
        return self.links.read_text().split()


def check_board(link):
    """BrainFlow can be imported even where its compiled library does not load, so a board is really read."""
    body, headers = b'{"name": "synthetic"}', {"Content-Type": "application/json"}
    fetch(urllib.request.Request(f"{link}v1/board", body, headers, method="PUT")).close()

    def settled():
        status = json.load(fetch(f"{link}v1/status"))
        return status["stream"]["state"] not in ("searching", "connecting") and status

    status = until(settled, "the synthetic board")
    assert status["stream"]["state"] == "live", status["message"]


def check(user):
    first, printed = user.press("Two double clicks at once, on an empty home", user.launcher(), clicks=2)
    assert printed.count("Installing zserver") == 1 and "BUSL" in printed, printed
    person = urllib.request.Request(
        f"{first}v1/people", b'{"name": "Ada"}', {"Content-Type": "application/json"}
    )
    fetch(person).close()
    link, printed = user.press("Again while it runs, with no network", user.launcher(), **NO_NETWORK)
    assert link == first and "Installing" not in printed

    newer = user.unpacked / "clients" / "web" / "newer.txt"
    newer.write_text("newer")
    link, printed = user.press("A newer folder while it runs", user.launcher(), fails=True)
    assert link == first and "Press Quit" in printed
    newer.unlink()

    user.quit(link)
    link, _ = user.press("Again after Quit, with no network", user.launcher(), **NO_NETWORK)
    user.quit(link)
    shutil.rmtree(user.unpacked)
    link, _ = user.press("The shortcut, with the unpacked folder deleted", user.shortcut(), **NO_NETWORK)
    assert [person["name"] for person in json.load(fetch(f"{link}v1/people"))] == ["Ada"]
    check_board(link)
    user.quit(link)

    python = user.program / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    for script in sys.argv[1:]:
        subprocess.run(
            [python, "-I", Path(script).resolve()], cwd=user.work, env=user.environment, check=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        user = User(Path(folder).resolve())
        try:
            check(user)
        finally:
            user.clean_up()
    print("The launcher installs zserver, starts it, and finds it again.")
