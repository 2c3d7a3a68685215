"""Certificates as the grid uses them: names, RFC 3820 proxies, and the file that holds a key with its chain."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

from asn1crypto import core
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import NameOID

from srmgw.core.dn import format_dn

PrivateKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

PROXY_CERT_INFO = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.14")
INHERIT_ALL = "1.3.6.1.5.5.7.21.1"
LIMITED = "1.3.6.1.4.1.3536.1.1.1.9"
"""Globus' policy for a proxy that may move data but not start jobs."""
CLOCK_SKEW = timedelta(minutes=5)
NEVER = datetime.max.replace(tzinfo=UTC)

UNREADABLE = (
    ValueError,
    TypeError,
    KeyError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)
"""All that the parsers raise for a damaged certificate, some only when a field is first read."""


class _ProxyPolicy(core.Sequence):  # type: ignore[misc]
    _fields = [("language", core.ObjectIdentifier), ("policy", core.OctetString, {"optional": True})]  # noqa: RUF012


class _ProxyCertInfo(core.Sequence):  # type: ignore[misc]
    _fields = [("path_length", core.Integer, {"optional": True}), ("policy", _ProxyPolicy)]  # noqa: RUF012


def new_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def dn_of(name: x509.Name) -> str:
    return format_dn(
        (part.oid.dotted_string, part.value if isinstance(part.value, str) else part.value.hex()) for part in name
    )


def extension_bytes(certificate: x509.Certificate, oid: x509.ObjectIdentifier) -> bytes | None:
    for extension in certificate.extensions:
        if extension.oid == oid:
            return bytes(extension.value.public_bytes())
    return None


def proxy_policy(certificate: x509.Certificate) -> str | None:
    """The OID of a proxy's policy language, or None for a certificate that is no proxy."""
    info = extension_bytes(certificate, PROXY_CERT_INFO)
    return None if info is None else str(_ProxyCertInfo.load(info)["policy"]["language"].dotted)


def proxy_extension(policy: str = INHERIT_ALL, path_length: int | None = None) -> x509.UnrecognizedExtension:
    info = _ProxyCertInfo({"path_length": path_length, "policy": {"language": policy}})
    return x509.UnrecognizedExtension(PROXY_CERT_INFO, info.dump())


def end_entity(chain: Sequence[x509.Certificate]) -> x509.Certificate:
    """The first certificate that is no proxy, whose subject is the identity."""
    for certificate in chain:
        if proxy_policy(certificate) is None:
            return certificate
    raise ValueError("the chain holds only proxies, without the certificate that issued them")


def key_usage(*, authority: bool = False) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=not authority,
        data_encipherment=not authority,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )


@dataclass(frozen=True, slots=True)
class Identity:
    """A private key with its certificate, followed by those that issued it."""

    key: PrivateKey = field(repr=False)
    chain: tuple[x509.Certificate, ...]

    @classmethod
    def from_pem(cls, certificates: bytes, key: bytes | None = None) -> Self:
        """Read a proxy file, or a certificate and a separate key. Raises ValueError."""
        try:
            chain = tuple(x509.load_pem_x509_certificates(certificates))
            public_key = chain[0].public_key()
        except UNREADABLE as error:
            raise ValueError("there is no readable PEM certificate") from error
        try:
            private_key = serialization.load_pem_private_key(
                certificates if key is None else key, None, unsafe_skip_rsa_key_validation=True
            )
        except TypeError as error:
            raise ValueError("the private key is protected by a pass phrase") from error
        except UNREADABLE as error:
            raise ValueError("there is no readable PEM private key") from error
        if not isinstance(private_key, PrivateKey):
            raise ValueError("the private key is neither RSA nor EC")
        if private_key.public_key() != public_key:
            raise ValueError("the private key does not belong to the certificate")
        return cls(private_key, chain)

    @property
    def certificate(self) -> x509.Certificate:
        return self.chain[0]

    @property
    def dn(self) -> str:
        return dn_of(end_entity(self.chain).subject)

    @property
    def expires(self) -> datetime:
        return min(certificate.not_valid_after_utc for certificate in self.chain)

    def chain_pem(self) -> bytes:
        return _pem(self.chain)

    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
        )

    def pem(self) -> bytes:
        """A proxy file, in the order that Globus requires: certificate, key, issuers."""
        return _pem(self.chain[:1]) + self.key_pem() + _pem(self.chain[1:])

    def sign_proxy(
        self,
        public_key: CertificatePublicKeyTypes,
        lifetime: timedelta = timedelta(hours=12),
        *,
        policy: str = INHERIT_ALL,
        path_length: int | None = None,
        extensions: Sequence[x509.ExtensionType] = (),
    ) -> x509.Certificate:
        """An RFC 3820 proxy of this identity for another key. It is limited if its issuer is."""
        if proxy_policy(self.certificate) == LIMITED:
            policy = LIMITED
        serial = secrets.randbelow(2**31 - 1) + 1
        last = x509.RelativeDistinguishedName([x509.NameAttribute(NameOID.COMMON_NAME, str(serial))])
        now = datetime.now(UTC)
        end = min(now + lifetime, self.expires)
        builder = (
            x509.CertificateBuilder()
            .subject_name(x509.Name([*self.certificate.subject.rdns, last]))
            .issuer_name(self.certificate.subject)
            .public_key(public_key)
            .serial_number(serial)
            .not_valid_before(min(now, end) - CLOCK_SKEW)
            .not_valid_after(end)
            .add_extension(key_usage(), critical=True)
            .add_extension(proxy_extension(policy, path_length), critical=True)
        )
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())


def _pem(chain: Sequence[x509.Certificate]) -> bytes:
    return b"".join(certificate.public_bytes(serialization.Encoding.PEM) for certificate in chain)
