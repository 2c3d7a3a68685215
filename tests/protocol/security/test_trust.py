from datetime import timedelta

import pytest
from cryptography import x509
from cryptography.x509.oid import NameOID
from OpenSSL import SSL

from srmgw.core.dn import canonical_dn
from srmgw.protocol.security.certificates import LIMITED, Identity
from srmgw.protocol.security.hostnames import covers
from srmgw.protocol.security.throwaway import ThrowawayCA, write_file
from srmgw.protocol.security.trust import CertificateRefused, ClientTrust, Trust, TrustError
from tests.support.clients import Clients
from tests.support.pki import EXPIRED, Pki, reused_key
from tests.support.tls import shake_hands, skip_ahead


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path / "pki")


def trust_of(pki, **changes):
    return Trust(**{key: getattr(pki, key) for key in ("host_cert", "host_key", "ca_dir", "voms_dir")} | changes)


def lax_client(identity):
    context = SSL.Context(SSL.TLS_METHOD)
    context.use_certificate(identity.certificate)
    context.use_privatekey(identity.key)
    for issuer in identity.chain[1:]:
        context.add_extra_chain_cert(issuer)
    return context


def meet(trust, identity, door="gsi"):
    """The DN that the server sees, or its reason for refusing."""
    try:
        return trust.peer(shake_hands(lax_client(identity), getattr(trust, f"{door}_context")())[1]).dn
    except SSL.Error as error:
        assert trust.peer(error.ends[1]) is None  # noqa: PT017
        return "refused " + trust.refusal(error.ends[1])


def served_certificate(trust):
    return shake_hands(SSL.Context(SSL.TLS_METHOD), trust.https_context())[0].get_peer_certificate().to_cryptography()


def proxy_with(owner, **options):
    key = reused_key("proxy")
    return Identity(key, (owner.sign_proxy(key.public_key(), **options), *owner.chain))


def ca_file(pki, suffix):
    return pki.ca_dir / f"{pki.ca.hash}.{suffix}"


def name_of(**parts):
    return x509.Name([x509.NameAttribute(getattr(NameOID, oid), value) for oid, value in parts.items()])


def bad_credential(pki, fault):
    alice = pki.user("Alice")
    match fault:
        case "expired proxy":
            return pki.ca.proxy(alice, lifetime=EXPIRED)
        case "expired user":
            return pki.ca.proxy(pki.ca.user("Alice", EXPIRED))
        case "untrusted":
            return Pki(pki.directory / "other").user("Alice")
        case "independent proxy":
            return proxy_with(alice, policy="1.3.6.1.5.5.7.21.2")
        case "too deep":
            return pki.ca.proxy(proxy_with(alice, path_length=0))
        case "borrowed certificate":
            return proxy_with(Identity(reused_key("host"), alice.chain))
        case "foreign name":
            return pki.ca.user(name_of(ORGANIZATION_NAME="elsewhere", COMMON_NAME="Alice"))
        case "revoked":
            pki.revoke("Alice")
        case "expired CRL":
            pki.ca.write_crl(EXPIRED)
        case "damaged CRL":
            ca_file(pki, "r0").write_text("<html>Not found</html>")
    return pki.ca.proxy(alice, 2)


@pytest.mark.parametrize("door", ["gsi", "https"])
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("expired proxy", "it expired at"),
        ("expired user", "it expired at"),
        ("untrusted", "is not a trusted CA"),
        ("independent proxy", "does not pass on its issuer's rights"),
        ("too deep", "allows fewer proxies"),
        ("borrowed certificate", "signature is wrong"),
        ("foreign name", "signing policy"),
        ("revoked", "revoked by"),
        ("expired CRL", "fetch a new one"),
        ("damaged CRL", "is unusable"),
    ],
)
def test_the_log_says_which_certificate_was_refused_and_why(pki, caplog, door, fault, reason):
    identity = bad_credential(pki, fault)
    trust = trust_of(pki)
    assert meet(trust, identity, door).startswith("refused")
    assert reason in caplog.messages[-1]
    assert "/CN=Alice" in caplog.messages[-1]
    with pytest.raises(CertificateRefused, match=reason):
        trust.credential(identity.pem())


def test_a_limited_proxy_and_a_ca_without_a_crl_are_accepted(pki):
    ca_file(pki, "r0").unlink()
    trust = trust_of(pki)
    assert meet(trust, proxy_with(pki.user("Alice"), policy=LIMITED)) == pki.dn("Alice")
    assert "there is no CRL for /DC=org" in trust.warnings()[0]


def test_only_https_takes_a_client_without_a_certificate(pki):
    trust = trust_of(pki)
    _, server = shake_hands(trust.client_context("localhost"), trust.https_context())
    assert (trust.peer(server), trust.peer_until(server), server.get_protocol_version_name()) == (None, None, "TLSv1.3")
    with pytest.raises(SSL.Error, match="did not return a certificate"):
        shake_hands(trust.client_context("localhost"), trust.gsi_context())


def test_an_intermediate_ca_is_sent_to_clients_and_can_be_revoked(pki, tmp_path):
    roots_only = ClientTrust(pki.ca_dir)
    sub = ThrowawayCA(pki.ca_dir, "Sub CA", parent=pki.ca, keys=reused_key)
    host = write_file(tmp_path / "host.pem", sub.host(["localhost"]).pem())
    trust, bob = trust_of(pki, host_cert=host, host_key=host), sub.proxy(sub.user("Bob"))
    client, server = shake_hands(roots_only.client_context("localhost", bob.pem(), gsi=True), trust.gsi_context())
    assert (trust.peer(server).dn, roots_only.peer(client).dn) == (pki.dn("Bob"), pki.dn("localhost"))
    assert trust.peer_until(server) == bob.expires
    pki.ca.revoke(sub.certificate)
    trust.refresh()
    assert "CN=Sub CA (serial" in meet(trust, bob)
    assert trust.peer(server) is None


@pytest.mark.parametrize("form", ["compat", "RFC2253", "RFC2253,-esc_msb"])
def test_a_dn_as_openssl_prints_it_is_the_dn_we_see(pki, tmp_path, form):
    ca_file(pki, "signing_policy").unlink()
    user = pki.ca.user(name_of(ORGANIZATION_NAME="A/S, x+y", COMMON_NAME="José 李", EMAIL_ADDRESS="j@example.org"))
    arguments = ["x509", "-noout", "-subject", "-nameopt", form, "-in", pki.save(user)]
    printed = Clients(tmp_path, "", pki.ca_dir).run("openssl", *arguments).stdout.removeprefix("subject=")
    assert canonical_dn(printed) == meet(trust_of(pki), user) == "/O=A/S, x+y/CN=José 李/emailAddress=j@example.org"


def test_an_outgoing_connection_checks_the_far_host(pki):
    trust = trust_of(pki)

    def refusal(host, server_context):
        try:
            shake_hands(trust.client_context(host, pki.proxy("Bob").read_bytes()), server_context)
        except SSL.Error as error:
            return trust.refusal(error.ends[0])
        return None

    assert [refusal(host, trust.https_context()) for host in ("LocalHost", "127.0.0.1", "[::1]")] == [None] * 3
    assert "not for 'se.example.org'" in refusal("se.example.org", trust.https_context())
    assert "not a trusted CA" in refusal("localhost", trust_of(Pki(pki.directory / "other")).https_context())
    data_channel = trust.gsi_context(pki.proxy("Alice").read_bytes())
    assert refusal(None, data_channel) is None
    host_proxy = pki.ca.proxy(pki.host)
    last_cn = host_proxy.certificate.subject.rdns[-1].rfc4514_string().removeprefix("CN=")
    assert "not for" in refusal(last_cn, trust.gsi_context(host_proxy.pem()))


def test_a_wildcard_stands_for_one_label():
    hosts = ["a.example.org", "A.example.org.", "example.org", "a.b.example.org", "x.org", "10.0.0.1"]
    assert [host for host in hosts if covers(["*.example.org", "*.org", "*.0.0.1"], host)] == hosts[:2]


def test_a_wrong_setting_is_named(pki, tmp_path):
    (tmp_path / "empty").mkdir()
    junk = write_file(tmp_path / "junk", b"junk")
    for key, value, cause in [
        ("host_cert", tmp_path / "absent", "No such file"),
        ("host_cert", junk, "no readable PEM certificate"),
        ("host_cert", pki.save(pki.ca.host(["localhost"], EXPIRED)), "expired at"),
        ("host_key", junk, "no readable PEM private key"),
        ("host_key", pki.proxy("Alice"), "does not belong"),
        ("ca_dir", tmp_path / "empty", "openssl rehash"),
        ("ca_dir", junk, "Not a directory"),
        ("voms_dir", tmp_path / "absent", "No such file"),
    ]:
        with pytest.raises(TrustError, match=cause) as caught:
            trust_of(pki, **{key: value})
        assert caught.value.key == key


def test_cas_come_and_go_without_a_restart(pki):
    trust = trust_of(pki)
    assert not trust.refresh()
    second = ThrowawayCA(pki.ca_dir, "Second CA", keys=reused_key)
    bob = second.user("Bob")
    assert meet(trust, bob).startswith("refused")
    assert trust.refresh()
    _, server = shake_hands(lax_client(bob), trust.gsi_context())
    assert trust.peer(server).dn == pki.dn("Bob")
    (pki.ca_dir / f"{second.hash}.0").unlink()
    trust.refresh()
    assert meet(trust, bob).startswith("refused")
    assert trust.peer(server) is None


@pytest.mark.parametrize("suffix", ["0", "r0", "signing_policy"])
def test_a_damaged_file_is_reported_once_and_its_old_content_stays(pki, caplog, suffix):
    pki.revoke("Bob")
    trust = trust_of(pki)
    ca_file(pki, suffix).write_text("half a fi")
    trust.refresh()
    second = ThrowawayCA(pki.ca_dir, "Second CA", keys=reused_key)
    trust.refresh()
    assert caplog.text.count("its earlier content stays in use") == len(trust.warnings()) == 1
    assert meet(trust, pki.user("Alice")) == meet(trust, second.user("Alice")) == pki.dn("Alice")
    assert "revoked" in meet(trust, pki.user("Bob"))


def test_a_crl_that_its_ca_did_not_sign_is_not_used(pki):
    pki.revoke("Bob")
    trust = trust_of(pki)
    same_name = pki.ca.certificate.subject.rdns[-1].rfc4514_string().removeprefix("CN=")
    impostor = ThrowawayCA(pki.directory / "other", same_name, keys=lambda _: reused_key("host"))
    write_file(ca_file(pki, "r0"), (impostor.ca_dir / f"{impostor.hash}.r0").read_bytes())
    trust.refresh()
    assert "revoked" in meet(trust, pki.user("Bob"))
    assert "was not signed by" in trust.warnings()[0]


def test_a_new_host_certificate_waits_for_its_key(pki, caplog):
    trust, new = trust_of(pki), ThrowawayCA(pki.directory / "other", keys=lambda _: reused_key("user")).host(["new"])
    write_file(pki.host_cert, new.chain_pem())
    assert not trust.refresh()
    assert not trust.refresh()
    assert caplog.text.count("does not belong") == len(trust.warnings()) == 1
    assert served_certificate(trust) == pki.host.certificate
    write_file(pki.host_key, new.key_pem())
    assert trust.refresh()
    assert (served_certificate(trust), trust.warnings(), trust.is_for("new")) == (new.certificate, [], True)


def test_a_vanished_ca_directory_changes_nothing(pki):
    trust, alice = trust_of(pki), pki.user("Alice")
    pki.ca_dir.rename(pki.directory / "moved")
    trust.refresh()
    assert meet(trust, alice) == pki.dn("Alice")
    assert trust.warnings()[0].startswith("ca_dir: cannot read")


def test_warnings_of_what_is_about_to_expire(pki):
    assert trust_of(pki).warnings() == []
    pki.renew_host(lifetime=timedelta(days=3))
    pki.host_key.chmod(0o644)
    pki.ca.write_crl(timedelta(hours=2))
    host, key, crl = trust_of(pki).warnings()
    assert "hostcert.pem expires at" in host
    assert "chmod 400" in key
    assert crl.startswith("the CRL of /DC=org")


def test_a_bad_signature_leaves_no_error_behind_for_another_connection(pki):
    trust = trust_of(pki)
    with pytest.raises(CertificateRefused):
        trust.credential(bad_credential(pki, "borrowed certificate").pem())
    assert SSL._lib.ERR_peek_error() == 0


def test_a_certificate_that_passed_before_is_refused_once_its_crl_expires(pki, monkeypatch):
    pki.ca.write_crl(timedelta(hours=1))
    trust, alice = trust_of(pki), pki.user("Alice")
    _, server = shake_hands(lax_client(alice), trust.gsi_context())
    assert trust.peer(server)
    skip_ahead(monkeypatch, timedelta(hours=2))
    assert "fetch a new one" in meet(trust, alice)
    assert trust.peer(server) is None
