"""What GSI adds after the TLS handshake, for both ends and with no I/O: a flag byte, and perhaps a delegation.

client                        server
  "0"  ------------------------>          no delegation
  "D"  ------------------------>
       <------------------------  a certificate request, in DER
  the signed proxy, in DER ---->
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from srmgw.protocol.security.certificates import (
    INHERIT_ALL,
    LIMITED,
    UNREADABLE,
    Identity,
    PrivateKey,
    new_key,
    proxy_policy,
)

MAX_TOKEN_BYTES = 64 * 1024

_SEQUENCE = 0x30
# Signers ignore the subject of a request, but some refuse an empty one.
_REQUEST_SUBJECT = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "proxy")])


class GsiError(Exception):
    pass


class KeyPool:
    """Keys for delegation, made ahead by a thread that runs only while some are missing. Each is used once."""

    def __init__(self, size: int = 4, make: Callable[[], PrivateKey] = new_key) -> None:
        self._size = size
        self._make = make
        self._ready: deque[PrivateKey] = deque()
        self._filling = threading.Lock()
        self._refill()

    def take_ready(self) -> PrivateKey | None:
        try:
            return self._ready.popleft()
        except IndexError:
            return None
        finally:
            self._refill()

    def take(self) -> PrivateKey:
        """Slow when none is ready, so not for the reactor."""
        return self.take_ready() or self._make()

    def close(self) -> None:
        self._size = 0
        with self._filling:
            self._ready.clear()

    def _refill(self) -> None:
        if self._size and self._filling.acquire(blocking=False):
            threading.Thread(target=self._fill, name="delegation-keys").start()

    def _fill(self) -> None:
        try:
            while len(self._ready) < self._size and threading.main_thread().is_alive():
                self._ready.append(self._make())
        finally:
            self._filling.release()


class Acceptor:
    """The server's side. Feed it with `receive`; when it `needs_key`, send what `request` returns; stop at `done`.

    `chain` is the client's verified chain. A first byte that is no flag belongs to a plain TLS client's request.
    """

    def __init__(self, chain: Sequence[x509.Certificate]) -> None:
        self.delegated: bytes | None = None
        """A proxy file: certificate, key and chain."""
        self.rest = b""
        """Once done, the bytes that belong to the protocol above."""
        self._chain = chain
        self._state: Literal["flag", "key", "proxy", "done"] = "flag"
        self._key: PrivateKey | None = None

    @property
    def needs_key(self) -> bool:
        return self._state == "key"

    @property
    def done(self) -> bool:
        return self._state == "done"

    def receive(self, data: bytes) -> None:
        self.rest += data
        if self._state == "flag" and self.rest:
            # A client that delegates waits for the request, so a D with more behind it starts a DELETE.
            self._state = "key" if self.rest == b"D" else "done"
            self.rest = b"" if self.needs_key else self.rest.removeprefix(b"0")
        elif self._state == "key" and self.rest:
            raise GsiError("the client sent data before it had the request for its delegation")
        elif self._state == "proxy" and (size := _der_size(self.rest, "the delegated proxy")):
            self.delegated = self._accept(self.rest[:size])
            self._state, self.rest = "done", self.rest[size:]

    def request(self, key: PrivateKey) -> bytes:
        self._key, self._state = key, "proxy"
        request = x509.CertificateSigningRequestBuilder().subject_name(_REQUEST_SUBJECT).sign(key, hashes.SHA256())
        return request.public_bytes(Encoding.DER)

    def _accept(self, der: bytes) -> bytes:
        assert self._key is not None
        try:
            proxy = x509.load_der_x509_certificate(der)
            _check_delegated(proxy, self._key, self._chain[0])
        except UNREADABLE as error:
            raise GsiError(f"the delegated proxy is malformed: {error!r}") from None
        below_root = [certificate for certificate in self._chain if certificate.subject != certificate.issuer]
        return Identity(self._key, (proxy, *below_root)).pem()


class Initiator:
    """The client's side. Send what `start` returns, and until `done`, what `receive` makes of the server's bytes."""

    def __init__(
        self,
        proxy: bytes | None = None,
        delegate: bool = False,
        *,
        lifetime: timedelta = timedelta(hours=12),
        limited: bool = False,
    ) -> None:
        if delegate and proxy is None:
            raise GsiError("there is no credential to delegate")
        self.done = not delegate
        self._identity = Identity.from_pem(proxy) if delegate and proxy is not None else None
        self._lifetime = lifetime
        self._policy = LIMITED if limited else INHERIT_ALL
        self._received = b""

    def start(self) -> bytes:
        return b"D" if self._identity else b"0"

    def receive(self, data: bytes) -> bytes:
        if self.done or self._identity is None:
            raise GsiError("the server sent a request for a delegation that was not offered")
        self._received += data
        if not (size := _der_size(self._received, "the server's certificate request")):
            return b""
        try:
            key = x509.load_der_x509_csr(self._received[:size]).public_key()
            proxy = self._identity.sign_proxy(key, self._lifetime, policy=self._policy)
        except UNREADABLE as error:
            raise GsiError(f"the server's certificate request is malformed: {error!r}") from None
        self.done = True
        return proxy.public_bytes(Encoding.DER)


def _check_delegated(proxy: x509.Certificate, key: PrivateKey, signer: x509.Certificate) -> None:
    if proxy.public_key() != key.public_key():
        raise GsiError("the delegated proxy is not for the key that was offered")
    try:
        proxy.verify_directly_issued_by(signer)
    except (InvalidSignature, ValueError):
        raise GsiError("the delegated proxy was not signed by the client's certificate") from None
    if proxy_policy(proxy) not in (INHERIT_ALL, LIMITED):
        raise GsiError("the delegated certificate is no RFC 3820 proxy with the client's rights")
    *owner, last = proxy.subject.rdns
    if owner != signer.subject.rdns or [part.oid for part in last] != [NameOID.COMMON_NAME]:
        raise GsiError("the subject of the delegated proxy is not the client's with one more CN")
    if proxy.not_valid_after_utc < datetime.now(UTC):
        raise GsiError("the delegated proxy has expired")


def _der_size(data: bytes, what: str) -> int | None:
    """The size of the sequence that `data` starts with, once all of it is there."""
    if len(data) < 2:
        return None
    if data[0] != _SEQUENCE or not 0x81 <= data[1] <= 0x84:
        raise GsiError(f"{what} is not in DER")
    header = 2 + data[1] - 0x80
    size = header + int.from_bytes(data[2:header])
    if size > MAX_TOKEN_BYTES:
        raise GsiError(f"{what} is larger than {MAX_TOKEN_BYTES} bytes")
    return size if len(data) >= size else None
