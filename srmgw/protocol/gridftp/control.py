"""The door's end of a control connection: commands in, replies out, and the GSI exchange that protects both."""

import base64
import select
from collections import deque
from time import monotonic
from typing import NamedTuple

from OpenSSL import SSL

from srmgw.contract import Credential
from srmgw.core.paths import speakable
from srmgw.protocol.gridftp.errors import FtpError, Hangup
from srmgw.protocol.gridftp.lines import Lines, decode_token, poll, unwrap, wrap
from srmgw.protocol.security.gsi import Acceptor, GsiError, KeyPool
from srmgw.protocol.security.memory_tls import MemoryTls, describe
from srmgw.protocol.security.trust import Trust

_WRAPPED_REPLIES = {b"MIC": b"631", b"ENC": b"632", b"CONF": b"633"}
_TELNET_SIGNALS = bytes(range(0xF0, 0x100))
_LONGEST_COMMAND = 8 * 1024
_LONGEST_REPLY_LINE = 3000
_MOST_QUEUED = 256


class Command(NamedTuple):
    verb: str
    argument: str
    protected: bool


def parse_command(line: bytes, protected: bool) -> Command:
    verb, _, argument = line.lstrip(_TELNET_SIGNALS).partition(b" ")
    return Command(verb[:16].upper().decode("ascii", "replace"), argument.decode("utf-8", "surrogateescape"), protected)


def reply_lines(code: int, first: str, *more: str) -> list[bytes]:
    """Lines between the first and last start with a space, so that none can pass for the last."""
    lines = [f"{code}-{first}", *(f" {line}" for line in more), f"{code} End."] if more else [f"{code} {first}"]
    return [speakable(line[:_LONGEST_REPLY_LINE]).encode() for line in lines]


class Control:
    """For the session's thread. Raises Hangup."""

    def __init__(self, lines: Lines, trust: Trust, keys: KeyPool) -> None:
        self.delegated: bytes | None = None
        self.secure = False
        """The GSI exchange is complete."""
        self._lines = lines
        self._trust = trust
        self._keys = keys
        self._tls: MemoryTls | None = None
        self._acceptor: Acceptor | None = None
        self._queued: deque[Command] = deque()
        self._wrapped_code: bytes | None = None

    def fileno(self) -> int:
        return self._lines.socket.fileno()

    def next_command(self, seconds: float, stopping: int) -> Command | None:
        """None if none comes in time, or the descriptor `stopping` becomes readable."""
        deadline = monotonic() + seconds
        while not self._queued:
            left = deadline - monotonic()
            if left <= 0 or poll({self.fileno(): select.POLLIN, stopping: select.POLLIN}, left) != [self.fileno()]:
                return None
            self._read()
        return self._queued.popleft()

    def check_wanted(self, readable: bool) -> None:
        """During a transfer: raise if the client has given it up. Other commands wait their turn."""
        if readable:
            self._read()
        if any(command.verb == "ABOR" and command.protected for command in self._queued):
            raise FtpError(426, "The operation was aborted by the client")

    def linger(self, seconds: float) -> None:
        """`check_wanted`, with a moment for the news to arrive."""
        self.check_wanted(bool(poll({self.fileno(): select.POLLIN}, seconds)))

    def reply(self, code: int, first: str, *more: str) -> None:
        lines = reply_lines(code, first, *more)
        if self._wrapped_code and self._tls:
            marks = [b"-"] * (len(lines) - 1) + [b" "]
            lines = [self._wrapped_code + mark + wrap(self._tls, line) for mark, line in zip(marks, lines, strict=True)]
        self._lines.send(b"\r\n".join(lines) + b"\r\n")

    def credential(self) -> Credential | None:
        """None once the client's certificate has expired or been revoked."""
        return self._trust.peer(self._tls.connection) if self._tls else None

    def begin_security(self, mechanism: str) -> None:
        if self._tls is not None:
            raise FtpError(534, "AUTH was already given")
        if mechanism.strip().upper() != "GSSAPI":
            raise FtpError(504, "the only mechanism is GSSAPI")
        self._tls = MemoryTls(self._trust.gsi_context())
        self.reply(334, "Using authentication type GSSAPI; ADAT must follow.")

    def continue_security(self, token: str) -> None:
        tls = self._tls
        if tls is None or self.secure:
            raise FtpError(503, "ADAT follows AUTH, until the exchange is complete")
        try:
            answer = self._exchange(tls, decode_token(token.encode("ascii", "replace")))
        except SSL.Error as error:
            cause = self._trust.refusal(tls.connection) or describe(error)
            raise Hangup(f"Login incorrect: {cause}", 530) from None
        except GsiError as error:
            raise Hangup(f"Login incorrect: {error}", 530) from None
        if self._acceptor and self._acceptor.done:
            self.secure, self.delegated = True, self._acceptor.delegated
            self.reply(235, "GSSAPI authentication succeeded.")
        else:
            # Not through `reply`, which would cut it short.
            self._lines.send(b"335 ADAT=" + base64.b64encode(answer) + b"\r\n")

    def _exchange(self, tls: MemoryTls, token: bytes) -> bytes:
        records = tls.decrypt(token)
        answer = tls.output()
        for record in records:
            if self._acceptor is None:
                self._acceptor = Acceptor(tls.connection.get_verified_chain(as_cryptography=True) or ())
            self._acceptor.receive(record)
            if self._acceptor.needs_key:
                answer += tls.encrypt(self._acceptor.request(self._keys.take()))
        return answer

    def _read(self) -> None:
        if len(self._queued) > _MOST_QUEUED:
            raise Hangup(f"more than {_MOST_QUEUED} commands are waiting", 421)
        for line in self._lines.receive():
            verb, _, token = line.lstrip(_TELNET_SIGNALS).partition(b" ")
            if self.secure and self._tls and (code := _WRAPPED_REPLIES.get(verb.upper())):
                inner = unwrap(self._tls, token)
                self._wrapped_code = code
                if any(len(one) > _LONGEST_COMMAND for one in inner):
                    raise Hangup(f"a command is longer than {_LONGEST_COMMAND} bytes", 500)
                self._queued += (parse_command(one, True) for one in inner)
            elif line:
                self._queued.append(parse_command(line, False))
