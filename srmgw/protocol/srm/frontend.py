"""The SRM door's network side: it accepts GSI or plain mutual TLS, and has each SOAP request answered."""

import logging
import socket
from collections.abc import Callable
from time import monotonic
from typing import Any, cast

from twisted.internet.defer import Deferred, maybeDeferred, succeed
from twisted.internet.protocol import Factory
from twisted.internet.task import LoopingCall

from srmgw.protocol.security.gsi import KeyPool
from srmgw.protocol.security.trust import Trust
from srmgw.protocol.srm.admission import Admission
from srmgw.protocol.srm.calls import Call, FrontEndLimits, Reply
from srmgw.protocol.srm.connection import Shared, SrmConnection
from srmgw.protocol.threads import FairPool

__all__ = ["Call", "FrontEnd", "FrontEndLimits", "Reply"]

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.25
_DRAINING_SWEEP_SECONDS = 0.02


class FrontEnd(Factory):
    """`handle` may block, and gets what `at_once` leaves. Call every method on the reactor, or before it runs."""

    noisy = False

    def __init__(
        self,
        trust: Trust,
        handle: Callable[[Call], Reply],
        limits: FrontEndLimits | None = None,
        keys: KeyPool | None = None,
        at_once: Callable[[Call], Reply | None] = lambda call: None,
    ) -> None:
        self._trust = trust
        self._handle = handle
        self._limits = limits or FrontEndLimits()
        self._keys = keys
        self._at_once = at_once
        self._admission = Admission(self._limits)
        self._shared: Shared | None = None
        self._ports: list[Any] = []
        self._sweeper = LoopingCall(self._sweep)
        self._turned_away = 0
        self._drained: list[Deferred[None]] = []
        self._drain_deadline = 0.0

    def listen(self, reactor: Any, sock: socket.socket) -> None:
        """Accept on a copy of a listening socket, which the caller may then close. Other processes may share it."""
        if self._shared is None:
            pool = FairPool(reactor, self._limits.threads, self._limits.queue, "srm")
            keys = self._keys or KeyPool()
            self._shared = Shared(self._trust, self._handle, self._limits, pool, keys, self._admission, self._at_once)
            self._sweeper.clock = reactor
            self._sweeper.start(_SWEEP_SECONDS, now=False)
        sock.setblocking(False)
        self._ports.append(reactor.adoptStreamPort(sock.fileno(), sock.family, self))

    def drain(self) -> Deferred[None]:
        """Stop accepting and finish the requests under way. Fires when they are answered, or after drain_seconds."""
        if self._shared is None or not self._sweeper.running:
            return succeed(None)
        if not self._shared.draining:
            self._shared.draining = True
            self._drain_deadline = monotonic() + self._limits.drain_seconds
            for port in self._ports:
                maybeDeferred(port.stopListening)
            for connection in self._connections():
                connection.drain()
            self._sweeper.stop()
            self._sweeper.start(_DRAINING_SWEEP_SECONDS, now=False)
        self._drained.append(Deferred())
        return self._drained[-1]

    def load(self) -> dict[str, int]:
        """Present use of each limit. Safe from any thread."""
        pool = self._shared.pool if self._shared else None
        return {
            "connections": len(self._admission.clients),
            "threads": pool.running if pool else 0,
            "queue": pool.waiting if pool else 0,
            "buffered_bytes": self._admission.buffered,
        }

    def buildProtocol(self, addr: Any) -> SrmConnection | None:
        assert self._shared is not None
        connection = SrmConnection(self._shared, addr.host)
        if self._admission.admit(connection, monotonic()):
            return connection
        self._turned_away += 1
        return None

    def _connections(self) -> list[SrmConnection]:
        return cast(list[SrmConnection], list(self._admission.clients))

    def _sweep(self) -> None:
        now = monotonic()
        for connection in self._connections():
            try:
                connection.check_deadline(now)
            except Exception:
                # An error must not stop the timer that all connections depend on.
                log.exception("Failed to end a connection")
                connection.drop("an internal error")
        if self._shared:
            self._shared.pool.restart_overdue(now)
        if self._turned_away:
            log.warning(
                "Turned away %d clients: all %d connections are busy", self._turned_away, self._limits.connections
            )
            self._turned_away = 0
        if self._drained:
            self._end_drain(now)

    def _end_drain(self, now: float) -> None:
        assert self._shared is not None
        if self._admission.clients or self._shared.pool.running:
            if now < self._drain_deadline:
                return
            log.warning("Stopped with %d SRM requests unanswered", self._shared.pool.running)
            for connection in self._connections():
                connection.drop("the server is shutting down")
        self._sweeper.stop()
        self._shared.pool.close()
        if self._keys is None:
            self._shared.keys.close()
        while self._drained:
            self._drained.pop().callback(None)
