"""Outgoing connections: guarded, verified, and never waited on without a limit."""

import ipaddress
import os
import select
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeVar

from OpenSSL import SSL

from srmgw.contract import PermissionDenied, StorageError, Unavailable
from srmgw.protocol.guard import Guard
from srmgw.protocol.security.trust import ClientTrust

T = TypeVar("T")

CHUNK_BYTES = 1 << 20
_CONNECT_SECONDS = 20
_GLANCE_MS = 250


@dataclass(frozen=True, slots=True)
class Network:
    trust: ClientTrust
    guard: Guard = field(default_factory=Guard)
    timeout: float = 300
    """Seconds that a far end may stay silent."""
    system_cas: bool = True
    """Whether an HTTPS server may also have its certificate from a CA that the operating system trusts."""

    def connect(self, host: str, port: int, checkpoint: Callable[[], None] = lambda: None) -> "Link":
        checkpoint()
        connection = self.guard.connect(host, port, min(self.timeout, _CONNECT_SECONDS))
        return Link(connection, f"[{host}]:{port}" if ":" in host else f"{host}:{port}", self.timeout, checkpoint)

    def secure(self, link: "Link", host: str, proxy: bytes | None, *, gsi: bool = False) -> None:
        """Start TLS, and verify that the far end is `host`. Closes the link if that fails."""
        system_cas = self.system_cas and not gsi
        try:
            context = self.trust.client_context(
                host, proxy, gsi=gsi, system_cas=system_cas and not _hashed_system_cas()
            )
            if system_cas and _hashed_system_cas():
                context.load_verify_locations(None, _hashed_system_cas())
            link.start_tls(context, self.trust, host)
        except ValueError as error:
            raise PermissionDenied(f"the proxy cannot be used: {error}") from None
        finally:
            if link.tls is None:
                link.close()


class Link:
    """One connection, plain or TLS. Raises Unavailable when it breaks or stays silent."""

    def __init__(
        self, connection: socket.socket, name: str, timeout: float, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.name = name
        self.timeout = timeout
        self.tls: SSL.Connection | None = None
        self._checkpoint = checkpoint

    def start_tls(self, context: SSL.Context, trust: ClientTrust, host: str | None) -> None:
        tls = SSL.Connection(context, self.socket)
        tls.set_connect_state()
        if host and not _is_address(host):
            tls.set_tlsext_host_name(host.encode("idna"))
        try:
            self._persist(tls.do_handshake, select.POLLIN)
        except StorageError:
            if why := trust.refusal(tls):
                raise PermissionDenied(f"{self.name} is not trusted: refused the certificate {why}") from None
            raise
        self.tls = tls

    def send(self, data: bytes) -> None:
        stream, rest = self.tls or self.socket, memoryview(data)
        while rest:
            rest = rest[self._persist(lambda: stream.send(rest), select.POLLOUT) :]  # noqa: B023

    def receive(self, limit: int = 65536) -> bytes:
        """At least one byte, or none at the end of the stream."""
        return self._persist(lambda: self._read(limit), select.POLLIN)

    def receive_chunk(self, limit: int = CHUNK_BYTES) -> bytes:
        """As `receive`, with whatever else has already arrived: TLS hands over one small record at a time."""
        parts = [self.receive(limit)]
        left = limit - len(parts[0])
        with suppress(SSL.Error, OSError):
            while left and parts[-1] and self.tls:
                parts.append(self._read(left))
                left -= len(parts[-1])
        return b"".join(parts)

    def has_spoken(self, seconds: float = 0) -> bool:
        """Whether there is something to receive, be it the end of the stream or an error."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                (self.tls or self.socket).recv(1, socket.MSG_PEEK)
            except (SSL.WantReadError, SSL.WantWriteError, BlockingIOError):
                if not self._wait(select.POLLIN, deadline):
                    return False
            except (SSL.Error, OSError):
                return True
            else:
                return True

    def close(self) -> None:
        self.socket.close()

    def _read(self, limit: int) -> bytes:
        if self.tls is None:
            return self.socket.recv(limit)
        try:
            return self.tls.recv(min(limit, 16384))
        except SSL.ZeroReturnError:
            return b""
        except SSL.Error as error:
            # Many servers close with no TLS alert. The protocols above know whether they got everything.
            if "unexpected eof" in str(error).lower():
                return b""
            raise

    def _persist(self, step: Callable[[], T], awaited: int) -> T:
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                return step()
            except BlockingIOError:
                events = awaited
            except SSL.WantReadError:
                events = select.POLLIN
            except SSL.WantWriteError:
                events = select.POLLOUT
            except (SSL.SysCallError, SSL.ZeroReturnError, OSError) as error:
                cause = getattr(error, "strerror", None) or "it was closed"
                raise Unavailable(f"the connection to {self.name} broke: {cause}") from None
            except SSL.Error as error:
                raise self._tls_failure(error) from None
            if not self._wait(events, deadline):
                raise Unavailable(f"{self.name} was silent for {self.timeout:g} seconds")

    def _wait(self, events: int, deadline: float) -> bool:
        poller = select.poll()
        poller.register(self.socket, events)
        while (left := deadline - time.monotonic()) > 0:
            self._checkpoint()
            if poller.poll(min(_GLANCE_MS, left * 1000)):
                return True
        return False

    def _tls_failure(self, error: SSL.Error) -> StorageError:
        cause = ", ".join(str(entry[-1]) for entry in error.args[0]) if error.args else "unknown"
        if "alert" in cause and any(word in cause for word in ("certificate", "unknown ca", "handshake failure")):
            return PermissionDenied(f"{self.name} refused the certificate, or wanted one: {cause}")
        kind = Unavailable if "eof" in cause else StorageError
        return kind(f"TLS with {self.name} failed: {cause}")


@cache
def _hashed_system_cas() -> str | None:
    """OpenSSL reads such a directory on demand, and a bundle whole for each connection."""
    directory = ssl.get_default_verify_paths().capath
    is_usable = directory and "SSL_CERT_FILE" not in os.environ and any(Path(directory).glob("*.0"))
    return directory if is_usable else None


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
