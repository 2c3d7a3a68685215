"""A control connection as lines, and the wrapping that RFC 2228 gives them in either direction."""

import base64
import binascii
import contextlib
import select
import socket
from time import monotonic

from OpenSSL import SSL

from srmgw.protocol.gridftp.errors import Hangup
from srmgw.protocol.security.memory_tls import MemoryTls, describe


def poll(interests: dict[int, int], seconds: float) -> list[int]:
    """The descriptors that are ready, or broken."""
    poller = select.poll()
    for descriptor, events in interests.items():
        poller.register(descriptor, events)
    return [descriptor for descriptor, _ in poller.poll(min(max(0, seconds), 86400) * 1000)]


class Lines:
    """Raises Hangup."""

    def __init__(self, sock: socket.socket, longest: int, send_seconds: float) -> None:
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # It is silent during a long transfer, and firewalls forget silent connections.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 120)
            # Some clients send ABOR as urgent data.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_OOBINLINE, 1)
        self.socket = sock
        self._longest = longest
        self._send_seconds = send_seconds
        self._partial = b""

    def receive(self) -> list[bytes]:
        """The lines that have been completed, without waiting."""
        try:
            data = self.socket.recv(16 * 1024)
        except BlockingIOError:
            return []
        except OSError as error:
            raise Hangup(f"the control connection broke: {error.strerror}") from None
        if not data:
            raise Hangup("the control connection was closed")
        *lines, self._partial = (self._partial + data).split(b"\n")
        if max(map(len, (*lines, self._partial))) > self._longest:
            raise Hangup(f"a line is longer than {self._longest} bytes", 500)
        return [line.removesuffix(b"\r") for line in lines]

    def send(self, data: bytes) -> None:
        rest, deadline = memoryview(data), monotonic() + self._send_seconds
        while rest:
            try:
                rest = rest[self.socket.send(rest) :]
            except BlockingIOError:
                if not poll({self.socket.fileno(): select.POLLOUT}, deadline - monotonic()):
                    raise Hangup("the control connection is not being read") from None
            except OSError as error:
                raise Hangup(f"the control connection broke: {error.strerror}") from None


def decode_token(text: bytes) -> bytes:
    try:
        return base64.b64decode(text.strip(), validate=True)
    except binascii.Error:
        raise Hangup("a security token is not in base64", 501) from None


def wrap(tls: MemoryTls, line: bytes) -> bytes:
    try:
        return base64.b64encode(tls.encrypt(line + b"\r\n"))
    except SSL.Error as error:
        raise Hangup(f"the security context has failed: {describe(error)}") from None


def unwrap(tls: MemoryTls, token: bytes) -> list[bytes]:
    try:
        text = b"".join(tls.decrypt(decode_token(token)))
    except SSL.Error as error:
        raise Hangup(f"a protected line cannot be read: {describe(error)}", 535) from None
    # Some peers send C's final NUL too.
    return [line.removesuffix(b"\r") for line in text.rstrip(b"\0").split(b"\n") if line]
