"""GSI delegation in both directions, and the VOMS attributes in a proxy."""

import logging
from contextlib import contextmanager, suppress
from datetime import timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from srmgw.protocol.security.attributes import VOMS_EXTENSION
from srmgw.protocol.security.certificates import Identity, extension_bytes
from srmgw.protocol.security.gsi import Acceptor, GsiError, Initiator
from srmgw.protocol.security.trust import ClientTrust
from tests.support.pki import Pki, reused_key


@contextmanager
def delegation(directory):
    pem = Pki(directory).proxy("alice").read_bytes()
    chain, key = Identity.from_pem(pem).chain, reused_key("delegated")

    def asking():
        acceptor = Acceptor(chain)
        acceptor.receive(b"D")
        return acceptor, acceptor.request(key)

    request = asking()[1]
    proxy = Initiator(pem, delegate=True).receive(request)

    def check(data):
        with suppress(GsiError):
            Acceptor(chain).receive(data)
        with suppress(GsiError):
            Initiator(pem, delegate=True).receive(data)
        with suppress(GsiError):
            acceptor = asking()[0]
            acceptor.receive(data[:3])
            acceptor.receive(data[3:])
            if acceptor.delegated:
                signed = Identity.from_pem(acceptor.delegated).chain[0].tbs_certificate_bytes
                assert signed == x509.load_der_x509_certificate(proxy).tbs_certificate_bytes

    yield check, [b"0POST /", b"D", request, proxy, proxy + b"POST /"]


@contextmanager
def voms(directory):
    """Anyone with a certificate can sign a proxy that holds any bytes as its attributes."""
    pki, granted = Pki(directory), ["/atlas/Role=production", "/atlas"]
    variants = [pki.voms_proxy("alice", granted), pki.voms_proxy("alice", granted, "-ga", "nickname=al")]
    proxies = [Identity.from_pem(file.read_bytes()).chain[0] for file in variants]
    trust, user = ClientTrust(pki.ca_dir, pki.voms_dir), pki.user("alice")
    key = ec.generate_private_key(ec.SECP256R1())
    model = user.sign_proxy(key.public_key(), timedelta(hours=12))

    def fqans(data):
        builder = x509.CertificateBuilder(
            model.issuer,
            model.subject,
            key.public_key(),
            model.serial_number,
            model.not_valid_before_utc,
            model.not_valid_after_utc,
            list(model.extensions),
        ).add_extension(x509.UnrecognizedExtension(VOMS_EXTENSION, data), critical=False)
        return trust.credential(Identity(key, (builder.sign(user.key, hashes.SHA256()), *user.chain)).pem()).fqans

    def check(data):
        assert set(fqans(data)) <= set(granted)

    seeds = [extension_bytes(proxy, VOMS_EXTENSION) for proxy in proxies]
    assert list(fqans(seeds[0])) == granted
    log = logging.getLogger("srmgw.protocol.security.voms")
    log.disabled = True
    try:
        yield check, seeds
    finally:
        log.disabled = False
