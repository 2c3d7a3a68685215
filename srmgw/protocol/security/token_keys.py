"""The public keys of a token issuer: from a local file, or found by OpenID discovery and cached."""

import http.client
import json
import logging
import ssl
import threading
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import jwt
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from srmgw.core.errors import Reason, Refusal

log = logging.getLogger(__name__)

PublicKey: TypeAlias = RSAPublicKey | EllipticCurvePublicKey
KeySet: TypeAlias = dict[str | None, PublicKey]
"""By `kid`. A key under None has no name, and serves for any."""

_FETCH_SECONDS = 10
_MAX_DOCUMENT = 1 << 20
_MIN_RSA_BITS = 2048


class KeyCache:
    """Loads again after `fresh` seconds, or for an unknown key, but never twice within `pause` seconds.

    While loading fails, the last keys serve until they are `usable` seconds old.
    """

    def __init__(
        self,
        issuer: str,
        load: Callable[[], KeySet],
        *,
        fresh: float,
        pause: float,
        usable: float,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._issuer, self._load, self._clock = issuer, load, clock
        self._fresh, self._pause, self._usable = fresh, pause, usable
        self._keys: KeySet = {}
        self._loaded_at = self._tried_at = float("-inf")
        self._lock = threading.Lock()

    def find(self, kid: str | None) -> PublicKey | None:
        known = self._known(kid)
        # Only a caller with no key to go on waits for another's load.
        if (known is None or self._clock() - self._loaded_at > self._fresh) and self._lock.acquire(known is None):
            try:
                self._reload()
            finally:
                self._lock.release()
        if self._clock() - self._loaded_at > self._usable:
            raise Refusal(Reason.UNAVAILABLE, f"the gateway cannot get the keys of {self._issuer}")
        return self._known(kid)

    def _known(self, kid: str | None) -> PublicKey | None:
        keys = self._keys
        if self._clock() - self._loaded_at > self._usable:
            return None
        if kid is None and len(keys) == 1:
            return next(iter(keys.values()))
        return keys.get(kid) or keys.get(None)

    def _reload(self) -> None:
        if self._clock() - self._tried_at < self._pause:
            return
        try:
            self._keys = self._load()
            self._loaded_at = self._clock()
        except ValueError as error:
            log.warning("no new keys for the token issuer %s: %s", self._issuer, error)
        self._tried_at = self._clock()


def read_keys(path: Path) -> KeySet:
    """A JSON Web Key Set, or one public key in PEM. Raises ValueError."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    try:
        if b"-----BEGIN" in content:
            return _usable_keys({None: load_pem_public_key(content)})
        return _key_set(json.loads(content))
    except ValueError:
        raise ValueError(f"{path} must hold a JSON Web Key Set or a PEM public key, RSA (2048 bits) or EC") from None


def discover_keys(issuer: str, ca_dir: Path | None) -> KeySet:
    """Trusts the system's CAs and those in `ca_dir`, and follows no redirect. Raises ValueError."""
    context = ssl.create_default_context()
    if ca_dir is not None:
        context.load_verify_locations(capath=ca_dir)
    metadata = _fetch(issuer.rstrip("/") + "/.well-known/openid-configuration", context)
    if not isinstance(metadata, dict) or str(metadata.get("issuer")).rstrip("/") != issuer.rstrip("/"):
        raise ValueError("its discovery document is that of another issuer")
    return _key_set(_fetch(str(metadata.get("jwks_uri")), context))


def _fetch(url: str, context: ssl.SSLContext) -> Any:
    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPSHandler(context=context))
    if not url.startswith("https://"):
        raise ValueError(f"{url!r} is not an https URL")
    try:
        with opener.open(url, timeout=_FETCH_SECONDS) as response:
            if response.status != 200:
                raise ValueError(f"it answered {response.status}")
            return json.loads(response.read(_MAX_DOCUMENT))
    except (OSError, ValueError, RecursionError, http.client.HTTPException) as error:
        raise ValueError(f"cannot fetch {url!r}: {error}") from None


def _key_set(document: Any) -> KeySet:
    try:
        keys = jwt.PyJWKSet(document["keys"]).keys
        return _usable_keys({key.key_id: key.key for key in keys if key.public_key_use in (None, "sig")})
    except (jwt.PyJWTError, AttributeError, KeyError, TypeError):
        raise ValueError("it is not a JSON Web Key Set") from None


def _usable_keys(keys: dict[str | None, object]) -> KeySet:
    usable: KeySet = {
        kid: key
        for kid, key in keys.items()
        if isinstance(key, EllipticCurvePublicKey) or (isinstance(key, RSAPublicKey) and key.key_size >= _MIN_RSA_BITS)
    }
    if not usable:
        raise ValueError("it has no RSA or EC public key")
    return usable
