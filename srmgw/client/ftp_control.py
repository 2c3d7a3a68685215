"""Our end of a control connection to an FTP or GridFTP server."""

import base64
import re
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from OpenSSL import SSL

from srmgw import contract
from srmgw.client.network import Link
from srmgw.contract import PermissionDenied, StorageError, Unavailable
from srmgw.core.errors import Reason
from srmgw.core.paths import is_speakable, speakable
from srmgw.protocol.gridftp.errors import Hangup, reason_in
from srmgw.protocol.gridftp.lines import decode_token, unwrap, wrap
from srmgw.protocol.security.gsi import GsiError, Initiator
from srmgw.protocol.security.memory_tls import MemoryTls, describe
from srmgw.protocol.security.trust import ClientTrust

_LONGEST_REPLY = 1 << 20
_MOST_ROUNDS = 20
_FIRST_LINE = re.compile(rb"([1-6][0-9][0-9])([ -]|$)")
_BY_REASON: dict[Reason | None, type[StorageError]] = {
    Reason.NOT_FOUND: contract.NotFound,
    Reason.DENIED: PermissionDenied,
    Reason.EXISTS: contract.AlreadyExists,
    Reason.NOT_A_DIRECTORY: contract.NotADirectory,
    Reason.NOT_SUPPORTED: contract.NotSupported,
    Reason.IS_A_DIRECTORY: contract.IsADirectory,
    Reason.NO_SPACE: contract.NoSpace,
}
_BY_PHRASE: dict[str, type[StorageError]] = {
    "not empty": contract.NotEmpty,
    "not online": contract.NotOnline,
    "wrong checksum": contract.ChecksumMismatch,
}
_BY_CODE: dict[int, type[StorageError]] = {
    502: contract.NotSupported,
    504: contract.NotSupported,
    530: PermissionDenied,
    532: PermissionDenied,
    535: PermissionDenied,
    552: contract.NoSpace,
    553: contract.InvalidName,
}


class Reply(NamedTuple):
    code: int
    lines: tuple[str, ...]
    """Each without its code."""

    @property
    def text(self) -> str:
        return " ".join(line.strip() for line in self.lines if line.strip() != "End.")

    def error(self, server: str, path: str = "") -> StorageError:
        """FTP's codes say little, so the words decide, apart from those of the file's own name."""
        words = self.text.replace(path, "") if len(path) > 1 else self.text
        kind = _BY_REASON.get(reason_in(words))
        kind = kind or next((kind for phrase, kind in _BY_PHRASE.items() if phrase in words.lower()), None)
        kind = kind or _BY_CODE.get(self.code, Unavailable if self.code // 100 == 4 else StorageError)
        return kind(f"{server} answered {self.code} {speakable(self.text[:500])}")


class ReplyReader:
    """Lines in, replies out. Raises StorageError."""

    def __init__(self) -> None:
        self._code = b""
        self._lines: list[str] = []
        self._size = 0

    def add(self, line: bytes) -> Reply | None:
        if not self._code:
            if (first := _FIRST_LINE.match(line)) is None:
                raise StorageError(f"the far end does not speak FTP: it sent {line[:60]!r}")
            self._code = first[1]
        self._size += len(line) + 1
        if self._size > _LONGEST_REPLY:
            raise StorageError(f"a reply is longer than {_LONGEST_REPLY} bytes")
        numbered = line[:3] == self._code and line[3:4] in b" -"
        self._lines.append((line[4:] if numbered else line).decode("utf-8", "surrogateescape"))
        if not numbered or line[3:4] == b"-":
            return None
        reply = Reply(int(self._code), tuple(self._lines))
        self._code, self._lines, self._size = b"", [], 0
        return reply


class FtpControl:
    """Raises the contract's errors."""

    def __init__(self, link: Link, checkpoint: Callable[[], None]) -> None:
        self.link = link
        self.in_step = True
        """Every command has had its final reply, so the connection can serve another."""
        self.is_globus = False
        self._checkpoint = checkpoint
        self._tls: MemoryTls | None = None
        self._reader = ReplyReader()
        self._replies: deque[Reply] = deque()
        self._partial = b""

    def send(self, command: str) -> None:
        if not is_speakable(command):
            raise contract.InvalidName("FTP cannot carry a control character, or bytes that are not UTF-8")
        if self.is_globus and self._tls is None and not command.isascii():
            # It would drop the other characters, and act on whichever file has the name that is left.
            raise contract.InvalidName("over plain FTP this server takes ASCII names only; use gsiftp")
        self.in_step = False
        line = command.encode()
        self.link.send((b"ENC " + wrap(self._tls, line) if self._tls else line) + b"\r\n")

    def reply(self) -> Reply:
        while not self._replies:
            self._receive()
        reply = self._replies.popleft()
        self.in_step = reply.code >= 200 and reply.code != 421
        return reply

    def final_reply(self) -> Reply:
        while (reply := self.reply()).code < 200:
            self._checkpoint()
        return reply

    def ask(self, command: str) -> Reply:
        self.send(command)
        return self.final_reply()

    def demand(self, verb: str, path: str = "") -> Reply:
        return self.checked(self.ask(f"{verb} {path}" if path else verb), path)

    def checked(self, reply: Reply, path: str = "") -> Reply:
        if reply.code >= 400:
            raise reply.error(self.link.name, path)
        return reply

    def failure(self, seconds: float = 0) -> Reply | None:
        """A transfer's negative reply, if it has come or comes this soon."""
        while not any(reply.code >= 200 for reply in self._replies) and self.link.has_spoken(seconds):
            # One reply that says "begun" is enough to keep.
            while len(self._replies) > 1:
                self._replies.pop()
            self._receive()
            self._checkpoint()
        return next((reply for reply in self._replies if reply.code >= 400), None)

    def is_reusable(self) -> bool:
        return self.in_step and not self._replies and not self._partial and not self.link.has_spoken()

    def authenticate(self, trust: ClientTrust, host: str, proxy: bytes) -> None:
        """GSI, with the limited delegation that a server needs to authenticate its data connections."""
        try:
            tls = MemoryTls(trust.client_context(host, proxy, gsi=True), server=False)
            initiator = Initiator(proxy, delegate=True, limited=True)
        except ValueError as error:
            raise PermissionDenied(f"the proxy cannot be used: {error}") from None
        reply = self.demand("AUTH GSSAPI")
        try:
            for _ in range(_MOST_ROUNDS):
                reply = self.demand("ADAT " + base64.b64encode(_next_token(tls, initiator, reply)).decode())
                if reply.code < 300:
                    break
        except SSL.Error as error:
            cause = trust.refusal(tls.connection)
            raise PermissionDenied(
                f"{self.link.name} is not trusted: refused the certificate {cause}"
                if cause
                else f"GSI with {self.link.name} failed: {describe(error)}"
            ) from None
        except (GsiError, Hangup) as error:
            raise StorageError(f"GSI with {self.link.name} failed: {error}") from None
        if reply.code != 235 or not tls.established or self._replies or self._partial:
            raise PermissionDenied(f"{self.link.name} did not prove who it is")
        self._tls = tls

    def _receive(self) -> None:
        data = self.link.receive()
        if not data:
            self.in_step = False
            raise Unavailable(f"{self.link.name} closed the connection")
        *lines, self._partial = (self._partial + data).split(b"\n")
        if len(self._partial) > _LONGEST_REPLY:
            raise StorageError(f"a reply is longer than {_LONGEST_REPLY} bytes")
        for line in lines:
            self._replies += filter(None, map(self._reader.add, self._unwrapped(line.removesuffix(b"\r"))))

    def _unwrapped(self, line: bytes) -> list[bytes]:
        if self._tls is None:
            return [line]
        if line[:3] not in (b"631", b"632", b"633"):
            # Anyone on the path could have written it.
            self.in_step = False
            raise Unavailable(f"{self.link.name} sent an unprotected reply: {line[:200]!r}")
        try:
            return unwrap(self._tls, line[4:])
        except Hangup as error:
            raise Unavailable(f"{self.link.name}: {error}") from None


def _next_token(tls: MemoryTls, initiator: Initiator, reply: Reply) -> bytes:
    shaken = tls.established
    data = b"".join(tls.decrypt(decode_token(reply.text.partition("ADAT=")[2].encode("ascii", "replace"))))
    token = tls.output()
    if tls.established:
        token += tls.encrypt(initiator.receive(data) if shaken else initiator.start())
    return token
