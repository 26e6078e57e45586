"""LSL's settings file, read by liblsl's rules. One slip makes liblsl drop the whole file, and carry on."""

import codecs
import ipaddress
import os
from collections.abc import Iterator
from pathlib import Path

from zserver.doctor.findings import Finding
from zserver.wording import counted

_CHOICES = {
    "multicast.ResolveScope": ("machine", "link", "site", "organization", "global"),
    "ports.IPv6": ("disable", "disabled", "allow", "allowed", "force", "forced"),
    "log.level": tuple(map(str, range(-3, 10))),
}
_ADDRESS_LISTS = ("multicast.AddressesOverride", "multicast.MachineAddresses", "multicast.Interfaces")


class _Slip(Exception):
    """Its text is ours alone, with nothing from the file."""


def check_settings() -> Iterator[Finding]:
    if "LSLAPICFG" in os.environ and not _is_readable(Path(os.environ["LSLAPICFG"])):
        remedy = "Correct that variable, or remove it."
        yield Finding("problem", "The variable LSLAPICFG names a file that cannot be read.", remedy)
        return
    found = next(((place, path) for place, path in _places() if _is_readable(path)), None)
    if found is None:
        yield Finding("ok", "There is no settings file, so LSL searches this computer and its network.")
        return
    place, path = found
    try:
        settings = _parse(path.read_bytes())
    except _Slip as slip:
        remedy = "Correct the file, or delete it. A comment needs a semicolon at the very start of its line."
        yield Finding("problem", f"LSL ignores all of {place}, because {slip}.", remedy)
        return
    scope, peers = settings.get("multicast.ResolveScope", "site"), _items(settings.get("lab.KnownPeers", ""))
    reach = "this computer only" if scope == "machine" else f"the network (scope {scope})"
    yield Finding("ok", f"By {place}, LSL searches {reach}, and asks {counted(len(peers), 'known peer')}.")
    if settings.get("lab.SessionID", "default") != "default":
        remedy = "Give the connector the same SessionID, or remove that line."
        yield Finding("warning", "A SessionID is set, which hides all streams that lack it.", remedy)


def settings_are_sound() -> bool:
    return all(finding.status != "problem" for finding in check_settings())


def _places() -> Iterator[tuple[str, Path]]:
    """In the order in which liblsl looks."""
    if "LSLAPICFG" in os.environ:
        yield "the file that LSLAPICFG names", Path(os.environ["LSLAPICFG"])
    yield "lsl_api.cfg in the working folder", Path("lsl_api.cfg")
    home = Path(os.environ.get("HOME") or os.path.expanduser("~"))
    yield "lsl_api/lsl_api.cfg in the home folder", home / "lsl_api" / "lsl_api.cfg"
    yield "/etc/lsl_api/lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg")


def _is_readable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)


def _parse(content: bytes) -> dict[str, str]:
    if content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise _Slip("it was saved with a byte order mark, and not as plain ANSI or UTF-8")
    settings, section = {}, ""
    for number, line in enumerate(content.decode("latin-1").split("\n"), 1):
        if line.startswith(";") or not line.strip():
            continue
        if line.startswith("[") and "]" in line:
            section = line[1 : line.index("]")] + "."
            continue
        name, _, value = (part.strip() for part in line.partition("="))
        if line.startswith("[") or not (name and value):
            raise _Slip(f"line {number} is neither a [section], a setting with its value, nor a comment")
        if (key := section + name) in settings:
            raise _Slip(f"line {number} repeats a setting")
        if not _is_allowed(key, value):
            raise _Slip(f"line {number} has a value that LSL does not know")
        settings[key] = value
    return settings


def _is_allowed(key: str, value: str) -> bool:
    try:
        for address in _items(value) if key in _ADDRESS_LISTS else ():
            ipaddress.ip_address(address)
    except ValueError:
        return False
    return key not in _CHOICES or value in _CHOICES[key]


def _items(value: str) -> list[str]:
    """Of a list such as {a, b}. Without its braces, liblsl takes it for empty."""
    inside = value[1:-1] if value.startswith("{") and value.endswith("}") else ""
    return [item.strip() for item in inside.split(",") if item.strip()]
