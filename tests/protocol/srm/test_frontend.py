import ssl

import pytest
from lxml import etree

from srmgw.protocol.security.certificates import Identity
from srmgw.protocol.security.gsi import Initiator
from srmgw.protocol.srm.frontend import Reply
from tests.protocol.srm.door import Wire, open_door, post
from tests.support.pki import Pki, shared_pki
from tests.support.waiting import eventually

CHUNKED = b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture
def door():
    with open_door(body_bytes=2**20) as door:
        yield door


@pytest.mark.parametrize("flag", [b"0", b""], ids=["gsi", "plain"])
@pytest.mark.parametrize("depth", [0, 1, 2, 3])
def test_a_proxy_of_any_depth_is_its_owner(door, flag, depth):
    wire = door.connect(flag=flag, proxy=door.pki.proxy("Alice", depth))
    assert wire.send(post(b"x", "User-Agent: ARC")).reply() == (200, b"x")
    assert wire.sock.version() == "TLSv1.2"
    assert wire.headers["Content-Type"].startswith("text/xml")
    (call,) = door.calls
    assert call.credential.dn == door.pki.dn("Alice")
    assert (call.user_agent, call.peer, call.delegated) == ("ARC", "127.0.0.1", None)


def test_the_flag_may_share_a_record_with_the_request(door):
    assert door.connect(flag=b"0" + post(b"x")).reply() == (200, b"x")


def test_pipelined_requests_are_answered_in_order(door):
    bodies = [b"%d" % number * (90_000 if number == 3 else 1) for number in range(6)]
    wire = door.connect().send(b"".join(map(post, bodies)))
    assert [wire.reply()[1] for _ in bodies] == bodies
    assert wire.ask(b"more") == (200, b"more")


def test_a_request_may_come_byte_by_byte(door):
    wire = door.connect()
    for byte in post(b"slow", target="httpg://localhost:8443/srm/managerv2"):
        wire.send(bytes([byte]))
    assert wire.reply() == (200, b"slow")


@pytest.mark.parametrize("request_", [post(version="1.0"), post(b"hello", "Connection: close")])
def test_the_connection_ends_when_the_client_expects_it(door, request_):
    wire = door.connect().send(request_)
    assert wire.reply() == (200, b"hello")
    assert wire.is_ended()


def test_a_large_reply_is_whole_before_the_connection_ends(door):
    door.answer = lambda call: Reply(200, b"r" * 20_000_000)
    assert len(door.connect().send(post(version="1.0")).reply()[1]) == 20_000_000
    eventually(lambda: not any(door.front.load().values()))


def test_chunks_and_expect(door):
    wire = door.connect().send(CHUNKED[:-2] + b"Expect: 100-continue\r\n\r\n")
    assert wire.reply() == (100, b"")
    assert wire.send(b"2\r\nab\r\n1;x=y\r\nc\r\n0\r\nTrailer: t\r\n\r\n").reply() == (200, b"abc")


REFUSED = {
    "get": (b"GET / HTTP/1.1\r\n\r\n", 405, "POST"),
    "delete is no delegation": (b"DELETE / HTTP/1.1\r\n\r\n", 405, "POST"),
    "noise": (b"\x00\x01<x>", 400, "malformed HTTP"),
    "two lengths": (post(b"a", "Content-Length: 2"), 400, "malformed HTTP"),
    "length and chunks": (post(b"a", "Transfer-Encoding: chunked"), 400, "malformed HTTP"),
    "upgrade": (post(b"a", "Connection: upgrade", "Upgrade: h2c"), 400, "switch protocols"),
    "gzip": (post(b"a", "Content-Encoding: gzip"), 415, "compressed"),
    "expect": (post(b"a", "Expect: more"), 417, "100-continue"),
    "promised too much": (
        b"POST / HTTP/1.1\r\nContent-Length: 1048577\r\nExpect: 100-continue\r\n\r\n",
        413,
        "1048576",
    ),
    "sent too much": (post(b"a" * 9_000_000), 413, "1048576"),
    "too many chunks": (CHUNKED + (b"10000\r\n" + b"a" * 65536 + b"\r\n") * 17, 413, "1048576"),
    "endless header": (b"POST / HTTP/1.1\r\nX: " + b"a" * 70_000, 431, "32768"),
    "many headers": (post(b"a", *["X: y"] * 9000), 431, "32768"),
    "endless trailer": (CHUNKED + b"0\r\nX: " + b"a" * 70_000, 431, "32768"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_http_gets_a_fault_that_names_the_cause(door, name):
    data, expected, cause = REFUSED[name]
    wire = door.connect(flag=b"").send(data)
    status, body = wire.reply()
    assert status == expected
    assert cause in etree.fromstring(body).findtext(".//faultstring")
    assert wire.is_ended()
    assert not door.calls
    assert door.front.load()["buffered_bytes"] == 0


def test_a_good_request_before_a_bad_one_is_answered(door):
    wire = door.connect().send(post(b"good") + b"\x00")
    assert [wire.reply()[0], wire.reply()[0]] == [200, 400]


def test_a_crash_is_logged_and_not_shown(door, caplog):
    door.answer = lambda call: {}["secret"]
    wire = door.connect()
    status, body = wire.ask()
    assert (status, b"secret" in body, "KeyError" in caplog.text) == (500, False, True)
    assert wire.ask()[0] == 500


@pytest.mark.parametrize("ready_keys", [0, 2])
def test_a_delegated_proxy_reaches_every_call(ready_keys):
    with open_door(ready_keys=ready_keys) as door:
        client = Initiator(door.pki.proxy("Alice", 2).read_bytes(), delegate=True)
        wire = door.connect(flag=client.start(), proxy=door.pki.proxy("Alice", 2))
        assert wire.send(client.receive(wire.sock.recv(9000)) + post()).reply()[0] == wire.ask()[0] == 200
        first, second = door.calls
        assert first.delegated == second.delegated
        assert len(Identity.from_pem(first.delegated).chain) == 4
        assert "KEY" not in repr(first)
        assert door.connect(proxy=door.pki.save(Identity.from_pem(first.delegated))).ask()[0] == 200
        assert door.calls[-1].credential.dn == door.pki.dn("Alice")


def test_a_delegation_signed_by_someone_else_ends_the_connection(door, caplog):
    wire = door.connect("Alice", flag=b"D")
    wire.send(Initiator(door.pki.proxy("Bob").read_bytes(), delegate=True).receive(wire.sock.recv(9000)) + post())
    assert wire.is_ended()
    assert "not signed by the client's certificate" in caplog.text
    assert not door.calls


def test_refused_handshakes_are_logged_with_their_cause(door, caplog):
    with pytest.raises(ssl.SSLError, match="CERTIFICATE_EXPIRED"):
        door.connect(proxy=shared_pki().expired_proxy("Alice"))
    with pytest.raises(ssl.SSLError):
        door.connect(user=None)
    Wire(door.tcp()).send(post()).file.read()
    assert "from 127.0.0.1: refused the certificate /DC=org/DC=example/CN=Alice/CN=" in caplog.text
    assert "did not return a certificate" in caplog.text
    assert "http request" in caplog.text


def test_revocation_reaches_a_connection_that_is_open(tmp_path):
    with open_door(Pki(tmp_path)) as door:
        alice, bob = door.connect("Alice"), door.connect("Bob")
        assert alice.ask()[0] == bob.ask()[0] == 200
        door.pki.revoke("Alice")
        door.pki.renew_host()
        door.trust.refresh()
        status, body = alice.ask()
        assert (status, b"revoked" in body, bob.ask()[0]) == (403, True, 200)
        with pytest.raises(ssl.SSLError):
            door.connect("Alice")
        serial = door.connect("Bob").sock.getpeercert()["serialNumber"]
        assert int(serial, 16) == door.pki.host.certificate.serial_number
