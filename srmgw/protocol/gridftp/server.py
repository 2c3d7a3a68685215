"""The GridFTP server. The reactor accepts connections, and each is then served by a thread of its own."""

import contextlib
import logging
import socket
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred

from srmgw.core.gateway import Gateway
from srmgw.protocol.gridftp.arguments import plain_host
from srmgw.protocol.gridftp.commands import Conversation
from srmgw.protocol.gridftp.reorder import Spool
from srmgw.protocol.gridftp.session import Door
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.security.gsi import KeyPool
from srmgw.protocol.security.trust import Trust
from srmgw.protocol.watch import ACCEPTS_AT_ONCE, EXHAUSTED, Watch

log = logging.getLogger("srmgw.gridftp")

_PAUSE_SECONDS = 0.5
_CLEAN_UP_SECONDS = 2


class GridFtpServer:
    """Its methods are for the reactor's thread. `may_dial` judges a numeric address that PORT names."""

    def __init__(
        self, trust: Trust, gateway: Gateway, settings: GridFtpSettings, may_dial: Callable[[str], bool]
    ) -> None:
        stopping, self._stop = socket.socketpair()
        spool = Spool(settings.reorder_disk, settings.reorder_dir)
        self._door = Door(gateway, trust, settings, may_dial, KeyPool(), spool, stopping)
        self._reactor: Any = None
        self._listeners: list[Watch] = []
        self._running: set[Conversation] = set()
        self._by_address: dict[str, dict[Conversation, None]] = {}
        """Those that count against the limits, the oldest first."""
        self._timers: list[Any] = []
        self._awaiting_drain: list[Deferred[None]] = []

    @property
    def open_connections(self) -> int:
        return len(self._running)

    def listen(self, reactor: Any, sock: socket.socket) -> None:
        """Serve a listening socket, which other processes may share, and which `drain` closes."""
        self._reactor = reactor
        sock.setblocking(False)
        self._listeners.append(Watch(sock, partial(self._accept, sock)))
        reactor.addReader(self._listeners[-1])

    def drain(self) -> Deferred[None]:
        """Take no more commands. Fires when those under way have ended, or were cut off after `drain_seconds`."""
        while self._listeners:
            listener = self._listeners.pop()
            self._reactor.removeReader(listener)
            listener.socket.close()
        self._stop.close()
        drained: Deferred[None] = Deferred()
        self._awaiting_drain.append(drained)
        if self._running:
            seconds = self._door.settings.drain_seconds
            self._timers.append(self._reactor.callLater(seconds, lambda: list(map(_cut_off, self._running))))
            self._timers.append(self._reactor.callLater(seconds + _CLEAN_UP_SECONDS, self._finish_drain))
        else:
            self._finish_drain()
        return drained

    def _accept(self, listener: socket.socket) -> None:
        for _ in range(ACCEPTS_AT_ONCE):
            try:
                sock, peer = listener.accept()
            except OSError as error:
                if error.errno in EXHAUSTED:
                    log.warning("cannot accept connections for now: %s", error.strerror)
                    self._pause()
                return
            address = plain_host(peer[0])
            if not (self._make_room(address) and self._start(sock, address)):
                with sock, contextlib.suppress(OSError):
                    sock.send(b"421 Too many connections; try again.\r\n", socket.MSG_DONTWAIT)

    def _pause(self) -> None:
        for watch in self._listeners:
            self._reactor.removeReader(watch)
        self._reactor.callLater(_PAUSE_SECONDS, lambda: list(map(self._reactor.addReader, self._listeners)))

    def _make_room(self, address: str) -> bool:
        settings, own = self._door.settings, self._by_address.get(address, {})
        if len(own) >= settings.connections_per_address:
            return False
        if len(self._running) < settings.connections:
            return True
        # Only a greedier address gives way, or a crowd of honest clients would push each other out for ever.
        strangers = ([one for one in group if not one.logged_in] for group in self._by_address.values())
        greediest = max(strangers, key=len, default=[])
        if len(greediest) <= len(own):
            return False
        self._uncount(greediest[0])
        _cut_off(greediest[0])
        return True

    def _start(self, sock: socket.socket, address: str) -> bool:
        try:
            conversation = Conversation(self._door, sock, address)
            threading.Thread(target=self._run_in_thread, args=[conversation], name="gridftp", daemon=True).start()
        except (OSError, RuntimeError) as error:
            log.warning("cannot serve %s: %s", address, error)
            return False
        self._running.add(conversation)
        self._by_address.setdefault(address, {})[conversation] = None
        return True

    def _run_in_thread(self, conversation: Conversation) -> None:
        try:
            conversation.run()
        except Exception:
            log.exception("a connection from %s failed", conversation.address)
        finally:
            self._reactor.callFromThread(self._ended, conversation)

    def _ended(self, conversation: Conversation) -> None:
        conversation.socket.close()
        self._uncount(conversation)
        self._running.discard(conversation)
        if self._awaiting_drain and not self._running:
            self._finish_drain()

    def _uncount(self, conversation: Conversation) -> None:
        group = self._by_address.get(conversation.address, {})
        group.pop(conversation, None)
        if not group:
            self._by_address.pop(conversation.address, None)

    def _finish_drain(self) -> None:
        while self._timers:
            if (timer := self._timers.pop()).active():
                timer.cancel()
        if not self._running:
            self._door.stopping.close()
        self._door.keys.close()
        while self._awaiting_drain:
            self._awaiting_drain.pop().callback(None)


def _cut_off(conversation: Conversation) -> None:
    with contextlib.suppress(OSError):
        conversation.socket.shutdown(socket.SHUT_RDWR)
