"""A hashed CA directory: whom it trusts, what they have revoked, and which names they may sign.

OpenSSL builds and verifies chains. Revocation is checked here, against lists that are verified once, when they are
read, so a large CRL costs a handshake nothing and an open connection can be checked again.
"""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.utils import CryptographyDeprecationWarning
from OpenSSL import crypto

from srmgw.protocol.security.certificates import INHERIT_ALL, LIMITED, NEVER, UNREADABLE, dn_of, proxy_policy
from srmgw.protocol.security.signing_policy import Policy, parse_signing_policy
from srmgw.protocol.security.verdicts import Verdicts, fingerprint
from srmgw.protocol.security.watched import WatchedFiles

CERTIFICATE_WARNING = timedelta(days=30)
CRL_WARNING = timedelta(days=1)

_FILE_NAME = re.compile(r"[0-9a-f]{8}\.(?:(?P<ca>\d+)|(?P<crl>r\d+)|(?P<policy>signing_policy))")
_UNTRUSTED = "its issuer {issuer} is not a trusted CA"
_VERIFY_ERRORS = {
    2: _UNTRUSTED,
    7: "its signature is wrong",
    9: "it is not valid until {start}",
    10: "it expired at {end}",
    18: "it is self-signed, and not a trusted CA",
    19: "it is not a trusted CA",
    20: _UNTRUSTED,
    21: _UNTRUSTED,
    22: "the chain is too long",
    26: "it was not issued for this use",
    32: "it may not sign certificates (only RFC 3820 proxies are accepted)",
    34: "it has an unknown critical extension",
    38: "it allows fewer proxies than were made from it",
    66: "its key is too short",
    67: "its key is too short",
    68: "its signature uses a weak digest",
    72: "its subject is not that of its issuer with one more CN",
    79: "it is not a CA (only RFC 3820 proxies are accepted)",
}

# Some long-lived roots have the serial number 0.
warnings.filterwarnings("ignore", "Parsed a serial number which wasn't positive", CryptographyDeprecationWarning)


class CertificateRefused(Exception):
    """Says which certificate, and why."""


def parsed(chain: Iterable[crypto.X509]) -> list[x509.Certificate]:
    try:
        return [certificate.to_cryptography() for certificate in chain]
    except (crypto.Error, *UNREADABLE):
        raise CertificateRefused("a certificate is damaged") from None


def when(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"


def refused(certificate: x509.Certificate, reason: str) -> CertificateRefused:
    return CertificateRefused(f"{dn_of(certificate.subject)} (serial {certificate.serial_number:X}): {reason}")


def refused_by_openssl(certificate: x509.Certificate, code: int) -> CertificateRefused:
    reason = _VERIFY_ERRORS.get(code, f"OpenSSL's verification error {code}")
    start, end = when(certificate.not_valid_before_utc), when(certificate.not_valid_after_utc)
    return refused(certificate, reason.format(issuer=dn_of(certificate.issuer), start=start, end=end))


def expiry_warning(what: str, end: datetime, notice: timedelta) -> Iterator[str]:
    now = datetime.now(UTC)
    if end - now < notice:
        yield f"{what} {'expired' if end < now else 'expires'} at {when(end)}"


@dataclass(frozen=True, slots=True)
class _Crl:
    signed: x509.CertificateRevocationList
    issuer: str
    serials: frozenset[int]
    next_update: datetime


@dataclass(frozen=True, slots=True)
class _Authority:
    certificate: x509.Certificate
    native: crypto.X509
    dn: str


class Authorities:
    """The directory at one moment. A CA may have no CRL; with only an expired or unusable one, it is refused."""

    def __init__(
        self, cas: dict[Path, _Authority], crls: Iterable[_Crl], unusable_crls: set[str], policies: Iterable[Policy]
    ) -> None:
        self._cas = {ca.certificate: ca for ca in cas.values()}
        self._unusable = {ca.dn.lower() for path, ca in cas.items() if path.stem in unusable_crls}
        self._policy = {issuer: subjects for policy in policies for issuer, subjects in policy.items()}
        self._crls: dict[str, list[_Crl]] = {}
        for crl in crls:
            self._crls.setdefault(crl.issuer.lower(), []).append(crl)
        self._passed: Verdicts[bool] = Verdicts()
        self._store = self.fill(crypto.X509Store())

    def fill(self, store: crypto.X509Store) -> crypto.X509Store:
        store.set_flags(crypto.X509StoreFlags.ALLOW_PROXY_CERTS)
        for ca in self._cas.values():
            store.add_cert(ca.native)
        return store

    def build_chain(self, presented: Sequence[x509.Certificate]) -> list[crypto.X509]:
        """The signed path from the first certificate to a root, which has yet to pass `check_chain`."""
        try:
            first, *others = map(crypto.X509.from_cryptography, presented)
            try:
                return crypto.X509StoreContext(self._store, first, others).get_verified_chain()
            except crypto.X509StoreContextError as error:
                _clear_openssl_errors()
                raise refused_by_openssl(error.certificate.to_cryptography(), error.errors[0]) from None
        except (crypto.Error, *UNREADABLE):
            raise CertificateRefused("a certificate is damaged") from None

    def check_chain(self, chain: Sequence[x509.Certificate]) -> datetime:
        """Check that a path which was once verified still holds, and return until when."""
        if chain[-1] not in self._cas:
            raise refused(chain[-1], "it is not a trusted CA")
        return min(map(self.check, chain))

    def check_presented(self, native: crypto.X509) -> None:
        """`check`, for a handshake."""
        if not self._passed.get(key := fingerprint(native)):
            self._passed.put(key, True, self.check(native.to_cryptography()))

    def check(self, certificate: x509.Certificate) -> datetime:
        """All that one certificate of a signed path must satisfy. Returns until when it does."""
        try:
            return self._check(certificate)
        except UNREADABLE as error:
            raise CertificateRefused(f"a certificate is damaged: {error!r}") from None

    def _check(self, certificate: x509.Certificate) -> datetime:
        now, end = datetime.now(UTC), certificate.not_valid_after_utc
        if end < now:
            raise refused(certificate, f"it expired at {when(end)}")
        if policy := proxy_policy(certificate):
            if policy not in (INHERIT_ALL, LIMITED):
                raise refused(certificate, f"its proxy policy {policy} does not pass on its issuer's rights")
            return end
        known = self._cas.get(certificate)
        if known and certificate.issuer == certificate.subject:
            return end
        issuer = dn_of(certificate.issuer)
        subjects = self._policy.get(issuer.lower())
        if subjects and not known and not subjects.fullmatch(dn_of(certificate.subject)):
            raise refused(certificate, f"the signing policy of {issuer} does not cover this name")
        crls = self._crls.get(issuer.lower(), [])
        if not crls and issuer.lower() in self._unusable:
            raise refused(certificate, f"the CRL of {issuer} is unusable")
        if any(certificate.serial_number in crl.serials for crl in crls):
            raise refused(certificate, f"it was revoked by {issuer}")
        next_update = max((crl.next_update for crl in crls), default=NEVER)
        if next_update < now:
            raise refused(certificate, f"the CRL of {issuer} expired at {when(next_update)}; fetch a new one")
        return min(end, next_update)

    def warnings(self) -> Iterator[str]:
        for ca in self._cas.values():
            yield from expiry_warning(f"the CA {ca.dn}", ca.certificate.not_valid_after_utc, CERTIFICATE_WARNING)
            if crls := self._crls.get(ca.dn.lower()):
                yield from expiry_warning(f"the CRL of {ca.dn}", max(crl.next_update for crl in crls), CRL_WARNING)
        if bare := sorted(ca.dn for ca in self._cas.values() if ca.dn.lower() not in self._crls):
            others = f" and {len(bare) - 1} other CAs" if len(bare) > 1 else ""
            yield f"there is no CRL for {bare[0]}{others}, so revoked certificates cannot be told from good ones"


class CaDirectory:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._cas = WatchedFiles(_parse_authority)
        self._crls = WatchedFiles(_parse_crl)
        self._policies = WatchedFiles(parse_signing_policy)

    def read_if_changed(self) -> Authorities | None:
        """Raises OSError or ValueError if the directory as a whole is unusable."""
        paths: dict[str | None, list[Path]] = {"ca": [], "crl": [], "policy": []}
        for name in os.listdir(self._path):
            if match := _FILE_NAME.fullmatch(name):
                paths[match.lastgroup].append(self._path / name)
        if not paths["ca"]:
            raise ValueError("it holds no CA certificate named HASH.0; `openssl rehash` makes such names")
        changes = [
            self._cas.update(paths["ca"]),
            self._crls.update(paths["crl"], self._check_signature),
            self._policies.update(paths["policy"]),
        ]
        if not self._cas.contents:
            raise ValueError(f"none of its CA certificates can be read: {self.problems()[0]}")
        if not any(changes):
            return None
        unusable = {path.stem for path in self._crls.problems}
        return Authorities(self._cas.contents, self._crls.contents.values(), unusable, self._policies.contents.values())

    def problems(self) -> list[str]:
        return [*self._cas.problems.values(), *self._crls.problems.values(), *self._policies.problems.values()]

    def _check_signature(self, crl: _Crl) -> None:
        cas = [ca for ca in self._cas.contents.values() if ca.dn.lower() == crl.issuer.lower()]
        keys: list[Any] = [ca.certificate.public_key() for ca in cas]
        if keys and not any(map(crl.signed.is_signature_valid, keys)):
            raise ValueError(f"it was not signed by {crl.issuer}")


def _clear_openssl_errors() -> None:
    """A failed verification leaves its errors queued, where OpenSSL 3 blames this thread's next TLS read.

    pyOpenSSL empties the queue only by raising it.
    """
    with suppress(crypto.Error):
        crypto.load_certificate(crypto.FILETYPE_ASN1, b"\0")


def _parse_authority(content: bytes) -> _Authority:
    try:
        certificate = x509.load_pem_x509_certificate(content)
        return _Authority(certificate, crypto.X509.from_cryptography(certificate), dn_of(certificate.subject))
    except (crypto.Error, *UNREADABLE) as error:
        raise ValueError("it is no readable PEM certificate") from error


def _parse_crl(content: bytes) -> _Crl:
    try:
        crl = (x509.load_pem_x509_crl if b"-----BEGIN" in content else x509.load_der_x509_crl)(content)
        serials = frozenset(entry.serial_number for entry in crl)
        return _Crl(crl, dn_of(crl.issuer), serials, crl.next_update_utc or NEVER)
    except UNREADABLE as error:
        raise ValueError("it is no readable CRL") from error
