"""One client's connection to the SRM door: TLS, then GSI, then one request at a time."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import partial
from time import monotonic
from typing import Any

from OpenSSL import SSL
from twisted.internet.defer import Deferred
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from srmgw.core import journal
from srmgw.core.lookout import Lookout
from srmgw.protocol.security.certificates import PrivateKey
from srmgw.protocol.security.gsi import Acceptor, GsiError, KeyPool
from srmgw.protocol.security.memory_tls import MemoryTls, describe
from srmgw.protocol.security.trust import Trust
from srmgw.protocol.srm.admission import Admission
from srmgw.protocol.srm.calls import Call, FrontEndLimits, Reply
from srmgw.protocol.srm.framing import CONTINUE, HttpRequest, Refusal, RequestReader, encode_reply, fault
from srmgw.protocol.srm.streak import BRISK_SECONDS, Streak, acknowledge, take_records
from srmgw.protocol.threads import FairPool, Overloaded

log = logging.getLogger(__name__)

_LINGER_SECONDS = 5.0
_DRAIN_GRACE_SECONDS = 2.0


class Phase(Enum):
    GREETING = "the handshake"
    IDLE = "a request"
    READING = "the rest of a request"
    WORKING = "a thread"
    WRITING = "the client to take its reply"
    CLOSING = "the end"


@dataclass(slots=True)
class Shared:
    trust: Trust
    handle: Callable[[Call], Reply]
    limits: FrontEndLimits
    pool: FairPool
    keys: KeyPool
    admission: Admission
    at_once: Callable[[Call], Reply | None]
    draining: bool = False

    def is_calm(self, joining: int = 0) -> bool:
        return not self.draining and self.pool.is_quiet(joining)


class SrmConnection(Protocol):
    transport: Any

    def __init__(self, shared: Shared, address: str) -> None:
        self._shared = shared
        self._address = address.removeprefix("::ffff:")
        self._tls = MemoryTls(shared.trust.gsi_context())
        self._gsi: Acceptor | None = None
        self._reader = RequestReader(shared.limits)
        self._dn = ""
        self._phase = Phase.GREETING
        self._deadline = 0.0
        self._job: Deferred[Any] | None = None
        self._in_hand = 0
        """The size of the request being handled, or of the reply being sent."""
        self._charged = 0
        self._keep_alive = True
        self._congested = False
        self._backlog = False
        """Twisted may hold bytes that have yet to leave."""
        self._reading = True
        self._streak: Streak | None = None
        self._replied_at = -math.inf

    def connectionMade(self) -> None:
        self.transport.setTcpNoDelay(True)
        self.transport.registerProducer(self, True)
        self._enter(Phase.GREETING, self._shared.limits.handshake_seconds)

    def dataReceived(self, data: bytes) -> None:
        if self._phase is Phase.CLOSING:
            return
        try:
            if self._phase is Phase.GREETING:
                records = self._tls.decrypt(data)
                self._write(self._tls.output())
                records = self._greet(records)
            else:
                records = take_records(self._tls, data)
        except (SSL.Error, GsiError) as error:
            self._fail(error)
            return
        for record in records:
            self._reader.feed(record)
        self._advance()
        if self._phase in (Phase.GREETING, Phase.READING, Phase.IDLE):
            self._acknowledge()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._abandon()
        self._shared.admission.leave(self)
        self._settle()

    def pauseProducing(self) -> None:
        self._congested = True

    def resumeProducing(self) -> None:
        self._congested = self._backlog = False
        if self._phase is Phase.WRITING:
            self._replied()

    def stopProducing(self) -> None:
        pass

    def check_deadline(self, now: float) -> None:
        allowance = self._charged / self._shared.limits.slowest_rate
        if now < self._deadline + (0 if self._phase is Phase.WORKING else allowance):
            return
        if self._phase is Phase.WORKING:
            if self._withdraw():
                self._refuse(Refusal(503, "the server is too busy to start this request; try again later"))
        elif self._phase is Phase.READING:
            self._refuse(Refusal(408, "the request arrived too slowly"))
        elif self._phase is Phase.IDLE:
            self._close()
        else:
            self.drop("it took too long")

    def drain(self) -> None:
        if self._phase is Phase.IDLE:
            self._close()
        elif self._phase is not Phase.WORKING and not (self._reader.partial or self._congested):
            self._deadline = min(self._deadline, monotonic() + _DRAIN_GRACE_SECONDS)

    def drop(self, reason: str) -> None:
        if self._phase not in (Phase.IDLE, Phase.CLOSING):
            log.info("Dropped %s while waiting for %s: %s", self._who(), self._phase.value, reason)
        self._abandon()
        self.transport.abortConnection()

    def _greet(self, records: list[bytes]) -> list[bytes]:
        """Returns the records that follow GSI."""
        if not self._tls.established:
            return []
        if not self._dn:
            credential = self._shared.trust.peer(self._tls.connection)
            if credential is None or credential.dn is None:
                raise GsiError("its certificate is no longer valid")
            self._dn = credential.dn
        for index, record in enumerate(records):
            if self._gsi is None:
                # Parsing the chain again is a waste for the many clients that do not delegate.
                chain = self._tls.connection.get_verified_chain(as_cryptography=True) if record == b"D" else None
                self._gsi = Acceptor(chain or [])
            self._gsi.receive(record)
            if self._gsi.done:
                # The first request counts as begun, so that a drain does not cut off a client that has just arrived.
                self._enter(Phase.READING, self._shared.limits.request_seconds)
                return [self._gsi.rest, *records[index + 1 :]]
        if self._gsi and self._gsi.needs_key and self._job is None:
            self._find_key()
        return []

    def _find_key(self) -> None:
        if key := self._shared.keys.take_ready():
            self._offer(key)
            return
        try:
            self._job = self._shared.pool.run(self._dn, self._shared.keys.take)
        except Overloaded as error:
            raise GsiError(f"there is no key for its delegation: {error}") from None
        self._job.addCallback(self._offer)

    def _offer(self, key: PrivateKey) -> None:
        self._job = None
        if self._phase is Phase.GREETING and self._gsi:
            self._send(self._gsi.request(key))

    def _advance(self) -> None:
        """Do whatever the bytes read so far allow."""
        reader = self._reader
        self._settle()
        if self._phase in (Phase.WORKING, Phase.WRITING):
            if self._has_more_input():
                self._pause_reading()
        elif self._phase is Phase.CLOSING:
            return
        elif (reader.requests or reader.partial) and not self._shared.admission.has_room(self._dn, self._charged):
            self._refuse(Refusal(503, "the server holds too many large requests and replies; try again later"))
        elif reader.requests:
            self._dispatch()
        elif reader.refusal:
            self._refuse(reader.refusal)
        elif self._tls.ended:
            self._close()
        else:
            self._read_on()
            if reader.partial and self._phase is Phase.IDLE:
                self._enter(Phase.READING, self._shared.limits.request_seconds)
            if reader.expects_continue:
                reader.expects_continue = False
                self._send(CONTINUE)

    def _has_more_input(self) -> bool:
        reader = self._reader
        return bool(reader.requests or reader.partial or reader.refusal or self._tls.ended)

    def _dispatch(self) -> None:
        shared, request = self._shared, self._reader.requests.popleft()
        credential = shared.trust.peer(self._tls.connection)
        if credential is None:
            self._refuse(Refusal(403, f"refused the certificate {shared.trust.refusal(self._tls.connection)}"))
            return
        delegated = self._gsi.delegated if self._gsi else None
        call = Call(request.body, credential, request.user_agent, self._address, delegated, Lookout())
        # Not while more are waiting, which would be answered by recursion.
        if not self._reader.requests and (reply := shared.at_once(call)):
            self._keep_alive, self._phase = request.keep_alive, Phase.WORKING
            self._reply(reply)
            return
        answer = partial(_answer, shared.handle)
        work: Callable[[], Reply | None] = partial(answer, call)
        if streak := self._streak_from(request, call):
            work = partial(streak.run, answer, self._following, shared.is_calm)
        try:
            self._job = shared.pool.run(self._dn, work, call.lookout)
        except Overloaded as error:
            self._refuse(Refusal(503, f"{error}; try again later"))
            return
        self._in_hand, self._keep_alive = len(request.body), request.keep_alive
        self._enter(Phase.WORKING, shared.limits.queue_seconds)
        if streak:
            self._streak = streak
            self._pause_reading()
            self._job.addCallback(self._take_back, streak)
        else:
            self._job.addCallback(self._reply)

    def _streak_from(self, request: HttpRequest, call: Call) -> Streak | None:
        if call.arrived - self._replied_at > BRISK_SECONDS or not request.keep_alive or not self._shared.is_calm(1):
            return None
        if self._backlog or self._has_more_input():
            return None
        return Streak(self.transport.getHandle(), self._tls, self._reader, call)

    def _following(self, request: HttpRequest, last: Call) -> Call | None:
        """In a streak's thread. None once the client's certificate is no longer good."""
        credential = self._shared.trust.peer(self._tls.connection)
        if credential is None:
            return None
        return Call(request.body, credential, request.user_agent, last.peer, last.delegated, last.lookout)

    def _take_back(self, reply: Reply | None, streak: Streak) -> None:
        self._streak, self._keep_alive = None, streak.keep_alive
        if reply:
            self._reply(reply)
            return
        self._job, self._in_hand = None, 0
        if self._phase is Phase.WORKING and streak.error:
            self._fail(streak.error)
        elif self._phase is Phase.WORKING:
            self._acknowledge()
            self._write(streak.unsent)
            self._sent(len(streak.unsent))
            # The reply left a while ago, so the next request is not a brisk one.
            self._replied_at = -math.inf
        self._settle()

    def _reply(self, reply: Reply) -> None:
        self._job, self._in_hand = None, 0
        if self._phase is Phase.WORKING:
            self._keep_alive &= not self._shared.draining
            self._send(encode_reply(reply, self._keep_alive))
            self._sent(len(reply.body))
        self._settle()

    def _sent(self, size: int) -> None:
        if self._congested:
            self._in_hand = size
            self._enter(Phase.WRITING, self._shared.limits.request_seconds)
        else:
            self._replied()

    def _replied(self) -> None:
        self._in_hand, self._replied_at = 0, monotonic()
        if self._keep_alive and not self._shared.draining:
            self._enter(Phase.IDLE, self._shared.limits.idle_seconds)
            self._advance()
        else:
            self._close()

    def _refuse(self, refusal: Refusal) -> None:
        line = journal.Line("srm", "-", self._address, result=str(refusal.status), dn=self._dn, failed=True)
        line.cause = str(refusal)
        journal.record(line)
        self._send(encode_reply(refusal.reply(), keep_alive=False))
        self._close(linger=True)

    def _fail(self, error: SSL.Error | GsiError) -> None:
        cause = describe(error) if isinstance(error, SSL.Error) else str(error)
        if refusal := self._shared.trust.refusal(self._tls.connection):
            cause = f"refused the certificate {refusal}"
        log.warning("Closed the connection from %s: %s", self._who(), cause)
        self._close(linger=True)

    def _close(self, *, linger: bool = False) -> None:
        self._abandon()
        with suppress(SSL.Error):
            self._tls.connection.shutdown()
        self.transport.write(self._tls.output())
        self.transport.unregisterProducer()
        self._enter(Phase.CLOSING, _LINGER_SECONDS if linger else self._shared.limits.request_seconds)
        if linger:
            # Closing with input unread would reset the connection, and the client would never see the reason.
            self._read_on()
            self.transport.loseWriteConnection()
        else:
            self.transport.loseConnection()

    def _abandon(self) -> None:
        self._phase = Phase.CLOSING
        if self._streak:
            self._streak.recall()
            self._streak = None
        self._reader.close()
        self._withdraw()
        if self._job is None:
            self._in_hand = 0
        self._settle()

    def _withdraw(self) -> bool:
        if self._job is None or not self._shared.pool.withdraw(self._dn, self._job):
            return False
        self._job = None
        return True

    def _enter(self, phase: Phase, seconds: float) -> None:
        now = monotonic()
        self._phase, self._deadline = phase, now + seconds
        self._shared.admission.awaiting(self, None if phase is Phase.WORKING else now)

    def _settle(self) -> None:
        if self._streak:
            return
        held = self._reader.buffered + self._in_hand
        if held != self._charged:
            self._shared.admission.charge(self._dn, held - self._charged)
            self._charged = held

    def _acknowledge(self) -> None:
        # A transport that has just been closed has no socket.
        with suppress(AttributeError):
            acknowledge(self.transport.getHandle())

    def _pause_reading(self) -> None:
        if self._reading:
            self._reading = False
            self.transport.pauseProducing()

    def _read_on(self) -> None:
        if not self._reading:
            self._reading = True
            self.transport.resumeProducing()

    def _send(self, data: bytes) -> None:
        self._write(self._tls.encrypt(data))

    def _write(self, data: bytes) -> None:
        """Straight to the socket where it has room, which saves a turn of the reactor. Twisted meets any error."""
        if data and not self._backlog:
            with suppress(OSError):
                data = data[self.transport.getHandle().send(data) :]
        if data:
            self._backlog = True
            self.transport.write(data)

    def _who(self) -> str:
        return f"{self._dn} at {self._address}" if self._dn else self._address


def _answer(handle: Callable[[Call], Reply], call: Call) -> Reply:
    try:
        return handle(call)
    except Exception:
        log.exception("Failed to answer %s at %s", call.credential.dn, call.peer)
        return fault(500, "internal error; the server's log has the cause")
