"""Finds the user's proxy, token and trusted CAs where grid tools keep them."""

import os
import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from srmgw.client.network import Network
from srmgw.contract import PermissionDenied
from srmgw.protocol.guard import Guard
from srmgw.protocol.security.certificates import Identity
from srmgw.protocol.security.trust import ClientTrust, TrustError
from srmgw.remote import FarAccess

PathLike = str | os.PathLike[str]


class CredentialError(PermissionDenied):
    """A file on this machine is missing or unusable."""


@dataclass(frozen=True, slots=True)
class Credentials:
    network: Network
    proxy: bytes | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)

    @classmethod
    def find(
        cls,
        proxy: PathLike | None = None,
        ca_dir: PathLike | None = None,
        token: str | None = None,
        timeout: float = 300,
    ) -> Self:
        """What is not given comes from the environment. Raises CredentialError."""
        network = Network(_find_trust(ca_dir), Guard.open(), timeout)
        token = token or _named_token()
        pem = _find_proxy(proxy, optional=token is not None)
        return cls(network, pem, token or (None if pem else _lying_token()))

    @property
    def access(self) -> FarAccess:
        return FarAccess(proxy=self.proxy, token=self.token)


def _find_trust(given: PathLike | None) -> ClientTrust:
    usual = ("~/.globus/certificates", "/etc/grid-security/certificates", ssl.get_default_verify_paths().capath)
    present = (path for path in usual if path and os.path.isdir(os.path.expanduser(path)))
    directory = given or os.environ.get("X509_CERT_DIR") or next(present, None)
    if directory is None:
        raise CredentialError("no CA certificates were found; set X509_CERT_DIR to a directory of them")
    try:
        return ClientTrust(Path(directory).expanduser())
    except TrustError as error:
        raise CredentialError(f"{error.message}; set X509_CERT_DIR to a directory of CA certificates") from None


def _find_proxy(given: PathLike | None, *, optional: bool) -> bytes | None:
    usual, certificate = Path(f"/tmp/x509up_u{os.getuid()}"), os.environ.get("X509_USER_CERT")
    if named := given or os.environ.get("X509_USER_PROXY"):
        return _load(named, named)
    if certificate and not _is_own(usual):
        return _load(certificate, os.environ.get("X509_USER_KEY") or certificate)
    try:
        return _load(usual, usual) if _is_own(usual) else None
    except CredentialError:
        # An old proxy that is lying around must not stop someone who has a token.
        if optional:
            return None
        raise


def _load(certificate: PathLike, key: PathLike) -> bytes:
    try:
        identity = Identity.from_pem(_read(certificate), _read(key))
    except ValueError as error:
        raise CredentialError(f"{key} cannot be used: {error}; make a proxy with voms-proxy-init") from None
    if identity.expires < datetime.now(UTC):
        raise CredentialError(f"{certificate} expired at {identity.expires:%Y-%m-%d %H:%M} UTC; make a new proxy")
    return identity.pem()


def _named_token() -> str | None:
    if token := os.environ.get("BEARER_TOKEN", "").strip():
        return token
    return _token_in(path) if (path := os.environ.get("BEARER_TOKEN_FILE")) else None


def _lying_token() -> str | None:
    paths = (Path(place, f"bt_u{os.getuid()}") for place in (os.environ.get("XDG_RUNTIME_DIR"), "/tmp") if place)
    return next((_token_in(path) for path in paths if _is_own(path)), None)


def _token_in(path: PathLike) -> str | None:
    return _read(path).decode("latin-1").strip() or None


def _is_own(path: Path) -> bool:
    """Anyone can put a file in /tmp."""
    try:
        return path.stat().st_uid == os.getuid()
    except OSError:
        return False


def _read(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise CredentialError(f"cannot read {path}: {error.strerror}") from None
