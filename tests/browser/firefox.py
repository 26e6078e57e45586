"""The system's Firefox, driven over WebDriver BiDi. Playwright drives only a build of its own."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

from tests import live


def find_firefox():
    return shutil.which("firefox-esr") or shutil.which("firefox")


class Firefox:
    def __init__(self, socket):
        self._socket, self._sent = socket, 0
        #: Uncaught exceptions, and errors that pages have logged.
        self.errors = []
        self.call("session.new", capabilities={})
        self.call("session.subscribe", events=["log.entryAdded"])
        self._context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self._sent += 1
        self._socket.send(json.dumps({"id": self._sent, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(live.PATIENCE_S))).get("id") != self._sent:
            if message["params"].get("level") == "error":
                self.errors.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

    def in_page(self, command, **params):
        return self.call(f"browsingContext.{command}", context=self._context, **params)

    def goto(self, url):
        self.in_page("navigate", url=url, wait="complete")

    def evaluate(self, expression):
        """As if during a press. The value must be a number, a truth value or text."""
        target = {"context": self._context}
        done = self.call(
            "script.evaluate", expression=expression, target=target, awaitPromise=True, userActivation=True
        )
        assert done["type"] == "success", done
        return done["result"].get("value")

    def wait_for(self, pattern):
        live.until(lambda: re.search(pattern, self.evaluate("document.body.innerText")), pattern)

    def press(self, name):
        shown = "[...document.querySelectorAll('button')].filter((button) => button.checkVisibility())"
        found = f"{shown}.find((button) => button.innerText.includes({name!r}))"
        live.until(lambda: self.evaluate(f"Boolean({found})"), name)
        self.evaluate(f"{found}.click()")


@contextmanager
def firefox(profile):
    """Nothing leaves the machine: no name resolves, and all but loopback goes to a dead proxy."""
    port, nowhere = live.free_port(), live.free_port()
    preferences = {
        "network.dns.disabled": True,
        "network.trr.mode": 5,
        "network.proxy.type": 1,
        "network.proxy.http": "127.0.0.1",
        "network.proxy.http_port": nowhere,
        "network.proxy.ssl": "127.0.0.1",
        "network.proxy.ssl_port": nowhere,
        "network.proxy.failover_direct": False,
        "network.proxy.allow_bypass": False,
        "network.captive-portal-service.enabled": False,
        "network.connectivity-service.enabled": False,
    }
    profile.mkdir()
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in preferences.items())
    (profile / "user.js").write_text("".join(lines), encoding="utf-8")
    command = [
        find_firefox(),
        "--headless",
        "--no-remote",
        "--profile",
        profile,
        "--remote-debugging-port",
        str(port),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            live.until((profile / "WebDriverBiDiServer.json").exists, "Firefox")
            with connect(
                f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None, close_timeout=0.2
            ) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
