"""A certificate authority for demonstrations and tests. Its key is never written, so it ends with the process."""

import ipaddress
import os
import tempfile
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from OpenSSL import crypto

from srmgw.protocol.security.certificates import CLOCK_SKEW, Identity, PrivateKey, dn_of, key_usage, new_key

YEAR = timedelta(days=365)


def example_name(common_name: str) -> x509.Name:
    """/DC=org/DC=example/CN=common_name"""
    domain = [x509.NameAttribute(NameOID.DOMAIN_COMPONENT, part) for part in ("org", "example")]
    return x509.Name([*domain, x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def write_file(path: Path, content: bytes, mode: int = 0o600) -> Path:
    """Replace a file in one step. By default only its owner can read it, as grid clients demand of a key."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=".")
    with open(descriptor, "wb") as file:
        file.write(content)
        os.fchmod(descriptor, mode)
    os.replace(partial, path)
    return path


class ThrowawayCA:
    """Keeps HASH.0, HASH.r0 and HASH.signing_policy in `ca_dir`. A negative lifetime makes something expired.

    ca = ThrowawayCA(directory / "certificates")
    host = ca.host(["localhost", "127.0.0.1"])
    write_file(directory / "hostcert.pem", host.chain_pem())
    write_file(directory / "hostkey.pem", host.key_pem())
    write_file(directory / "proxy.pem", ca.proxy(ca.user("Alice")).pem())
    """

    def __init__(
        self,
        ca_dir: Path,
        name: str = "srmgw throwaway CA",
        *,
        parent: "ThrowawayCA | None" = None,
        lifetime: timedelta = 2 * YEAR,
        keys: Callable[[str], PrivateKey] = lambda purpose: new_key(),
    ) -> None:
        self.ca_dir = ca_dir
        self._keys = keys
        self._revoked: list[int] = []
        self._key = keys("intermediate" if parent else "authority")
        self._name = example_name(name)
        builder = (
            (parent or self)
            ._builder(self._name, self._key, lifetime)
            .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
            .add_extension(key_usage(authority=True), critical=True)
        )
        self.certificate: x509.Certificate = builder.sign((parent or self)._key, hashes.SHA256())
        self.hash = f"{crypto.X509.from_cryptography(self.certificate).subject_name_hash():08x}"
        policy = (
            f"access_id_CA X509 '{dn_of(self._name)}'\n"
            "pos_rights globus CA:sign\n"
            "cond_subjects globus '\"/DC=org/DC=example/*\"'\n"
        )
        self._publish("signing_policy", policy.encode())
        self._publish("0", self.certificate.public_bytes(Encoding.PEM))
        self.write_crl()

    def host(self, names: Sequence[str], lifetime: timedelta = YEAR) -> Identity:
        """A certificate for host names and IP addresses. The first is its common name."""
        purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
        alternatives = x509.SubjectAlternativeName(map(_general_name, names))
        return self._issue(example_name(names[0][:64]), self._keys("host"), lifetime, [purposes, alternatives])

    def user(self, name: str | x509.Name, lifetime: timedelta = YEAR) -> Identity:
        subject = example_name(name) if isinstance(name, str) else name
        purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
        return self._issue(subject, self._keys("user"), lifetime, [purposes])

    def proxy(self, owner: Identity, depth: int = 1, lifetime: timedelta = timedelta(days=7)) -> Identity:
        for _ in range(depth):
            key = self._keys("proxy")
            owner = Identity(key, (owner.sign_proxy(key.public_key(), lifetime), *owner.chain))
        return owner

    def revoke(self, certificate: x509.Certificate) -> None:
        self._revoked.append(certificate.serial_number)
        self.write_crl()

    def write_crl(self, lifetime: timedelta = YEAR) -> None:
        start, end = _validity(lifetime)
        builder = x509.CertificateRevocationListBuilder().issuer_name(self._name).last_update(start).next_update(end)
        for serial in self._revoked:
            entry = x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(start).build()
            builder = builder.add_revoked_certificate(entry)
        self._publish("r0", builder.sign(self._key, hashes.SHA256()).public_bytes(Encoding.PEM))

    def _issue(
        self, subject: x509.Name, key: PrivateKey, lifetime: timedelta, extensions: Sequence[x509.ExtensionType]
    ) -> Identity:
        builder = (
            self._builder(subject, key, lifetime)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(key_usage(), critical=True)
        )
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        return Identity(key, (builder.sign(self._key, hashes.SHA256()),))

    def _builder(self, subject: x509.Name, key: PrivateKey, lifetime: timedelta) -> x509.CertificateBuilder:
        start, end = _validity(lifetime)
        return (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number() >> 96 | 1)
            .not_valid_before(start)
            .not_valid_after(end)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), critical=False)
        )

    def _publish(self, suffix: str, content: bytes) -> None:
        write_file(self.ca_dir / f"{self.hash}.{suffix}", content, 0o644)


def _validity(lifetime: timedelta) -> tuple[datetime, datetime]:
    now = datetime.now(UTC)
    return min(now, now + lifetime) - CLOCK_SKEW, now + lifetime


def _general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)
