"""Real zserver processes and a real browser, for the browser tests and the live-view benchmark."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import httpx

ROOT = Path(__file__).parents[2]
LAPTOP = {"width": 1366, "height": 768}
TABLET = {"width": 820, "height": 1180}


def find_browser():
    names = (os.environ.get("ZSERVER_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


def launch(playwright, *flags):
    # No name resolves, so neither a page nor the browser itself can reach beyond this machine.
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
    return playwright.chromium.launch(executable_path=find_browser(), args=[*offline, *quiet, *flags])


class Watched:
    """A browser context that notes every console error and every request to another host."""

    def __init__(self, context):
        self.context = context
        self._noted, self._excused = [], []
        context.on("console", lambda message: message.type == "error" and self._noted.append(message.text))
        context.on("weberror", lambda event: self._noted.append(f"Uncaught: {event.error}"))
        context.on("request", self._check_host)
        context.on("page", lambda page: page.on("websocket", self._check_host))

    def _check_host(self, request):
        address = urlsplit(request.url)
        if address.scheme not in ("blob", "data") and address.hostname != "127.0.0.1":
            self._noted.append(f"Foreign request: {request.url}")

    def excuse(self, pattern):
        """Allow an error that the test provokes: Chromium itself logs each refused request."""
        self._excused.append(pattern)

    def complaints(self):
        return [text for text in self._noted if not any(re.search(p, text) for p in self._excused)]


class Command:
    """A `zserver` command that can be killed and started again."""

    def __init__(self, *arguments):
        self._command = [sys.executable, "-m", "zserver", *map(str, arguments)]
        self._process = None

    def start(self):
        loopback = {"LSLAPICFG": str(ROOT / "zserver" / "acquisition" / "loopback.cfg")}
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self._process = subprocess.Popen(
            self._command, cwd=ROOT, env=os.environ | loopback, stdout=self._log, stderr=self._log
        )
        return self

    def output(self):
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._log.close()


class Player(Command):
    def __init__(self, path):
        self.name = f"amplifier-{uuid.uuid4().hex[:8]}"
        super().__init__("play", path, "--name", self.name, "--loop")


class Server(Command):
    def __init__(self, *arguments):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        super().__init__(*arguments, "--port", port)

    def start(self):
        super().start()
        deadline = time.monotonic() + 180
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                self.call("GET", "/health")
            except httpx.HTTPError:
                time.sleep(0.2)
            else:
                return self
        raise RuntimeError(f"The server did not start:\n{self.output()}")

    def call(self, method, path, body=None):
        """The JSON answer of a route under /v1."""
        url = f"{self.url}/v1{path}"
        response = httpx.request(method, url, json=body, timeout=60, trust_env=False, verify=False)
        return response.raise_for_status().json()
