"""Real zserver processes and a real browser, for the browser tests and the live-view benchmark."""

import json
import os
import re
import shutil
from contextlib import ExitStack
from functools import partial
from subprocess import DEVNULL
from urllib.parse import urlsplit

from tests import live

LAPTOP = {"width": 1366, "height": 768}
TABLET = {"width": 820, "height": 1180}
#: Where Chrome lies on macOS and Windows, and Edge, which every Windows has.
OFF_PATH = (
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    os.path.expandvars(r"%ProgramFiles%\Google\Chrome\Application\chrome.exe"),
    os.path.expandvars(r"%ProgramFiles(x86)%\Microsoft\Edge\Application\msedge.exe"),
)
#: Each new window would load the address bar's pop-ups and a spare renderer, at about 1.5 s of CPU a test.
_UNUSED_FEATURES = (
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,PreloadTopChromeWebUI,SpareRendererForSitePerProcess"
)
#: Chromium heeds only the last list of disabled features, so it must repeat Playwright's. Several of these
#: would use the network, and MediaRouter would multicast.
_DISABLED_BY_PLAYWRIGHT = (
    "MediaRouter,DialMediaRouteProvider,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch,"
    "AimEnabled,LensOverlay,HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,AvoidCorsURLLoaderRestartOnRedirect,"
    "AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose,PaintHolding,TcpPortRandomizationWin,"
    "SuppressFullscreenFromUnfocusedView,ThirdPartyStoragePartitioning,msForceBrowserSignIn,"
    "msEdgeUpdateLaunchServicesPreferredVersion"
)


def find_browser():
    names = (os.environ.get("ZSERVER_BROWSER", "chromium"), "chromium-browser", "google-chrome", *OFF_PATH)
    return next(filter(None, map(shutil.which, names)), None)


def launch(playwright, *flags):
    # No name resolves, so neither a page nor the browser itself can reach beyond this machine.
    offline = [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2",
        "--no-proxy-server",
    ]
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
    quiet.append(f"--disable-features={_DISABLED_BY_PLAYWRIGHT},{_UNUSED_FEATURES}")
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
        if address.scheme not in ("blob", "data") and address.hostname not in ("127.0.0.1", "127.0.0.2"):
            self._noted.append(f"Foreign request: {request.url}")

    def excuse(self, pattern):
        """Allow an error that the test provokes: Chromium itself logs each refused request."""
        self._excused.append(pattern)

    def complaints(self):
        return [text for text in self._noted if not any(re.search(p, text) for p in self._excused)]


class LaggingFeed:
    """Stands between the server and a page's feed, from the page's next load on."""

    def __init__(self, page):
        self._page, self._held = page, None
        page.route_web_socket(re.compile("/v1/feed"), self._connect)

    def _connect(self, socket):
        self._socket = socket
        socket.connect_to_server().on_message(self._relay)

    def _relay(self, message):
        if self._held is None:
            self._socket.send(message)
        elif isinstance(message, str):
            self._held.append(message)

    def hold(self):
        self._held = []

    def wait_for_person(self, person_id):
        """Until the newest status that is held back names this person."""

        def is_named():
            # Playwright relays messages only while it is being called.
            self._page.evaluate("true")
            named = [message["person"] for message in map(json.loads, self._held) if "person" in message]
            return named and named[-1]["id"] == person_id

        live.until(is_named)

    def release_one_by_one(self):
        """The page gets time to act on each message before the next."""
        for message in list(self._held):
            self._socket.send(message)
            self._page.evaluate("fetch('/v1/health').then(() => fetch('/v1/health')).then(() => true)")
        self._held = None


class Server:
    """`zserver serve`, or another command that serves, which can be killed and started again in place."""

    def __init__(self, data_dir, *options, command="serve"):
        port = live.free_port()
        self.url = f"http://127.0.0.1:{port}"
        self._open = partial(live.serve, data_dir, *options, port=port, command=command)
        self._stack = ExitStack()

    def start(self):
        self._running = self._stack.enter_context(self._open())
        self.call, self.feed, self.output = self._running.call, self._running.feed, self._running.output
        self.wait_for, self.http = self._running.wait_for, self._running.http
        self._stack.callback(self._running.process.kill)
        return self

    def kill(self):
        self._stack.close()


class Player:
    """A recording sent round and round as an LSL stream, which can be killed and started again."""

    def __init__(self, path, name=None):
        self.name = name or live.unique_name()
        self._open = partial(live.running, "play", path, "--name", self.name, "--loop", log=DEVNULL)
        self._stack = ExitStack()

    def start(self):
        self._stack.callback(self._stack.enter_context(self._open()).kill)
        return self

    def kill(self):
        self._stack.close()
