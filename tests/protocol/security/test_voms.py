import random
from datetime import UTC, datetime, timedelta

import pytest
from asn1crypto import cms, parser
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from srmgw.protocol.security import voms
from srmgw.protocol.security.attributes import VOMS_EXTENSION, split_extension
from srmgw.protocol.security.authorities import CaDirectory
from srmgw.protocol.security.certificates import Identity, dn_of, extension_bytes
from srmgw.protocol.security.throwaway import write_file
from srmgw.protocol.security.trust import Trust
from tests.support.pki import EXPIRED, Pki, reused_key
from tests.support.tls import shake_hands, skip_ahead

FQANS = ("/atlas/Role=production", "/atlas", "/atlas/de")


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def genuine(pki):
    """One attribute certificate for Alice, as VOMS makes it."""
    return attribute_certificate(pki.voms_proxy("Alice", FQANS))


def attribute_certificate(proxy):
    return split_extension(extension_bytes(Identity.from_pem(proxy.read_bytes()).certificate, VOMS_EXTENSION))[0]


def sequence(*members):
    return parser.emit(0, 1, 16, b"".join(members))


def carrying(owner, *certificates):
    key, extension = reused_key("proxy"), x509.UnrecognizedExtension(VOMS_EXTENSION, sequence(sequence(*certificates)))
    return Identity(key, (owner.sign_proxy(key.public_key(), extensions=[extension]), *owner.chain))


def reissued(pki, der, edit):
    info = cms.AttributeCertificateV2.load(der)["ac_info"]
    edit(info)
    signature = pki.voms_server().key.sign(info.dump(), padding.PKCS1v15(), hashes.SHA256())
    return sequence(info.dump(), info["signature"].dump(), parser.emit(0, 0, 3, b"\0" + signature))


def validity(start, end):
    now = datetime.now(UTC).replace(microsecond=0)
    period = {"not_before_time": now + timedelta(hours=start), "not_after_time": now + timedelta(hours=end)}
    return lambda info: info.__setitem__("att_cert_validity_period", period)


def trust_of(pki):
    return Trust(pki.host_cert, pki.host_key, pki.ca_dir, pki.voms_dir)


def granted(pki, proxy):
    credential = trust_of(pki).credential(proxy.pem() if isinstance(proxy, Identity) else proxy.read_bytes())
    assert credential.dn.startswith("/DC=org/DC=example/CN=")
    return credential.fqans


def test_attributes_arrive_in_order_and_survive_delegation(pki):
    proxy = pki.voms_proxy("Alice", FQANS)
    assert granted(pki, proxy) == granted(pki, pki.ca.proxy(Identity.from_pem(proxy.read_bytes()), 2)) == FQANS


def test_null_roles_are_dropped(pki):
    fqans = ["/cms/Role=NULL/Capability=NULL", "/cms/Role=t1/Capability=NULL"]
    assert granted(pki, pki.voms_proxy("Alice", fqans, "-ga", "nickname=al")) == ("/cms", "/cms/Role=t1")


def test_a_bad_attribute_certificate_leaves_its_neighbour_alone(pki, genuine):
    cms_member = attribute_certificate(pki.voms_proxy("Alice", ["/cms"]))
    assert granted(pki, carrying(pki.user("Alice"), cms_member, genuine)) == ("/cms", *FQANS)
    assert granted(pki, carrying(pki.user("Alice"), cms_member[:-1] + bytes([cms_member[-1] ^ 1]), genuine)) == FQANS


def bad_proxy(pki, genuine, fault):
    alice = pki.user("Alice")
    match fault:
        case "another user's":
            return carrying(pki.user("Bob"), genuine)
        case "an earlier certificate's":
            return carrying(pki.ca.user("Alice"), genuine)
        case "edited":
            return carrying(alice, genuine.replace(b"/atlas/de", b"/atlas/us"))
        case "expired":
            return carrying(alice, reissued(pki, genuine, validity(-2, -1)))
        case "early":
            return carrying(alice, reissued(pki, genuine, validity(1, 2)))
        case "unknown VO":
            return carrying(alice, genuine.replace(b"atlas://", b"../..://"))
        case "too many":
            return carrying(alice, *[genuine] * 17)
        case "another VO's FQAN":
            return pki.voms_proxy("Alice", ["/atlas", "/atlasx/Role=production"])
        case "critical":
            return pki.voms_proxy("Alice", FQANS, "-acextension", "1.2.3.4/true:x")
        case "unlisted server":
            return pki.voms_proxy("Alice", FQANS, server=pki.host)
        case "untrusted server":
            return pki.voms_proxy("Alice", FQANS, server=Pki(pki.directory / "other").voms_server())
        case "expired server":
            return pki.voms_proxy("Alice", FQANS, server=pki.ca.host(["voms.example.org"], EXPIRED))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("another user's", "issued for another certificate"),
        ("an earlier certificate's", "issued for another certificate"),
        ("edited", "signature is wrong"),
        ("expired", "they expired at"),
        ("early", "not valid until"),
        ("unknown VO", "no .lsc file for the VO '../..'"),
        ("too many", "more than 16"),
        ("another VO's FQAN", "is no FQAN of the VO 'atlas'"),
        ("critical", "critical extension 1.2.3.4"),
        ("unlisted server", "lists /DC=org/DC=example/CN=localhost issued by"),
        ("untrusted server", "not a trusted CA"),
        ("expired server", "it expired at"),
    ],
)
def test_what_cannot_be_verified_grants_nothing(pki, genuine, caplog, fault, reason):
    assert granted(pki, bad_proxy(pki, genuine, fault)) == ()
    assert reason in caplog.text


@pytest.mark.parametrize(("hosts", "expected"), [([b"b.example.org", b"localhost"], FQANS), ([b"b"], ()), ([], ())])
def test_targeted_attributes_hold_only_on_their_hosts(pki, genuine, hosts, expected):
    targets = sequence(sequence(*(parser.emit(2, 1, 0, parser.emit(2, 0, 6, host)) for host in hosts)))
    extension = sequence(bytes.fromhex("0603551d370101ff"), parser.emit(0, 0, 4, targets))

    def add_targets(info):
        info["extensions"] = type(info["extensions"]).load(sequence(info["extensions"].contents, extension))

    assert granted(pki, carrying(pki.user("Alice"), reissued(pki, genuine, add_targets))) == expected


def test_attributes_lapse_on_an_open_connection(pki, genuine, monkeypatch):
    trust, proxy = trust_of(pki), carrying(pki.user("Alice"), reissued(pki, genuine, validity(-1, 1)))
    _, server = shake_hands(trust.client_context("localhost", proxy.pem()), trust.https_context())
    assert trust.peer(server).fqans == FQANS
    assert trust.peer_until(server) <= datetime.now(UTC) + timedelta(hours=1)
    skip_ahead(monkeypatch, timedelta(hours=2))
    assert (trust.peer(server).dn, trust.peer(server).fqans) == (pki.dn("Alice"), ())


def test_changes_to_the_directories_reach_cached_attributes(tmp_path, caplog):
    pki = Pki(tmp_path)
    trust = trust_of(pki)
    proxy = pki.voms_proxy("Alice", FQANS).read_bytes()
    assert trust.credential(proxy).fqans == trust.credential(proxy).fqans == ()
    assert caplog.text.count("Ignored VOMS") == 1

    def after_refresh():
        trust.refresh()
        return trust.credential(proxy).fqans

    assert after_refresh() == FQANS
    lsc = pki.voms_dir / "atlas" / "voms.example.org.lsc"
    write_file(lsc, b"oops")
    assert after_refresh() == FQANS
    write_file(lsc, f"{pki.dn('voms.example.org')}\n{pki.dn('Another CA')}".encode())
    assert after_refresh() == ()
    chains = [
        "# old",
        "/CN=a",
        "/CN=b",
        "------ NEXT CHAIN ------",
        pki.voms_server().dn,
        dn_of(pki.ca.certificate.subject),
    ]
    write_file(lsc, "\r\n".join(chains).encode("utf-16"))
    assert after_refresh() == FQANS
    pki.ca.revoke(pki.voms_server().certificate)
    assert after_refresh() == ()


@pytest.mark.filterwarnings("ignore:Parsed a serial number", "ignore:Attribute")
def test_no_mutation_crashes_or_grants_anything_else(pki, genuine, monkeypatch):
    lsc = pki.voms_dir / "atlas" / "voms.example.org.lsc"
    verifier = voms.Voms({lsc: voms.parse_lsc(lsc.read_bytes())}, CaDirectory(pki.ca_dir).read_if_changed(), [])
    chain, whole, rng = pki.ca.proxy(pki.user("Alice")).chain, sequence(sequence(genuine)), random.Random(1)
    signed = cms.AttributeCertificateV2.load(genuine)["ac_info"].dump()
    monkeypatch.setattr(voms, "extension_bytes", lambda *_: bytes(mutant))
    monkeypatch.setattr(voms, "_report", lambda *_: None)
    for _ in range(1500):
        mutant = bytearray(whole)
        for _ in range(rng.choice([1, 1, 2, 5])):
            at = rng.randrange(len(mutant))
            mutant[at : at + rng.choice([1] * 8 + [0, 7])] = rng.randbytes(1)
        fqans = verifier.judge(chain).fqans
        assert fqans == () or (fqans == FQANS and signed in mutant)
    mutant = whole
    assert verifier.judge(chain).fqans == FQANS
