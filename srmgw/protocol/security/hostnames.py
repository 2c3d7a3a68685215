"""Which hosts a certificate stands for."""

import ipaddress

from cryptography import x509
from cryptography.x509.oid import NameOID

from srmgw.protocol.security.certificates import proxy_policy


def host_names(certificate: x509.Certificate) -> list[str]:
    """Its alternative names and addresses; without a DNS name also its last CN, less Globus' `host/`."""
    if proxy_policy(certificate):
        # Any user can make a proxy with any last CN.
        return []
    try:
        alternatives = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        alternatives = x509.SubjectAlternativeName([])
    common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[-1:]
    names = alternatives.get_values_for_type(x509.DNSName) or [str(cn.value).removeprefix("host/") for cn in common]
    return [name.lower() for name in names] + list(map(str, alternatives.get_values_for_type(x509.IPAddress)))


def covers(names: list[str], host: str) -> bool:
    host = host.lower().strip("[]").removesuffix(".")
    try:
        return str(ipaddress.ip_address(host)) in names
    except ValueError:
        parent = host.partition(".")[2]
        return host in names or ("." in parent and f"*.{parent}" in names)
