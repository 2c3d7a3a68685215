"""Seals delegated credentials for the store, under a key that the store alone does not give away."""

import hmac
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_NONCE_BYTES = 12


class Vault:
    def __init__(self, secret: bytes, salt: bytes) -> None:
        """`secret` is from outside the store, and `salt` from inside it."""
        self._cipher = AESGCM(hmac.digest(salt, secret, "sha256"))

    def seal(self, data: bytes, request_token: str) -> bytes:
        """The result opens for that request only."""
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, data, request_token.encode())

    def unseal(self, sealed: bytes, request_token: str) -> bytes | None:
        """None if it was sealed under another secret, or has been altered."""
        try:
            return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], request_token.encode())
        except (InvalidTag, ValueError):
            return None
