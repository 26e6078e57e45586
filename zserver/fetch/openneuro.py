"""OpenNeuro's list of a set's files, and downloads that resume and are checked.

The address, the query and what is worth a retry are those of its Python client, openneuro-py.
"""

import hashlib
import os
import re
import ssl
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import httpx
import truststore

from zserver.errors import ZServerError
from zserver.saving import patiently
from zserver.version import __version__

T = TypeVar("T")

ADDRESS = "https://openneuro.org"
#: Replaces the address, for tests and mirrors. Nothing then goes to any other host.
ADDRESS_VARIABLE = "ZSERVER_OPENNEURO_URL"
TIMEOUT = httpx.Timeout(60, connect=15)
#: The wait before each retry. They start again whenever a download has got further.
WAITS_S: tuple[float, ...] = (0.5, 1, 2, 4, 8)
MAX_WAIT_S = 120
#: A file is given up once its checksum has been wrong this often.
CHECKSUM_TRIES = 3
#: Those of openneuro-py, and "too many requests".
RETRIED_STATUSES = (408, 429, 500, 502, 503, 504, 522, 524)
#: The API reports the failures of its own back end as GraphQL errors, with status 200.
_PASSING_ERROR = re.compile(r"^(502|504|connect ECONNREFUSED|fetch failed$)|due to timeout$")
#: A large file's id is its git-annex key. S3's ETag is of no use, since it is not always an MD5.
_ANNEX_KEY = re.compile(r"(MD5|SHA256)E?-s\d+--([0-9a-f]+)(\..*)?")
#: A small file's id is its hash in git.
_GIT_HASH = re.compile(r"[0-9a-f]{40}")
#: Other names are never used as paths: they could climb out of the folder, or name a drive.
_PLAIN_PATH = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*", re.ASCII)
_QUERY = (
    'query { snapshot(datasetId: "%s", tag: "%s") { id files(recursive: true) { filename urls size id } } }'
)


class RemoteFile(NamedTuple):
    #: From the set's root, with forward slashes.
    path: str
    id: str
    size: int
    url: str


class Unavailable(Exception):
    """This file cannot be had, though others may be. The text says why."""


class NoAnswer(Unavailable):
    """A failure that may pass."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


class OpenNeuro:
    """Several threads may share one. Once it is closed, they give up and write nothing more."""

    def __init__(self) -> None:
        given = os.environ.get(ADDRESS_VARIABLE)
        self._closed = threading.Event()
        self._confined = bool(given)
        #: Why the newest retry was needed, until something succeeds.
        self.trouble = ""
        try:
            self._address = httpx.URL(given or ADDRESS)
            self._client = httpx.Client(
                # Without compression, a range counts the file's own bytes.
                headers={"User-Agent": f"zserver/{__version__}", "Accept-Encoding": "identity"},
                # The system's certificates and proxy, which a clinic's or a university's network may need.
                verify=truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
                trust_env=not given,
                timeout=TIMEOUT,
                follow_redirects=True,
                event_hooks={"request": [self._check_address]},
            )
        except (httpx.InvalidURL, ImportError, ValueError) as error:
            raise ZServerError(
                f"The proxy, or {ADDRESS_VARIABLE}, cannot be used ({error}). Give an HTTP address there."
            ) from error

    def close(self) -> None:
        self._closed.set()
        self._client.close()

    def files(self, set_id: str, version: str) -> dict[str, RemoteFile]:
        """By path."""
        entries = self._retrying(lambda: self._query(_QUERY % (set_id, version)))
        try:
            files = [
                RemoteFile(one["filename"], str(one["id"]), int(one["size"] or 0), str(urls[0]))
                for one in entries["snapshot"]["files"]
                if (urls := one["urls"]) and _PLAIN_PATH.fullmatch(one["filename"])
            ]
        except (LookupError, TypeError, ValueError) as error:
            raise Unavailable("the list of files is not in the form that zserver knows") from error
        return {file.path: file for file in files}

    def download(self, file: RemoteFile, folder: Path) -> None:
        """To its path in the folder, which it only takes once its checksum is right."""
        target, part = folder / file.path, _part_of(file, folder)
        if target.is_file() and _is_intact(target, file):
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        for _ in range(CHECKSUM_TRIES):
            self._retrying(lambda: self._continue(file, part), lambda: _size(part))
            if _is_intact(part, file):
                patiently(part.replace, target)
                return
            part.unlink()
        raise Unavailable(f"its checksum was wrong {CHECKSUM_TRIES} times")

    def serves(self, file: RemoteFile) -> bool:
        """Whether this small file can be had just now."""
        try:
            return self._client.get(file.url).is_success
        except httpx.HTTPError:
            return False

    def _retrying(self, attempt: Callable[[], T], reached: Callable[[], int] = lambda: 0) -> T:
        waits, furthest = iter(WAITS_S), reached()
        while True:
            try:
                result, self.trouble = attempt(), ""
                return result
            except (httpx.TooManyRedirects, httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
                raise Unavailable(f"its address leads nowhere: {error}") from error
            except httpx.RequestError as error:
                failure = NoAnswer(str(error).rstrip(".") or type(error).__name__)
            except NoAnswer as error:
                failure = error
            if reached() > furthest:
                waits, furthest = iter(WAITS_S), reached()
            self.trouble, wait_s = str(failure), next(waits, None)
            if wait_s is None or self._closed.wait(max(wait_s, failure.wait_s)):
                raise failure

    def _query(self, query: str) -> Any:
        address = f"{str(self._address).rstrip('/')}/crn/graphql"
        response = self._client.post(address, json={"query": query}, headers={"Accept-Encoding": "gzip"})
        _check_passing(response)
        try:
            answer = response.json()
            if not answer.get("errors"):
                return answer["data"]
            message = str(answer["errors"][0]["message"])
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise NoAnswer(f"the answer, with status {response.status_code}, is not OpenNeuro's") from error
        raise (NoAnswer if _PASSING_ERROR.search(message) else Unavailable)(f"it says {message[:200]!r}")

    def _continue(self, file: RemoteFile, part: Path) -> None:
        if (start := _size(part)) and start >= file.size:
            return
        headers = {"Range": f"bytes={start}-"} if start else {}
        with self._client.stream("GET", file.url, headers=headers) as response:
            _check_passing(response)
            if response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE and start:
                return  # The checksum will fail, and the download start afresh.
            if not response.is_success:
                raise Unavailable(f"the server answers with status {response.status_code}")
            # A server may ignore the range, and send the whole file.
            with part.open("ab" if response.status_code == httpx.codes.PARTIAL_CONTENT else "wb") as out:
                for piece in response.iter_bytes():
                    if self._closed.is_set():
                        raise NoAnswer("stopped")
                    out.write(piece)
                    out.flush()
                    self.trouble = ""
                    if out.tell() > file.size:
                        return
        # Some answers state no length, and some are an error message with status 200.
        if _size(part) < file.size and "Content-Length" not in response.headers:
            raise NoAnswer("the download ended early")

    def _check_address(self, request: httpx.Request) -> None:
        """Called before each request, also after a redirect."""
        url, own = request.url, self._address
        if self._confined and (url.scheme, url.netloc) != (own.scheme, own.netloc):
            raise Unavailable(f"its address leaves the host in {ADDRESS_VARIABLE}")
        if not self._confined and url.scheme != "https":
            raise Unavailable("its address is not HTTPS")


def bytes_received(file: RemoteFile, folder: Path) -> int:
    return _size(_part_of(file, folder)) or _size(folder / file.path)


def _check_passing(response: httpx.Response) -> None:
    if response.status_code in RETRIED_STATUSES:
        asked = response.headers.get("Retry-After", "")
        wait_s = min(int(asked), MAX_WAIT_S) if asked.isdecimal() else 0
        raise NoAnswer(f"the server answers with status {response.status_code}", wait_s)


def _is_intact(path: Path, file: RemoteFile) -> bool:
    if key := _ANNEX_KEY.fullmatch(file.id):
        hasher, expected = hashlib.new(key[1].lower(), usedforsecurity=False), key[2]
    elif _GIT_HASH.fullmatch(file.id):
        hasher, expected = hashlib.sha1(b"blob %d\0" % _size(path), usedforsecurity=False), file.id
    else:
        raise Unavailable("OpenNeuro lists no checksum for it")
    with path.open("rb") as content:
        return hashlib.file_digest(content, lambda: hasher).hexdigest() == expected


def _part_of(file: RemoteFile, folder: Path) -> Path:
    return folder / f"{file.path}.part"


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
