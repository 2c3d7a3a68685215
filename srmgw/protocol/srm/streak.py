"""A brisk client's requests, all served by the thread that answered the first.

Going back to the reactor between them would cost a third more CPU. Anything unusual is left to the reactor.
"""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from OpenSSL import SSL

from srmgw.protocol.security.gsi import GsiError
from srmgw.protocol.security.memory_tls import MemoryTls
from srmgw.protocol.srm.admission import SMALL_REQUEST
from srmgw.protocol.srm.calls import Call, Reply
from srmgw.protocol.srm.framing import HttpRequest, RequestReader, encode_reply

BRISK_SECONDS = 0.005
"""The longest pause between a reply and the next request."""

_QUICKACK: int | None = getattr(socket, "TCP_QUICKACK", None)
_LARGEST_REPLY = 4 * SMALL_REQUEST


def acknowledge(sock: socket.socket) -> None:
    """Clients send the flag, head and body apart, and Nagle holds each until the last is acknowledged."""
    if _QUICKACK:
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, _QUICKACK, 1)


def take_records(tls: MemoryTls, data: bytes) -> list[bytes]:
    """For after the handshake. Raises SSL.Error and GsiError."""
    records = tls.decrypt(data)
    if tls.output():
        raise GsiError("it tried to renegotiate")
    return records


class Streak:
    """The reactor keeps off the socket, the TLS and the reader until `run` has returned or it has called `recall`."""

    def __init__(self, sock: socket.socket, tls: MemoryTls, reader: RequestReader, first: Call) -> None:
        self.keep_alive = True
        """What the last request asked for."""
        self.unsent = b""
        """The end of a reply, encrypted, for which the socket had no room."""
        self.error: SSL.Error | GsiError | None = None
        self._socket = sock
        self._tls = tls
        self._reader = reader
        self._call = first
        self._poller = select.poll()
        self._poller.register(sock, select.POLLIN)
        # Held only for steps that never block.
        self._lock = threading.Lock()
        self._recalled = False

    def run(
        self,
        answer: Callable[[Call], Reply],
        call_for: Callable[[HttpRequest, Call], Call | None],
        may_go_on: Callable[[], bool],
    ) -> Reply | None:
        """Gives the last reply, unless it is sent. If a lookout has this run again, it resumes with the same call."""
        while True:
            reply = answer(self._call)
            lookout = self._call.lookout
            usual = self.keep_alive and len(reply.body) <= _LARGEST_REPLY and not (lookout and lookout.has_given_up)
            if not (usual and may_go_on() and self._send(reply)):
                return reply
            if self.unsent or not self._await_request():
                return None
            with self._lock:
                if self._recalled or not (call := call_for(self._reader.requests[0], self._call)):
                    return None
                self._call, self.keep_alive = call, self._reader.requests.popleft().keep_alive

    def recall(self) -> None:
        with self._lock:
            self._recalled = True

    def _send(self, reply: Reply) -> bool:
        with self._lock:
            if self._recalled:
                return False
            self.unsent = self._tls.encrypt(encode_reply(reply, keep_alive=True))
            with suppress(OSError):
                self.unsent = self.unsent[self._socket.send(self.unsent) :]
        return True

    def _await_request(self) -> bool:
        """Whether one small request has come, and nothing else."""
        reader, give_up = self._reader, monotonic() + BRISK_SECONDS
        while (seconds := give_up - monotonic()) > 0 and self._poller.poll(seconds * 1000):
            with self._lock:
                if self._recalled or not self._receive():
                    return False
                if reader.refusal or reader.expects_continue or self._tls.ended or reader.buffered > SMALL_REQUEST:
                    return False
                if reader.requests:
                    return len(reader.requests) == 1 and not reader.partial
                acknowledge(self._socket)
        return False

    def _receive(self) -> bool:
        try:
            data = self._socket.recv(SMALL_REQUEST)
            for record in take_records(self._tls, data):
                self._reader.feed(record)
        except OSError:
            return False
        except (SSL.Error, GsiError) as error:
            self.error = error
            return False
        return bool(data)
