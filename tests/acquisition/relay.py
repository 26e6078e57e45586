"""A network between a real LSL outlet and its reader, on loopback, that a test can break."""

import contextlib
import ctypes
import socket
import threading
from xml.etree import ElementTree

from zserver.acquisition import discovery, lsl


class Relay:
    """Give the reader `find_streams` in place of its own, and its connections to this stream pass here."""

    def __init__(self, name):
        self._name, self._to_sender, self._to_reader, self._cut = name, [], [], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self._accept, daemon=True).start()

    def find_streams(self, **options):
        found = discovery.find_streams(**options)
        return [self._redirected(info) for info in found if info.name() == self._name]

    def cut(self):
        """The sender's end of every connection closes, and the reader's end hears nothing of it."""
        self._cut = list(self._to_sender)
        _shut(self._cut)

    def close(self):
        _shut([self._listener, *self._to_sender, *self._to_reader])

    def _redirected(self, info):
        pylsl, described = lsl.library(), ElementTree.fromstring(info.as_xml())
        self._sender_port = int(described.findtext("v4data_port"))
        described.find("v4address").text = "127.0.0.1"
        described.find("v4data_port").text = str(self._listener.getsockname()[1])
        from_xml = pylsl.lib.lib.lsl_streaminfo_from_xml
        from_xml.restype = ctypes.c_void_p
        return pylsl.StreamInfo(handle=from_xml(ElementTree.tostring(described)))

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                reader = self._listener.accept()[0]
                sender = socket.create_connection(("127.0.0.1", self._sender_port))
                self._to_reader.append(reader)
                self._to_sender.append(sender)
                for ends in ((reader, sender), (sender, reader)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            # A description ends with its connection. A cut one was closed here, and stays open there.
            if source not in self._cut:
                target.shutdown(socket.SHUT_WR)


def _shut(sockets):
    for one in sockets:
        with contextlib.suppress(OSError):
            one.shutdown(socket.SHUT_RDWR)
        one.close()
