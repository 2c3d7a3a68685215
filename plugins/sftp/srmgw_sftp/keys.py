"""The account's private key, and the server's public ones."""

import base64
import functools
import hashlib
import hmac
import re
from pathlib import Path
from typing import Any

from paramiko import PKey
from pydantic import SecretStr


def load_private_key(path: Path, passphrase: SecretStr | None) -> PKey:
    """The key that the file holds now. Raises ValueError."""
    try:
        return _unlock(path, path.stat().st_mtime_ns, passphrase)
    except OSError as error:
        raise ValueError(f"key_file cannot be read: {error.strerror}") from None
    except Exception:
        # The libraries raise many kinds, and their text may quote the file.
        raise ValueError("key_file is no Ed25519, ECDSA or RSA private key, or key_passphrase does not fit") from None


@functools.lru_cache(maxsize=32)
def _unlock(path: Path, _version: int, passphrase: SecretStr | None) -> PKey:
    # Declared as text, but handed to cryptography, which takes bytes.
    unlocking: Any = passphrase.get_secret_value().encode() if passphrase else None
    return PKey.from_path(path, unlocking)


def trusted_keys(known_hosts: str, host: str, port: int) -> dict[bytes, str]:
    """The keys that this known_hosts text gives a server, each with its type.

    paramiko's own reader knows neither patterns nor @revoked.
    """
    name = (host if port == 22 else f"[{host}]:{port}").lower()
    trusted, revoked = {}, set()
    for line in known_hosts.splitlines():
        words = line.split()
        marker = words.pop(0) if words and words[0][0] in "@#" else ""
        if len(words) >= 3 and (key := _decode(words[2])):
            if marker == "@revoked":
                revoked.add(key)
            elif not marker and _matches(words[0], name):
                trusted[key] = words[1]
    return {key: kind for key, kind in trusted.items() if key not in revoked}


def fingerprint(key: bytes) -> str:
    return "SHA256:" + base64.b64encode(hashlib.sha256(key).digest()).decode().rstrip("=")


def _decode(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        return b""


def _matches(patterns: str, name: str) -> bool:
    if patterns.startswith("|1|"):
        salt, _, digest = patterns[3:].partition("|")
        return hmac.digest(_decode(salt), name.encode(), "sha1") == _decode(digest)
    fitting = [pattern for pattern in patterns.lower().split(",") if _fits(pattern.removeprefix("!"), name)]
    return bool(fitting) and not any(pattern.startswith("!") for pattern in fitting)


def _fits(pattern: str, name: str) -> bool:
    return re.fullmatch(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), name) is not None
