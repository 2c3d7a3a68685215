"""Reads the attribute certificates (RFC 5755, in the VOMS profile) that a proxy carries. Nothing here is verified."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from asn1crypto import cms, core, parser
from asn1crypto import x509 as asn1_x509
from cryptography import x509

from srmgw.core.dn import format_dn
from srmgw.protocol.security.certificates import UNREADABLE

VOMS_EXTENSION = x509.ObjectIdentifier("1.3.6.1.4.1.8005.100.100.5")
MAX_ATTRIBUTE_CERTIFICATES = 16

_FQANS = "1.3.6.1.4.1.8005.100.100.4"
_SIGNER_CHAIN = "1.3.6.1.4.1.8005.100.100.10"
_TARGETS = "2.5.29.55"
_NO_REVOCATION = "2.5.29.56"
_CONTEXT_CLASS, _DNS_NAME, _URI = 2, 2, 6
# asn1crypto parses lazily, and what it raises depends on where the damage is.
_DAMAGED = (*UNREADABLE, AttributeError, IndexError, OverflowError, RecursionError)


@dataclass(frozen=True, slots=True)
class AttributeCertificate:
    vo: str
    fqans: tuple[str, ...]
    holder_name: str
    holder_serial: int
    issuer: str
    not_before: datetime
    not_after: datetime
    targets: tuple[str, ...] | None
    unknown_critical: tuple[str, ...]
    signer_chain: tuple[x509.Certificate, ...]
    algorithm: str
    signed: bytes
    signature: bytes


def split_extension(extension: bytes) -> list[bytes]:
    """Each attribute certificate in DER. Raises ValueError."""
    found = [item for group in _members(extension) for item in _members(group)]
    if len(found) > MAX_ATTRIBUTE_CERTIFICATES:
        raise ValueError(f"there are more than {MAX_ATTRIBUTE_CERTIFICATES} attribute certificates")
    return found


def parse_attribute_certificate(der: bytes) -> AttributeCertificate:
    """Raises ValueError."""
    try:
        return _parse(der)
    except _DAMAGED as error:
        raise ValueError(f"it is malformed: {str(error).partition(chr(10))[0]!r}") from None


def _parse(der: bytes) -> AttributeCertificate:
    signed = _members(der)[0]
    whole = cms.AttributeCertificateV2.load(der, strict=True)
    info = cms.AttributeCertificateInfoV2.load(signed, strict=True)
    if info["version"].native != "v2":
        raise ValueError("its version is not 2")
    algorithm = info["signature"]["algorithm"].native
    if algorithm != whole["signature_algorithm"]["algorithm"].native:
        raise ValueError("it names two signature algorithms")
    (attribute,) = (each for each in info["attributes"] if each["type"].dotted == _FQANS)
    syntax = cms.IetfAttrSyntax.load(attribute["values"][0].dump())
    vo, separator, _ = syntax["policy_authority"][0].chosen.contents.decode("ascii").partition("://")
    if not separator:
        raise ValueError("it names no VO")
    extensions = {each["extn_id"].dotted: each for each in info["extensions"]}
    values = {oid: each["extn_value"].contents for oid, each in extensions.items()}
    critical = {oid for oid, each in extensions.items() if each["critical"].native}
    signers = _members(_members(values[_SIGNER_CHAIN])[0]) if _SIGNER_CHAIN in values else []
    holder, validity = info["holder"]["base_certificate_id"], info["att_cert_validity_period"]
    return AttributeCertificate(
        vo=vo,
        fqans=tuple(value.chosen.contents.decode("ascii") for value in syntax["values"]),
        holder_name=_dn(holder["issuer"]),
        holder_serial=int(holder["serial"].native),
        issuer=_dn(info["issuer"].chosen["issuer_name"]),
        not_before=_time(validity["not_before_time"]),
        not_after=_time(validity["not_after_time"]),
        targets=tuple(_target_names(values[_TARGETS])) if _TARGETS in values else None,
        unknown_critical=tuple(sorted(critical - {_SIGNER_CHAIN, _TARGETS, _NO_REVOCATION})),
        signer_chain=tuple(map(x509.load_der_x509_certificate, signers)),
        algorithm=algorithm,
        signed=signed,
        signature=bytes(whole["signature"].native),
    )


def _members(der: bytes) -> list[bytes]:
    _, constructed, _, _, contents, _ = parser.parse(der, strict=True)
    if not constructed:
        raise ValueError("a sequence is expected")
    members = []
    while contents:
        size = parser.peek(contents)
        members.append(contents[:size])
        contents = contents[size:]
    return members


def _target_names(der: bytes) -> Iterator[str]:
    """The C and the Java VOMS servers nest these differently."""
    class_, constructed, tag, _, contents, _ = parser.parse(der, strict=True)
    if constructed:
        for member in _members(der):
            yield from _target_names(member)
    elif class_ == _CONTEXT_CLASS and tag in (_DNS_NAME, _URI):
        yield contents.decode("ascii")


def _dn(general_names: Any) -> str:
    name: asn1_x509.Name = general_names[0].chosen
    return format_dn((part["type"].dotted, str(part["value"].native)) for group in name.chosen for part in group)


def _time(value: core.GeneralizedTime) -> datetime:
    moment = value.native
    if not isinstance(moment, datetime) or moment.tzinfo is None:
        raise ValueError("a time has no zone")
    return moment
