"""The HTTPS server. The reactor accepts connections and watches the idle ones; threads do everything else."""

import contextlib
import logging
import socket
from functools import partial
from time import monotonic
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.task import LoopingCall

from srmgw.protocol.http.connection import Connection, Door, TlsTrust
from srmgw.protocol.http.errors import Disconnected
from srmgw.protocol.http.limits import HttpLimits
from srmgw.protocol.http.messages import Handler
from srmgw.protocol.http.workers import Workers
from srmgw.protocol.watch import ACCEPTS_AT_ONCE, EXHAUSTED, Watch

log = logging.getLogger("srmgw.http")

_SWEEP_SECONDS = 0.5
_CLEAN_UP_SECONDS = 2


class HttpsServer:
    """Its methods are for the reactor's thread. `handler` is called in other threads, and may block."""

    def __init__(self, trust: TlsTrust, handler: Handler, limits: HttpLimits) -> None:
        self._door = Door(trust, handler, limits, Workers(limits))
        self._reactor: Any = None
        self._listeners: list[Watch] = []
        self._connections: set[Connection] = set()
        self._idle: dict[str, dict[Connection, Watch]] = {}
        """By address, the longest idle first."""
        self._sweeper = LoopingCall(self._sweep)
        self._drain_deadline = float("inf")
        self._awaiting_drain: list[Deferred[None]] = []

    @property
    def open_connections(self) -> int:
        return len(self._connections)

    def listen(self, reactor: Any, sock: socket.socket) -> None:
        """Serve a listening socket, which other processes may share, and which `drain` closes."""
        if not self._sweeper.running:
            self._reactor = self._sweeper.clock = reactor
            self._sweeper.start(_SWEEP_SECONDS, now=False)
            self._door.workers.start()
        sock.setblocking(False)
        self._listeners.append(Watch(sock, partial(self._accept, sock)))
        reactor.addReader(self._listeners[-1])

    def drain(self) -> Deferred[None]:
        """Take no more requests. Fires when those under way have ended, or were cut off after `drain_seconds`."""
        self._door.draining.set()
        self._drain_deadline = min(self._drain_deadline, monotonic() + self._door.limits.drain_seconds)
        while self._listeners:
            listener = self._listeners.pop()
            self._reactor.removeReader(listener)
            listener.socket.close()
        drained: Deferred[None] = Deferred()
        self._awaiting_drain.append(drained)
        self._sweep()
        return drained

    def _accept(self, listener: socket.socket) -> None:
        for _ in range(ACCEPTS_AT_ONCE):
            try:
                sock, peer = listener.accept()
            except OSError as error:
                if error.errno in EXHAUSTED and not self._displace():
                    log.warning("cannot accept connections for now: %s", error.strerror)
                    for watch in self._listeners:
                        self._reactor.removeReader(watch)
                return
            if len(self._connections) >= self._door.limits.connections and not self._displace():
                sock.close()
                continue
            sock.setblocking(False)
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = Connection(sock, peer[0].removeprefix("::ffff:"), self._door)
            self._connections.add(connection)
            self._park(connection)

    def _displace(self) -> bool:
        if not self._idle:
            return False
        greediest = max(self._idle.values(), key=len)
        self._close(next(iter(greediest)))
        return True

    def _park(self, connection: Connection) -> None:
        if self._door.draining.is_set():
            self._close(connection)
            return
        watch = Watch(connection.socket, partial(self._wake, connection))
        self._idle.setdefault(connection.address, {})[connection] = watch
        self._reactor.addReader(watch)

    def _unpark(self, connection: Connection) -> bool:
        idle = self._idle.get(connection.address, {})
        if connection not in idle:
            return False
        self._reactor.removeReader(idle.pop(connection))
        if not idle:
            del self._idle[connection.address]
        return True

    def _wake(self, connection: Connection) -> None:
        if self._unpark(connection):
            self._door.workers.submit(partial(self._advance_in_thread, connection))

    def _advance_in_thread(self, connection: Connection) -> None:
        waits = False
        try:
            with contextlib.suppress(Disconnected):
                waits = connection.advance()
        finally:
            self._reactor.callFromThread(self._park if waits else self._close, connection)

    def _close(self, connection: Connection) -> None:
        self._unpark(connection)
        self._connections.discard(connection)
        connection.close()
        if not self._connections:
            self._finish_drain()

    def _sweep(self) -> None:
        now, draining = monotonic(), self._door.draining.is_set()
        for connection in [each for idle in self._idle.values() for each in idle if draining or each.deadline < now]:
            self._close(connection)
        for listener in self._listeners:
            self._reactor.addReader(listener)
        if now > self._drain_deadline:
            for connection in self._connections:
                with contextlib.suppress(OSError):
                    connection.socket.shutdown(socket.SHUT_RDWR)
        if not self._connections or now > self._drain_deadline + _CLEAN_UP_SECONDS:
            self._finish_drain()

    def _finish_drain(self) -> None:
        if self._awaiting_drain and self._sweeper.running:
            self._sweeper.stop()
            self._door.workers.stop()
        while self._awaiting_drain:
            self._awaiting_drain.pop().callback(None)
