"""This computer's addresses on the local network. Finding them sends nothing."""

import ipaddress
import re
import socket

import psutil

#: Adapters of containers, virtual machines and VPNs, which a tablet in the same room seldom reaches.
_VIRTUAL = re.compile(
    r"^(br-|bridge|docker|lx[cd]|podman|tap|u?tun|veth|virbr|wg|zt)|tailscale|vbox|virtual|vmnet|vpn|wsl",
    re.IGNORECASE,
)


def is_in_container() -> bool:
    """Whether this is a container with a network of its own, whose name and addresses no tablet can reach.

    Docker and Podman name it by its id. One that shares the host's network has the host's name.
    """
    return re.fullmatch(r"[0-9a-f]{12}", socket.gethostname()) is not None


def local_addresses() -> list[str]:
    """The IPv4 addresses of the adapters that are connected, the likeliest to be reached first."""
    connected = {name for name, state in psutil.net_if_stats().items() if state.isup}
    found = [
        (name, ipaddress.IPv4Address(entry.address))
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in connected and entry.family == socket.AF_INET
    ]

    def doubt(name: str, address: ipaddress.IPv4Address) -> tuple[bool, ...]:
        # VirtualBox's adapter has an ordinary name on Windows, but always this address.
        virtual = bool(_VIRTUAL.search(name)) or str(address) == "192.168.56.1"
        return virtual, address.is_link_local, not address.is_private

    return [str(address) for _, address in sorted(found, key=lambda a: doubt(*a)) if not address.is_loopback]
