"""Which VOMS attributes a caller has proved. One that cannot be verified grants nothing, and the log says why."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby, takewhile
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa

from srmgw.core.dn import canonical_dn
from srmgw.protocol.security.attributes import (
    VOMS_EXTENSION,
    AttributeCertificate,
    parse_attribute_certificate,
    split_extension,
)
from srmgw.protocol.security.authorities import Authorities, CertificateRefused, parsed, when
from srmgw.protocol.security.certificates import (
    CLOCK_SKEW,
    NEVER,
    UNREADABLE,
    dn_of,
    end_entity,
    extension_bytes,
    proxy_policy,
)
from srmgw.protocol.security.hostnames import covers

log = logging.getLogger(__name__)

Lsc = list[list[str]]
"""The chains of DNs that one VOMS server may have, each starting with its own."""

_RECHECK = timedelta(minutes=5)
_DIGESTS = {"sha256": hashes.SHA256(), "sha384": hashes.SHA384(), "sha512": hashes.SHA512()}
_FQAN = re.compile(r"(?:/[!-.0-~][ -.0-~]*)+")


@dataclass(frozen=True, slots=True)
class Verdict:
    fqans: tuple[str, ...] = ()
    expires: datetime = NEVER
    recheck: datetime = NEVER


def parse_lsc(content: bytes) -> Lsc:
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    chains: Lsc = [[]]
    for line in map(str.strip, content.decode(encoding).splitlines()):
        if line.startswith("-"):  # ------ NEXT CHAIN ------
            chains.append([])
        elif line and not line.startswith("#"):
            chains[-1].append(canonical_dn(line.strip('"')).lower())
    # A longer chain is written as pairs of subject and issuer, which repeats each CA.
    chains = [[dn for dn, _ in groupby(chain)] for chain in chains if chain]
    if not chains or any(len(chain) < 2 for chain in chains):
        raise ValueError("it needs the DN of the VOMS server on one line and that of its CA on the next")
    return chains


class Voms:
    """Holds for one state of the CA and VOMS directories."""

    def __init__(self, files: Mapping[Path, Lsc], authorities: Authorities, host_names: list[str]) -> None:
        self._servers: dict[str, Lsc] = {}
        for path, chains in files.items():
            self._servers.setdefault(path.parent.name, []).extend(chains)
        self._authorities = authorities
        self._host_names = host_names

    def judge(self, chain: Sequence[x509.Certificate]) -> Verdict:
        """The FQANs of the newest proxy in a verified chain that has any, primary first."""
        extensions = (extension_bytes(proxy, VOMS_EXTENSION) for proxy in takewhile(proxy_policy, chain))
        extension = next(filter(None, extensions), None)
        return Verdict() if extension is None else self._verify(extension, end_entity(chain), datetime.now(UTC))

    def _verify(self, extension: bytes, holder: x509.Certificate, now: datetime) -> Verdict:
        fqans: list[str] = []
        expires, recheck = NEVER, now + _RECHECK
        try:
            items = split_extension(extension)
        except ValueError as error:
            items = []
            _report(holder, f"they are malformed: {error}")
        for der in items:
            try:
                attributes = parse_attribute_certificate(der)
                self._check_claims(attributes, holder, now)
                recheck = min(recheck, attributes.not_after, self._check_signer(attributes))
            except CertificateRefused as error:
                _report(holder, f"the VOMS server's certificate is refused: {error}")
            except UNREADABLE as error:
                _report(holder, str(error))
            else:
                expires = min(expires, attributes.not_after)
                fqans += (fqan.removesuffix("/Capability=NULL").removesuffix("/Role=NULL") for fqan in attributes.fqans)
        return Verdict(tuple(dict.fromkeys(fqans)), expires, recheck)

    def _check_claims(self, attributes: AttributeCertificate, holder: x509.Certificate, now: datetime) -> None:
        if attributes.vo not in self._servers:
            raise ValueError(f"voms_dir has no .lsc file for the VO {attributes.vo!r}")
        # VOMS long wrote the holder's subject where RFC 5755 wants its issuer.
        names = dn_of(holder.issuer), dn_of(holder.subject)
        if attributes.holder_serial != holder.serial_number or attributes.holder_name not in names:
            raise ValueError("they were issued for another certificate")
        if attributes.not_before > now + CLOCK_SKEW:
            raise ValueError(f"they are not valid until {when(attributes.not_before)}")
        if attributes.not_after <= now:
            raise ValueError(f"they expired at {when(attributes.not_after)}")
        if attributes.unknown_critical:
            raise ValueError(f"they have the unknown critical extension {attributes.unknown_critical[0]}")
        if attributes.targets is not None and not any(covers(self._host_names, host) for host in attributes.targets):
            raise ValueError(f"they are meant only for {list(attributes.targets)}")
        for fqan in attributes.fqans:
            if not _FQAN.fullmatch(fqan) or fqan.split("/")[1] != attributes.vo:
                raise ValueError(f"{fqan!r} is no FQAN of the VO {attributes.vo!r}")

    def _check_signer(self, attributes: AttributeCertificate) -> datetime:
        if not attributes.signer_chain:
            raise ValueError("they do not carry the VOMS server's certificate")
        chain = parsed(self._authorities.build_chain(attributes.signer_chain))
        until = self._authorities.check_chain(chain)
        dns = [dn_of(certificate.subject) for certificate in chain]
        lowered = [dn.lower() for dn in dns]
        if proxy_policy(chain[0]) or not any(lowered[: len(known)] == known for known in self._servers[attributes.vo]):
            raise ValueError(f"no .lsc file of the VO {attributes.vo!r} lists {' issued by '.join(dns)}")
        if attributes.issuer != dns[0]:
            raise ValueError(f"they name {attributes.issuer} as their issuer, but carry the certificate of {dns[0]}")
        _check_signature(attributes, chain[0])
        return until


def _check_signature(attributes: AttributeCertificate, signer: x509.Certificate) -> None:
    digest_name, _, scheme = attributes.algorithm.partition("_")
    key, digest = signer.public_key(), _DIGESTS.get(digest_name)
    try:
        if digest and scheme == "rsa" and isinstance(key, rsa.RSAPublicKey):
            key.verify(attributes.signature, attributes.signed, padding.PKCS1v15(), digest)
        elif digest and scheme == "ecdsa" and isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(attributes.signature, attributes.signed, ec.ECDSA(digest))
        else:
            raise ValueError(f"their signature algorithm {attributes.algorithm} is not accepted")
    except InvalidSignature:
        raise ValueError("their signature is wrong") from None


def _report(holder: x509.Certificate, reason: str) -> None:
    log.warning("Ignored VOMS attributes of %s: %s", dn_of(holder.subject), reason)
