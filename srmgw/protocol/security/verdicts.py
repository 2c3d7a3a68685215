"""Remembers what was found out about certificates, since clients bring the same ones again and again."""

import hashlib
import threading
from datetime import UTC, datetime
from typing import Generic, TypeVar

from OpenSSL import crypto

T = TypeVar("T")


def fingerprint(*certificates: crypto.X509) -> bytes:
    der = b"".join(crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate) for certificate in certificates)
    return hashlib.sha256(der).digest()


class Verdicts(Generic[T]):
    """By fingerprint, each until its own time. When full, it forgets the oldest."""

    def __init__(self, size: int = 8192) -> None:
        self._size = size
        self._entries: dict[bytes, tuple[T, datetime]] = {}
        self._lock = threading.Lock()

    def get(self, key: bytes) -> T | None:
        entry = self._entries.get(key)
        return entry[0] if entry and datetime.now(UTC) < entry[1] else None

    def put(self, key: bytes, verdict: T, until: datetime) -> T:
        with self._lock:
            self._entries[key] = verdict, until
            if len(self._entries) > self._size:
                del self._entries[next(iter(self._entries))]
        return verdict
