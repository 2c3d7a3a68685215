"""One data connection, which never blocks, and its authentication."""

import contextlib
import os
import select
import socket
import struct
from collections import deque
from dataclasses import dataclass

from OpenSSL import SSL

from srmgw.protocol.gridftp.arguments import Address
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.security.memory_tls import RECORD_BYTES, describe
from srmgw.protocol.security.trust import ClientTrust
from srmgw.protocol.turns import turns

_NO_DELEGATION = b"0"


@dataclass(frozen=True, slots=True)
class Security:
    """Data channel authentication: a GSI handshake, in which the end that connects is the client."""

    trust: ClientTrust
    context: SSL.Context
    subject: str
    """Whom the other end must prove to be."""
    private: bool = False
    """The data travels in TLS too. Otherwise GSI's flag byte follows the handshake, and then clear data."""


class Link:
    """Raises FtpError."""

    def __init__(self, sock: socket.socket, host: str, security: Security | None, *, dialled: bool) -> None:
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = sock
        self.host = host
        self.dialled = dialled
        self.awaits = select.POLLOUT if dialled else select.POLLIN
        """What `establish` is waiting for."""
        self.outgoing: deque[memoryview] = deque()
        self._security = security
        self._tls_ended = False
        self._tls = SSL.Connection(security.context, sock) if security else None
        if self._tls and dialled:
            self._tls.set_connect_state()
        elif self._tls:
            self._tls.set_accept_state()

    @classmethod
    def dial(cls, address: Address, security: Security | None) -> "Link":
        try:
            sock = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        except OSError as error:
            raise FtpError(425, f"no data connection can be made: {error.strerror}") from None
        link = cls(sock, address.host, security, dialled=True)
        try:
            sock.connect(address)
        except BlockingIOError:
            pass
        except OSError as error:
            sock.close()
            raise FtpError(425, f"no data connection to {address.host}: {error.strerror}") from None
        return link

    @property
    def has_buffered(self) -> bool:
        """There are bytes to take that no poll would show."""
        return self._tls is not None and (self._tls_ended or self._tls.pending() > 0)

    def establish(self) -> bool:
        """Call whenever `awaits` has happened, until it says that the link is ready."""
        if self.dialled and (number := self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)):
            raise FtpError(425, f"no data connection with {self.host}: {os.strerror(number)}")
        if self._tls is None or self._security is None:
            return True
        try:
            self._authenticate(self._tls, self._security)
        except (SSL.WantReadError, SSL.WantWriteError) as wanted:
            self.awaits = select.POLLIN if isinstance(wanted, SSL.WantReadError) else select.POLLOUT
            return False
        except SSL.Error as error:
            cause = self._security.trust.refusal(self._tls) or describe(error)
            raise FtpError(425, f"the data connection with {self.host} failed authentication: {cause}") from None
        if not self._security.private:
            self._tls = None
        return True

    def receive(self, most: int) -> bytes | None:
        """None if nothing has come, and empty at the end."""
        try:
            if self._tls is None:
                return self.socket.recv(most)
            with turns.to_decrypt(most):
                return self._decrypt(self._tls, most)
        except BlockingIOError:
            return None
        except (OSError, SSL.Error) as error:
            raise self._broken(error) from None

    def flush(self) -> int:
        """Send as much of `outgoing` as there is room for, and say how much that was."""
        try:
            if self._tls is None:
                sent = self.socket.sendmsg(self.outgoing)
            else:
                with turns.to_encrypt(len(self.outgoing[0])):
                    sent = self._tls.send(self.outgoing[0])
        except (BlockingIOError, SSL.WantWriteError):
            return 0
        except (OSError, SSL.Error) as error:
            raise self._broken(error) from None
        rest = sent
        while self.outgoing and rest >= len(self.outgoing[0]):
            rest -= len(self.outgoing.popleft())
        if rest:
            self.outgoing[0] = self.outgoing[0][rest:]
        return sent

    def close(self, *, broken: bool = False) -> None:
        """A `broken` one is reset, since in stream mode an orderly close says that the file is whole."""
        if broken:
            with contextlib.suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def _authenticate(self, tls: SSL.Connection, security: Security) -> None:
        tls.do_handshake()
        peer = security.trust.peer(tls)
        if peer is None or peer.dn != security.subject:
            found = peer.dn if peer else "nobody"
            raise FtpError(425, f"the data connection with {self.host} is from {found}, not {security.subject}")
        if security.private:
            return
        if self.dialled:
            tls.send(_NO_DELEGATION)
        elif tls.recv(1) != _NO_DELEGATION:
            raise FtpError(425, f"the data connection with {self.host} does not speak GSI")

    def _decrypt(self, tls: SSL.Connection, most: int) -> bytes | None:
        records: list[bytes] = []
        try:
            while most and not self._tls_ended:
                records.append(tls.recv(min(most, RECORD_BYTES)))
                most -= len(records[-1])
        except SSL.WantReadError:
            return b"".join(records) or None
        except SSL.Error as error:
            # Globus closes with no alert. OpenSSL reports that once, and fails obscurely if asked again.
            if not isinstance(error, SSL.ZeroReturnError) and "unexpected eof" not in str(error).lower():
                raise
            self._tls_ended = True
        return b"".join(records)

    def _broken(self, error: OSError | SSL.Error) -> FtpError:
        cause = describe(error) if isinstance(error, SSL.Error) else error.strerror
        return FtpError(426, f"the data connection with {self.host} broke: {cause}")
