"""TLS contexts that verify proxies, and remember why they refused a certificate."""

import logging
from weakref import WeakKeyDictionary

from OpenSSL import SSL, crypto

from srmgw.core import journal
from srmgw.protocol.security.authorities import Authorities, CertificateRefused, refused, refused_by_openssl
from srmgw.protocol.security.certificates import UNREADABLE, Identity
from srmgw.protocol.security.hostnames import covers, host_names

log = logging.getLogger(__name__)

# OpenSSL's values, which pyOpenSSL does not export.
_MODE_PARTIAL_WRITE = 0x1
_MODE_NO_AUTO_CHAIN = 0x8
_INVALID_PURPOSE = 26
# AES-128-GCM is the cheapest for bulk data.
_TLS12_CIPHERS = b"ECDHE+AESGCM+AES128:ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:!aNULL"
_TLS13_CIPHERS = b"TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"

refusals: WeakKeyDictionary[SSL.Connection, str] = WeakKeyDictionary()


def make_context(
    authorities: Authorities,
    identity: Identity | None,
    *,
    gsi: bool,
    host: str | None = None,
    any_purpose: bool = False,
) -> SSL.Context:
    """For either end. A GSI server demands a certificate; with `host`, the far certificate must be that host's."""
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    if gsi:
        # Under TLS 1.3 Globus needs an extra byte after the handshake, which breaks ARC.
        context.set_max_proto_version(SSL.TLS1_2_VERSION)
        context.set_mode(SSL.MODE_RELEASE_BUFFERS)
    context.set_cipher_list(_TLS12_CIPHERS)
    context.set_tls13_ciphersuites(_TLS13_CIPHERS)
    # A resumed session has no chain to read attributes from, and would outlive a revocation.
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    context.set_session_id(b"srmgw")
    context.set_options(
        SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_COMPRESSION | SSL.OP_CIPHER_SERVER_PREFERENCE
    )
    # One call into OpenSSL then writes a whole buffer, rather than one record of it.
    context.clear_mode(_MODE_PARTIAL_WRITE)
    context.set_mode(_MODE_NO_AUTO_CHAIN)
    store = context.get_cert_store()
    assert store is not None
    authorities.fill(store)
    if identity:
        context.use_certificate(identity.certificate)
        context.use_privatekey(identity.key)
        for issuer in identity.chain[1:]:
            context.add_extra_chain_cert(issuer)

    def check(native: crypto.X509, code: int, depth: int, good: int) -> None:
        if not good and not (any_purpose and code == _INVALID_PURPOSE):
            raise refused_by_openssl(native.to_cryptography(), code)
        authorities.check_presented(native)
        if host is not None and depth == 0:
            certificate = native.to_cryptography()
            if not covers(names := host_names(certificate), host):
                raise refused(certificate, f"it is for {names}, not for {host!r}")

    def verify(connection: SSL.Connection, native: crypto.X509, code: int, depth: int, good: int) -> bool:
        # Nothing may be raised: pyOpenSSL would hand the error to any connection of this context.
        try:
            check(native, code, depth, good)
        except CertificateRefused as error:
            refusals[connection] = str(error)
        except (crypto.Error, *UNREADABLE) as error:
            refusals[connection] = f"a certificate is damaged: {error!r}"
        else:
            return True
        log.warning("Refused the certificate %s", refusals[connection])
        cause = f"refused the certificate {refusals[connection]}"
        journal.keep_failure(journal.Line("tls", "handshake", result="refused", cause=cause))
        return False

    context.set_verify(SSL.VERIFY_PEER | (SSL.VERIFY_FAIL_IF_NO_PEER_CERT if gsi else 0), verify)
    return context
