"""CPython's own Proactor loop on any system, with a stand-in for Windows' completion port underneath."""

import select
from asyncio.proactor_events import BaseProactorEventLoop


def windows_error(kind, number, *arguments):
    error = kind(*arguments)
    error.winerror = number
    return error


class Completions:
    """Each operation is done once its socket is ready."""

    def __init__(self):
        self.pending = {}
        #: So many of the next connections are gone by the time that they are accepted.
        self.aborts = 0

    def set_loop(self, loop):
        self.loop = loop

    def _start(self, sock, operation, writes=False):
        future = self.loop.create_future()
        self.pending[future] = sock, operation, writes
        return future

    def accept(self, listener):
        def finish():
            connection, address = listener.accept()
            if self.aborts:
                self.aborts -= 1
                connection.close()
                raise windows_error(OSError, 64, 22, "The specified network name is no longer available")
            return connection, address

        future = self._start(listener, finish)

        async def watch():
            await future

        # IocpProactor has such a task too, whose error nobody retrieves.
        self.loop.create_task(watch())
        return future

    def recv(self, sock, size):
        return self._start(sock, lambda: sock.recv(size))

    def recv_into(self, sock, buffer):
        return self._start(sock, lambda: sock.recv_into(buffer))

    def send(self, sock, data):
        return self._start(sock, lambda: sock.sendall(data) or len(data), writes=True)

    def select(self, timeout):
        self.pending = {f: one for f, one in self.pending.items() if not f.done() and one[0].fileno() != -1}
        waits = [[sock for sock, _, writes in self.pending.values() if writes == kind] for kind in (0, 1)]
        ready = select.select(*waits, [], timeout)
        for future, (sock, operation, writes) in list(self.pending.items()):
            if sock in ready[writes]:
                try:
                    future.set_result(operation())
                except OSError as error:
                    future.set_exception(error)
        return []

    def _stop_serving(self, sock):
        pass

    def close(self):
        pass


class ProactorLoop(BaseProactorEventLoop):
    def __init__(self, completions):
        super().__init__(completions)
        self.call_soon(self._loop_self_reading)
