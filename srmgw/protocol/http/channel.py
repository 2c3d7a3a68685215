"""TLS on one client's socket, used by one thread at a time."""

import contextlib
import select
import socket
import struct
from time import monotonic

from OpenSSL import SSL

from srmgw.protocol.http.errors import Disconnected
from srmgw.protocol.http.limits import HttpLimits
from srmgw.protocol.security.memory_tls import RECORD_BYTES
from srmgw.protocol.turns import turns

_LARGEST_WRITE = 1 << 20
_HUNG_UP = getattr(select, "POLLRDHUP", select.POLLHUP)
_WANTS = (SSL.WantReadError, SSL.WantWriteError)


class Channel:
    """The socket never blocks: every wait is a poll, paid for from a patience that the bytes moved earn back."""

    def __init__(self, sock: socket.socket, context: SSL.Context, limits: HttpLimits) -> None:
        self._socket = sock
        self._limits = limits
        self._patience = 0.0
        self.tls = SSL.Connection(context, sock)
        self.tls.set_accept_state()

    def be_patient(self, seconds: float) -> None:
        self._patience = seconds

    def handshake(self) -> bool:
        """Go as far as the client's bytes allow, and say whether that was to the end. Raises SSL.Error."""
        while True:
            try:
                self.tls.do_handshake()
            except SSL.WantReadError:
                return False
            except SSL.WantWriteError:
                self._wait(select.POLLOUT)
            else:
                return True

    def receive(self, least: int, most: int) -> bytes:
        """Wait for `least` bytes, and take what else has come, stopping within a record of `most`."""
        records: list[bytes] = []
        size = 0
        while True:
            with turns.to_decrypt(most - size):
                more, stop = self._take_records(records, most - size)
            size += more
            self._earn(more)
            if stop is None or size >= max(least, 1) or (size >= least and isinstance(stop, _WANTS)):
                return b"".join(records)
            if not isinstance(stop, _WANTS):
                raise Disconnected("the client closed the connection") from stop
            self._wait(select.POLLIN if isinstance(stop, SSL.WantReadError) else select.POLLOUT)

    def _take_records(self, records: list[bytes], room: int) -> tuple[int, SSL.Error | None]:
        size, read = 0, self.tls.recv
        try:
            while size < room:
                records.append(read(RECORD_BYTES))
                size += len(records[-1])
        except SSL.Error as stop:
            # Without its traceback, which would tie these records up in a cycle.
            return size, stop.with_traceback(None)
        return size, None

    def send(self, data: bytes) -> None:
        if len(data) <= RECORD_BYTES:
            self._send(data)
            return
        # Otherwise each record leaves as a segment of its own.
        self._cork(True)
        try:
            self._send(data)
        finally:
            self._cork(False)

    def _cork(self, holding: bool) -> None:
        with contextlib.suppress(OSError, AttributeError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, holding)

    def _send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                with turns.to_encrypt(len(rest)):
                    sent = self.tls.send(rest[:_LARGEST_WRITE])
            except SSL.WantWriteError:
                self._wait(select.POLLOUT)
                # OpenSSL does not say how much of a large write has left, but room in the socket means a record has.
                self._earn(RECORD_BYTES)
            except SSL.WantReadError:
                self._wait(select.POLLIN)
            except SSL.Error as error:
                raise Disconnected("the client closed the connection") from error
            else:
                self._earn(sent)
                rest = rest[sent:]

    def readable(self, wait: float) -> bool:
        return self._poll(select.POLLIN, wait)

    def hung_up(self, wait: float) -> bool:
        return self._poll(_HUNG_UP, wait)

    def finish(self) -> None:
        """Tell the client that all has been said."""
        with contextlib.suppress(SSL.Error):
            self.tls.shutdown()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def reset_on_close(self) -> None:
        """Make sure that no client takes a broken response for a whole one."""
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def _earn(self, size: int) -> None:
        if self._patience > 0:
            self._patience = min(self._limits.stall_seconds, self._patience + size / self._limits.slowest_rate)

    def _wait(self, event: int) -> None:
        started = monotonic()
        ready = self._patience > 0 and self._poll(event, self._patience)
        self._patience -= monotonic() - started
        if not ready:
            raise Disconnected("the client is too slow")

    def _poll(self, event: int, seconds: float) -> bool:
        poller = select.poll()
        poller.register(self._socket, event)
        return bool(poller.poll(seconds * 1000))
