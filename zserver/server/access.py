"""Who may ask what: the Host, Origin and token rules."""

import ipaddress
import json
import logging
import os
import re
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from zserver.errors import ZServerError
from zserver.saving import atomic_write

TOKENS_VERSION = 1
MIN_TOKEN_LENGTH = 16
#: So many refused origins are named in the terminal, each once.
MAX_REPORTED = 20

_log = logging.getLogger(__name__)


class Role(StrEnum):
    CONTROL = "control"
    DISPLAY = "display"


class Tokens(NamedTuple):
    control: str
    display: str


@dataclass(frozen=True)
class Access:
    #: None where the server is reached only from this machine and asks for none.
    tokens: Tokens | None
    #: Other sites whose pages may connect, as browsers spell them.
    origins: frozenset[str]
    #: Names for this server, beside localhost.
    hosts: frozenset[str]
    beyond_loopback: bool
    #: Whether even the control token gives no more than a display's.
    displays_only: bool = False
    _reported: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def decide(
        cls, data_dir: Path, host: str, require_token: bool, origins: Iterable[str], hosts: Iterable[str]
    ) -> "Access":
        names = {name.lower() for name in hosts}
        beyond_loopback = not is_loopback(host)
        if beyond_loopback:
            machine = socket.gethostname().lower()
            names |= {host.lower(), machine, f"{machine}.local"}
        # Another name for a loopback server means a proxy, and so visitors from elsewhere.
        tokens = load_tokens(data_dir) if require_token or names else None
        return cls(tokens, frozenset(map(_spell_origin, origins)), frozenset(names), beyond_loopback)

    def check_site(self, connection: HTTPConnection) -> None:
        """Refuse pages of other sites, including those that point their own name at this machine."""
        host = connection.headers.get("host", "").lower()
        name = _split_host(host)[0]
        # An address, unlike a name, cannot be pointed here by someone else.
        if not (is_loopback(name) or name in self.hosts or (self.beyond_loopback and _is_address(name))):
            raise HTTPException(
                403,
                "This Host is not the server's; use its address, or add it to `allow_host`.",
            )
        if is_foreign(connection) and connection.headers["origin"].lower() not in self.origins:
            self._report(connection.headers["origin"])
            raise HTTPException(
                403, "Pages of this Origin may not connect; start the server with it as `allow_origin`."
            )

    def role(self, connection: HTTPConnection) -> Role:
        if self.tokens is None:
            # An <img> or a link on another site sends no Origin, but the browser still says where it is.
            embedded = connection.headers.get("sec-fetch-site") in ("cross-site", "same-site")
            return Role.DISPLAY if embedded or is_foreign(connection) else Role.CONTROL
        scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
        given = bearer.strip() if scheme.lower() == "bearer" else connection.query_params.get("token", "")
        for role, token in zip(Role, self.tokens, strict=True):
            if secrets.compare_digest(given.encode(), token.encode()):
                return Role.DISPLAY if self.displays_only else role
        raise HTTPException(
            401,
            "The access token is missing or wrong; use the link that the server printed when it started.",
            {"WWW-Authenticate": "Bearer"},
        )

    def _report(self, origin: str) -> None:
        """A browser does not tell a page why its WebSocket was refused, so the terminal does."""
        if origin in self._reported or len(self._reported) >= MAX_REPORTED:
            return
        self._reported.add(origin)
        if origin == "null":
            _log.warning("A page without an origin was refused. If it is your file, serve it over HTTP.")
        # Only a plain address is offered for pasting into a shell.
        elif re.fullmatch(r"[a-z-]+://[\w.:\[\]-]{1,260}", origin, re.ASCII):
            _log.warning("A page was refused. If it is yours, start again with --allow-origin %s", origin)


def is_foreign(connection: HTTPConnection) -> bool:
    """Whether it comes from a page of another site."""
    origin = connection.headers.get("origin")
    if origin is None:
        return False
    name, port = _split_host(origin.lower().partition("://")[2])
    own_name, own_port = _split_host(connection.headers.get("host", "").lower())
    return port != own_port or not (name == own_name or {name, own_name} == {"localhost", "127.0.0.1"})


def is_loopback(name: str) -> bool:
    return name == "localhost" or (_is_address(name) and ipaddress.ip_address(name).is_loopback)


def load_tokens(data_dir: Path) -> Tokens:
    """The tokens from the environment, else the data folder, so that a tablet's link outlives a restart."""
    path = data_dir / "tokens.json"
    if not path.exists():
        fresh = {role.value: secrets.token_urlsafe(24) for role in Role}
        with atomic_write(path) as file:
            file.write(json.dumps({"version": TOKENS_VERSION, **fresh}).encode())
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != TOKENS_VERSION:
            raise ValueError(stored["version"])
        tokens = Tokens(
            os.environ.get("ZSERVER_TOKEN") or str(stored["control"]),
            os.environ.get("ZSERVER_DISPLAY_TOKEN") or str(stored["display"]),
        )
    except (ValueError, KeyError, TypeError):
        raise ZServerError(f"{path} is damaged or from a newer zserver; delete it for new tokens.") from None
    if min(map(len, tokens)) < MIN_TOKEN_LENGTH or tokens.control == tokens.display:
        raise ZServerError(
            f"ZSERVER_TOKEN and ZSERVER_DISPLAY_TOKEN must differ and have {MIN_TOKEN_LENGTH}+ characters."
        )
    return tokens


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _split_host(host: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(f"//{host}")
        return parts.hostname or "", parts.port
    except ValueError:
        return "", None


def _spell_origin(origin: str) -> str:
    origin = origin.lower().rstrip("/")
    scheme, _, host = origin.partition("://")
    if origin != "null" and (not _split_host(host)[0] or "/" in host or "*" in host):
        raise ZServerError(f"`allow_origin` is {origin!r}; give one site, such as http://localhost:3000.")
    return origin.removesuffix({"http": ":80", "https": ":443"}.get(scheme, ""))
