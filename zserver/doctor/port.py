"""Whether the server can have its port."""

import errno
import http.client
import json
import socket
from collections.abc import Iterator
from contextlib import closing

from zserver.doctor.findings import Finding, failure, version_number

_LOOPBACK = "127.0.0.1"
_ANSWER_S = 3.0
_ANOTHER_PORT = "Start zserver on another port."


def check_port(port: int, is_own: bool) -> Iterator[Finding]:
    if is_own:
        yield Finding("ok", f"This zserver answers on port {port}.")
        return
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            yield failure(f"The system does not let zserver have port {port}", error, _ANOTHER_PORT)
        elif version := _zserver_version(port):
            yield Finding("ok", f"zserver {version} is running on port {port}.")
        else:
            text = f"Port {port} is held by another program, or by a zserver that is starting or uses HTTPS."
            yield Finding("problem", text, f"{_ANOTHER_PORT} Or close that program.")
    else:
        yield Finding("ok", f"Port {port} is free.")


def _zserver_version(port: int) -> str | None:
    try:
        with closing(http.client.HTTPConnection(_LOOPBACK, port, timeout=_ANSWER_S)) as connection:
            connection.request("GET", "/v1/health")
            health = json.loads(connection.getresponse().read(1000))
        return version_number(health["version"]) if health["status"] == "ok" else None
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return None
