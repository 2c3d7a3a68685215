"""The certificates that the gateway trusts and presents, kept up to date while it runs."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from weakref import WeakKeyDictionary

from cryptography import x509
from OpenSSL import SSL, crypto

from srmgw.contract import Credential
from srmgw.protocol.security.authorities import (
    CERTIFICATE_WARNING,
    Authorities,
    CaDirectory,
    CertificateRefused,
    expiry_warning,
    parsed,
    when,
)
from srmgw.protocol.security.certificates import CLOCK_SKEW, UNREADABLE, Identity, dn_of, end_entity
from srmgw.protocol.security.contexts import make_context, refusals
from srmgw.protocol.security.hostnames import covers, host_names
from srmgw.protocol.security.verdicts import Verdicts, fingerprint
from srmgw.protocol.security.voms import Voms, parse_lsc
from srmgw.protocol.security.watched import Stamp, WatchedFiles, stamp

__all__ = ["CertificateRefused", "ClientTrust", "Trust", "TrustError"]

log = logging.getLogger(__name__)


class TrustError(Exception):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(f"{key}: {message}")
        self.key = key
        """The setting at fault: host_cert, host_key, ca_dir or voms_dir."""
        self.message = message


@dataclass(frozen=True, slots=True)
class _Known:
    credential: Credential
    expires: datetime
    recheck: datetime
    judged_by: Voms


class ClientTrust:
    """What needs no host certificate. Every method may be called from any thread."""

    _authorities: Authorities

    def __init__(self, ca_dir: Path, voms_dir: Path | None = None) -> None:
        self._ca_dir = Path(ca_dir)
        self._voms_dir = None if voms_dir is None else Path(voms_dir)
        self._cas = CaDirectory(self._ca_dir)
        self._lsc_files = WatchedFiles(parse_lsc)
        self._known: WeakKeyDictionary[SSL.Connection, _Known] = WeakKeyDictionary()
        self._verdicts: Verdicts[_Known] = Verdicts()
        self._problems: list[str] = []
        self._refreshing = threading.Lock()
        for read in self._readers():
            read()
        self._rebuild()

    def client_context(
        self, host: str | None, proxy: bytes | None = None, *, gsi: bool = False, system_cas: bool = False
    ) -> SSL.Context:
        """For an outgoing connection. Raises ValueError for an unusable proxy.

        With no `host`, as on a GridFTP data channel, any trusted identity may answer: check it with `peer`.
        """
        identity = None if proxy is None else Identity.from_pem(proxy)
        context = self._context(identity, gsi=gsi, host=host, any_purpose=host is None)
        if system_cas:
            context.set_default_verify_paths()
        return context

    def peer(self, connection: SSL.Connection) -> Credential | None:
        """Who is at the far end now: None without a certificate, or once it has expired or been revoked."""
        known = self._known.get(connection)
        if known is None or known.judged_by is not self._voms or known.recheck <= datetime.now(UTC):
            proved = connection.get_peer_finished() and connection not in refusals
            chain = connection.get_verified_chain() if proved else None
            if not chain:
                return None
            try:
                known = self._known[connection] = self._judge(chain)
            except CertificateRefused as error:
                refusals[connection] = str(error)
                log.warning("Refused the certificate %s", error)
                return None
        return known.credential

    def peer_until(self, connection: SSL.Connection) -> datetime | None:
        """When the first of the certificates and attributes behind `peer` expires."""
        return self._known[connection].expires if self.peer(connection) else None

    def credential(self, pem: bytes) -> Credential:
        """Who the holder of a proxy file would be. Raises CertificateRefused."""
        try:
            return self._judge(self._authorities.build_chain(x509.load_pem_x509_certificates(pem))).credential
        except UNREADABLE:
            raise CertificateRefused("there is no readable PEM certificate") from None

    def refusal(self, connection: SSL.Connection) -> str | None:
        """Which of the far end's certificates was refused, and why."""
        return refusals.get(connection)

    def refresh(self) -> bool:
        """Take up changed files, and say whether there were any. What is unusable is logged once, and the old stays."""
        with self._refreshing:
            changed, problems = False, []
            for read in self._readers():
                try:
                    changed |= read()
                except TrustError as error:
                    problems.append(f"{error}; what was read before stays in use")
                    if problems[-1] not in self._problems:
                        log.error("%s", problems[-1])
            self._problems = problems
            if changed:
                self._rebuild()
                log.info("Reloaded certificates")
            return changed

    def warnings(self) -> list[str]:
        """What has expired or soon will, and which files are unusable."""
        files = [*self._cas.problems(), *self._lsc_files.problems.values()]
        return [*self._problems, *files, *self._authorities.warnings()]

    def _readers(self) -> list[Callable[[], bool]]:
        return [self._read_cas, self._read_voms]

    def _read_cas(self) -> bool:
        with _blaming("ca_dir", self._ca_dir):
            authorities = self._cas.read_if_changed()
        if authorities:
            self._authorities = authorities
        return authorities is not None

    def _read_voms(self) -> bool:
        if self._voms_dir is None:
            return False
        with _blaming("voms_dir", self._voms_dir):
            return self._lsc_files.update([lsc for vo in self._voms_dir.iterdir() for lsc in vo.glob("*.lsc")])

    def _rebuild(self) -> None:
        self._voms = Voms(self._lsc_files.contents, self._authorities, self._host_names())

    def _host_names(self) -> list[str]:
        return []

    def _context(
        self, identity: Identity | None, *, gsi: bool, host: str | None = None, any_purpose: bool = False
    ) -> SSL.Context:
        try:
            return make_context(self._authorities, identity, gsi=gsi, host=host, any_purpose=any_purpose)
        except SSL.Error as error:
            raise ValueError(f"OpenSSL will not use the certificate: {error}") from None

    def _judge(self, presented: Sequence[crypto.X509]) -> _Known:
        voms, key = self._voms, fingerprint(*presented)
        if (known := self._verdicts.get(key)) and known.judged_by is voms:
            return known
        chain = parsed(presented)
        good_until = self._authorities.check_chain(chain)
        verdict = voms.judge(chain)
        expires = min(verdict.expires, *(certificate.not_valid_after_utc for certificate in chain))
        credential = Credential(dn_of(end_entity(chain).subject), verdict.fqans)
        known = _Known(credential, expires, min(good_until, verdict.recheck), voms)
        return self._verdicts.put(key, known, known.recheck)


class Trust(ClientTrust):
    """Ask for a context for each new connection, since `refresh` replaces them. Raises TrustError."""

    _host: Identity

    def __init__(self, host_cert: Path, host_key: Path, ca_dir: Path, voms_dir: Path | None = None) -> None:
        self._host_cert, self._host_key = Path(host_cert), Path(host_key)
        self._host_stamps: tuple[Stamp, Stamp] | None = None
        super().__init__(ca_dir, voms_dir)

    def gsi_context(self, proxy: bytes | None = None) -> SSL.Context:
        """Demands a certificate. It presents `proxy`, as a GridFTP data channel does, or else the host's own."""
        return self._gsi if proxy is None else self._context(Identity.from_pem(proxy), gsi=True)

    def https_context(self) -> SSL.Context:
        """A client may present no certificate, but not a bad one."""
        return self._https

    def host_expiry(self) -> float:
        return self._host.expires.timestamp()

    def is_for(self, host: str) -> bool:
        """Whether clients that call the gateway by this name will accept its certificate."""
        return covers(self._host_names(), host)

    def warnings(self) -> list[str]:
        found = list(expiry_warning(f"the host certificate {self._host_cert}", self._host.expires, CERTIFICATE_WARNING))
        with suppress(OSError):
            if self._host_key.stat().st_mode & 0o004:
                found.append(f"every user can read the host key {self._host_key}; chmod 400 it")
        return found + super().warnings()

    def _readers(self) -> list[Callable[[], bool]]:
        return [*super()._readers(), self._read_host]

    def _read_host(self) -> bool:
        stamps = stamp(self._host_cert), stamp(self._host_key)
        if stamps == self._host_stamps:
            return False
        with _blaming("host_cert", self._host_cert):
            pem = self._host_cert.read_bytes()
            _check_host_certificate(pem)
        with _blaming("host_key", self._host_key):
            host = Identity.from_pem(pem, self._host_key.read_bytes())
        with _blaming("host_cert", self._host_cert):
            self._context(host, gsi=True)
        self._host, self._host_stamps = host, stamps
        return True

    def _rebuild(self) -> None:
        super()._rebuild()
        host = self._host
        # A host certificate from a CA that ca_dir lacks is sent with the chain that its file holds.
        with suppress(CertificateRefused):
            host = Identity(host.key, tuple(parsed(self._authorities.build_chain(host.chain))[:-1]) or host.chain)
        self._gsi, self._https = self._context(host, gsi=True), self._context(host, gsi=False)

    def _host_names(self) -> list[str]:
        return host_names(self._host.certificate)


def _check_host_certificate(pem: bytes) -> None:
    try:
        certificate = x509.load_pem_x509_certificates(pem)[0]
        host_names(certificate)
    except UNREADABLE:
        raise ValueError("there is no readable PEM certificate") from None
    now = datetime.now(UTC)
    if certificate.not_valid_after_utc < now:
        raise ValueError(f"it expired at {when(certificate.not_valid_after_utc)}")
    if certificate.not_valid_before_utc > now + CLOCK_SKEW:
        raise ValueError(f"it is not valid until {when(certificate.not_valid_before_utc)}")


@contextmanager
def _blaming(key: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TrustError(key, f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise TrustError(key, f"{path}: {error}") from None
