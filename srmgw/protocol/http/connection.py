"""A client's connection, from the handshake to the close. It needs a thread only while it has something to do."""

import logging
import socket
import threading
from dataclasses import dataclass, field
from datetime import datetime
from time import monotonic
from typing import Protocol

from OpenSSL import SSL

from srmgw.contract import Credential
from srmgw.core import journal
from srmgw.protocol.http.channel import Channel
from srmgw.protocol.http.errors import RETRY_SOON, Disconnected, HttpError
from srmgw.protocol.http.exchange import Exchange, render_head
from srmgw.protocol.http.json_bodies import problem_response
from srmgw.protocol.http.limits import HttpLimits
from srmgw.protocol.http.messages import Handler
from srmgw.protocol.http.parser import Head, RequestParser
from srmgw.protocol.http.workers import Workers

log = logging.getLogger("srmgw.http")

_NEXT_REQUEST_SECONDS = 0.005
_LINGER_SECONDS = 10
_HEAD_READ = 16 * 1024


class TlsTrust(Protocol):
    def https_context(self) -> SSL.Context: ...

    def peer(self, connection: SSL.Connection) -> Credential | None: ...

    def peer_until(self, connection: SSL.Connection) -> datetime | None: ...


@dataclass(frozen=True)
class Door:
    """What the connections of one server share."""

    trust: TlsTrust
    handler: Handler
    limits: HttpLimits
    workers: Workers
    draining: threading.Event = field(default_factory=threading.Event)


class Connection:
    _channel: Channel

    def __init__(self, sock: socket.socket, address: str, door: Door) -> None:
        self.socket = sock
        self.address = address
        self.deadline = monotonic() + door.limits.header_seconds
        """When to give up waiting for the client's next bytes."""
        self.advance = self._greet
        """Do all that the bytes so far allow, and say whether to wait for more. Raises Disconnected."""
        self._door = door
        self._parser = RequestParser(door.limits.header_size)

    @property
    def draining(self) -> bool:
        return self._door.draining.is_set()

    def credential(self) -> Credential | None:
        return self._door.trust.peer(self._channel.tls)

    def credential_expiry(self) -> float:
        until = self._door.trust.peer_until(self._channel.tls)
        return until.timestamp() if until else 0

    def gone(self, wait: float = 0) -> bool:
        return self._channel.hung_up(wait)

    def close(self) -> None:
        self.socket.close()
        # A bound method of its own would keep the connection and its TLS buffers until the next garbage collection.
        del self.advance

    def _greet(self) -> bool:
        self._channel = Channel(self.socket, self._door.trust.https_context(), self._door.limits)
        self.advance = self._shake_hands
        return self.advance()

    def _shake_hands(self) -> bool:
        self._channel.be_patient(1)
        try:
            if not self._channel.handshake():
                return True
        except SSL.Error as error:
            level = logging.DEBUG if isinstance(error, SSL.SysCallError | SSL.ZeroReturnError) else logging.INFO
            log.log(level, "%s failed the TLS handshake: %s", self.address, error)
            return self._linger()
        self.advance = self._serve
        return self.advance()

    def _serve(self) -> bool:
        workers = self._door.workers
        try:
            while head := self._next_head():
                if not workers.enter(self.address):
                    raise HttpError(503, "the gateway is serving as many requests as it can; try again", RETRY_SOON)
                try:
                    keep_alive = self._answer(head)
                finally:
                    workers.leave(self.address)
                if not keep_alive:
                    return self._linger()
        except HttpError as error:
            self._refuse(error)
            return self._linger()
        return True

    def _next_head(self) -> Head | None:
        self._channel.be_patient(0)
        while (head := self._parser.head()) is None:
            data = self._channel.receive(0, _HEAD_READ)
            if not data:
                break
            self._parser.feed(data)
            self.deadline = min(self.deadline, monotonic() + self._door.limits.header_seconds)
            if monotonic() > self.deadline:
                raise HttpError(408, "the request's headers took too long to arrive")
        return head

    def _answer(self, head: Head) -> bool:
        limits = self._door.limits
        self._channel.be_patient(limits.stall_seconds)
        keep_alive = Exchange(head, self._parser, self._channel, self).run(self._door.handler)
        if keep_alive and not self._parser.buffered:
            # A busy client's next request is cheaper to wait for here than by way of the reactor.
            self._channel.readable(_NEXT_REQUEST_SECONDS)
        self.deadline = monotonic() + limits.idle_seconds
        return keep_alive

    def _refuse(self, error: HttpError) -> None:
        line = journal.Line("https", "-", self.address, result=str(error.status), cause=error.detail, failed=True)
        journal.record(line)
        response = problem_response(error)
        assert isinstance(response.body, bytes)
        framing = {"Content-Length": str(len(response.body)), "Connection": "close"}
        self._channel.send(render_head(error.status, response.headers | framing) + response.body)

    def _linger(self) -> bool:
        """Closing with unread bytes would reset the connection, and the client might never see why."""
        self._channel.finish()
        self.deadline = monotonic() + _LINGER_SECONDS
        self.advance = self._discard
        return True

    def _discard(self) -> bool:
        try:
            return bool(self.socket.recv(1 << 20)) and monotonic() < self.deadline
        except BlockingIOError:
            return True
        except OSError as error:
            raise Disconnected("the client closed the connection") from error
