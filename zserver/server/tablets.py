"""Letting tablets in from the local network, and the link that they need."""

import asyncio
import dataclasses
from pathlib import Path

from fastapi import APIRouter, Request
from starlette.types import ASGIApp, Receive, Scope, Send

from zserver.errors import ZServerError
from zserver.server.access import Access, load_tokens
from zserver.server.bodies import Body, Name
from zserver.server.guard import ACCESS
from zserver.server.listening import Address, SecondServer, configure, listen, url_of
from zserver.server.network import is_in_container, local_addresses
from zserver.server.status import Message

router = APIRouter(tags=["access"])

IN_CONTAINER = (
    "zserver runs in a container, and cannot see this computer's address on the network. "
    "Start it with that address as `tablet_address`, and with 0.0.0.0 as `host`."
)


class Tablets:
    """A server on loopback can listen on the network as well, for displays with their token and nothing else.

    One that was started beyond loopback always does, so only the link is needed.
    """

    def __init__(self, address: Address, access: Access, data_dir: Path, given_host: str | None) -> None:
        """`given_host` takes the place of the addresses that this computer finds for itself."""
        self._address, self._access, self._data_dir, self._given_host = address, access, data_dir, given_host
        self._link: str | None = None
        self._second: tuple[SecondServer, asyncio.Task[None]] | None = None
        self._switching = asyncio.Lock()

    def hosts(self) -> list[str]:
        if self._given_host:
            return [self._given_host]
        if self._access.beyond_loopback and not self._address.is_everywhere:
            return [self._address.host]
        # A server on "::" does not answer at IPv4 addresses.
        return [] if self._address.host == "::" or is_in_container() else local_addresses()

    def link(self) -> str | None:
        """The display's address for another device, if one can reach it."""
        if not self._access.beyond_loopback:
            return self._link
        if self._lacks_address():
            return None
        assert self._access.tokens
        # A certificate is made out to a name.
        hosts = [] if self._address.tls_cert and not self._given_host else self.hosts()
        return _link(self._address._replace(host=hosts[0]) if hosts else self._address, self._access)

    def describe(self) -> Message:
        import segno

        link, tokens = self.link(), self._access.tokens
        return {
            "display_token": tokens.display if tokens else None,
            "display_url": link,
            "display_qr": link and segno.make(link).svg_data_uri(scale=4, light="white"),
            "tablets": "always" if self._access.beyond_loopback else "on" if link else "off",
            "addresses": self.hosts(),
        }

    async def open(self, app: ASGIApp, host: str | None) -> None:
        if self._lacks_address():
            raise ZServerError(IN_CONTAINER)
        self._check_switchable()
        hosts = await asyncio.to_thread(self.hosts)
        if not hosts:
            raise ZServerError("This computer is on no network. Join the tablet's Wi-Fi, and try again.")
        if host is not None and host not in hosts:
            raise ZServerError(
                f"{host!r} is not an address of this computer; give one of {', '.join(hosts)}.",
                code="bad-value",
                parameter="address",
            )
        address = self._address._replace(host=host or hosts[0])
        access = dataclasses.replace(
            self._access,
            tokens=self._access.tokens or load_tokens(self._data_dir),
            hosts=self._access.hosts | {address.host.lower()},
            beyond_loopback=True,
            displays_only=True,
        )

        async def for_displays(scope: Scope, receive: Receive, send: Send) -> None:
            await app({**scope, ACCESS: access}, receive, send)

        async with self._switching:
            await self._stop_second()
            server = SecondServer(configure(for_displays, address, lifespan=False))
            self._second = server, asyncio.create_task(server.serve([listen(address)]))
            self._link = _link(address, access)

    async def shut(self) -> None:
        """Stop listening on the network, and drop the tablets that are connected."""
        self._check_switchable()
        await self.close()

    async def close(self) -> None:
        async with self._switching:
            await self._stop_second()

    async def _stop_second(self) -> None:
        second, self._second, self._link = self._second, None, None
        if second:
            server, serving = second
            server.should_exit = True
            await serving

    def _lacks_address(self) -> bool:
        return is_in_container() and not self.hosts()

    def _check_switchable(self) -> None:
        if self._access.beyond_loopback:
            raise ZServerError("The server was started for the whole network with `host`; that stays so.")


def _link(address: Address, access: Access) -> str:
    """A token goes after the #, which a browser never sends on."""
    assert access.tokens
    return f"{url_of(address)}/display#token={access.tokens.display}"


class TabletsBody(Body):
    address: Name | None = None


@router.get("/access")
def get_access(request: Request) -> Message:
    """How a tablet reaches the display."""
    return request.app.state.tablets.describe()


@router.put("/access/tablets")
async def let_tablets_in(request: Request, body: TabletsBody | None = None) -> Message:
    """Listen on the local network too, for displays that have their token, until the server stops."""
    await request.app.state.tablets.open(request.app, body.address if body else None)
    return await asyncio.to_thread(get_access, request)


@router.delete("/access/tablets")
async def shut_tablets_out(request: Request) -> Message:
    await request.app.state.tablets.shut()
    return await asyncio.to_thread(get_access, request)
