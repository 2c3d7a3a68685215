import contextlib
import hashlib
import http.client
import json
import logging
import os
import queue
import socket
import ssl
import threading

import pytest

from srmgw.core.errors import Reason, Refusal
from srmgw.protocol.http.errors import STATUSES
from srmgw.protocol.http.json_bodies import json_response
from srmgw.protocol.http.messages import Response
from srmgw.protocol.security.trust import Trust
from tests.support.clients import Clients
from tests.support.https import Wire, client_context, serving
from tests.support.pki import Pki, shared_pki
from tests.support.waiting import eventually

BROKEN = (http.client.IncompleteRead, http.client.RemoteDisconnected, ConnectionError, ssl.SSLError)


def describe(request):
    body = b"".join(request.body)
    credential = request.client.credential()
    facts = {"path": request.path, "query": request.query, "host": request.headers.get("host")}
    return json_response(facts | {"md5": hashlib.md5(body).hexdigest(), "dn": credential and credential.dn})


def deny(request):
    raise Refusal(Reason.DENIED, "not\r\nyours")


@pytest.fixture(scope="module")
def engine():
    with serving(lambda request: (deny if request.path == "/denied" else describe)(request)) as engine:
        yield engine


class Gate:
    """A handler whose requests for /wait stay until it is opened."""

    def __init__(self):
        self.arrived, self.opened = threading.Semaphore(0), threading.Event()

    def __call__(self, request):
        if request.path == "/wait":
            self.arrived.release()
            self.opened.wait(60)
        return Response(body=b"done")

    def hold(self, wire):
        wire.begin("GET", "/wait")
        assert self.arrived.acquire(timeout=60)
        return wire


@pytest.mark.parametrize("options", [(), ("-H", "Transfer-Encoding: chunked"), ("--http1.0",)])
def test_curl_uploads_with_a_proxy(engine, tmp_path, options):
    pki, content = shared_pki(), os.urandom(3_000_001)
    (tmp_path / "file").write_bytes(content)
    done = Clients(tmp_path, pki.proxy("Alice", 2), pki.ca_dir).curl("-T", tmp_path / "file", *options, engine.url)
    facts = json.loads(done.stdout)
    assert (facts["md5"], facts["dn"]) == (hashlib.md5(content).hexdigest(), pki.dn("Alice"))


def test_an_expired_proxy_is_refused(engine):
    pki = shared_pki()
    with pytest.raises(BROKEN), Wire(engine.port, client_context(pki.ca_dir, pki.expired_proxy("Alice"))) as wire:
        wire.ask("GET", "/")


def test_a_new_crl_and_host_certificate_apply_at_once_and_spare_a_transfer(tmp_path):
    pki = Pki(tmp_path)
    trust = Trust(pki.host_cert, pki.host_key, pki.ca_dir)
    as_alice = client_context(pki.ca_dir, pki.proxy("Alice"))
    with serving(describe, trust) as engine, Wire(engine.port, as_alice) as under_way:
        under_way.begin("PUT", "/", {"Content-Length": 1, "Expect": "100-continue"}).file.read(25)
        pki.revoke("Alice")
        pki.renew_host()
        assert trust.refresh()
        with Wire(engine.port, client_context(pki.ca_dir)) as later:
            assert later.socket.getpeercert()["serialNumber"] != under_way.socket.getpeercert()["serialNumber"]
        with pytest.raises(BROKEN), Wire(engine.port, as_alice) as revoked:
            revoked.ask("GET", "/")
        assert under_way.send("a").reply().status == 200
        assert json.loads(under_way.ask("GET", "/").body)["dn"] is None


def test_absolute_targets_are_decoded_once(engine):
    with Wire(engine.port) as wire:
        facts = json.loads(wire.ask("GET", "https://se.example:443/a%2520b+%3F%C3%A9?x=%26").body)
    assert (facts["host"], facts["path"], facts["query"]) == ("se.example:443", "/a%20b+?é", {"x": "&"})


def test_pipelined_requests_are_answered_in_order(engine):
    with Wire(engine.port) as wire:
        wire.send("PUT /denied HTTP/1.1\r\nContent-Length: 1\r\n\r\nxHEAD /b HTTP/1.1\r\n\r\nGET /c HTTP/1.0\r\n\r\n")
        assert (wire.reply().status, wire.reply("HEAD").status) == (403, 200)
        assert json.loads(wire.reply().body)["path"] == "/c"
        assert wire.closed_by_server()


def test_continue_is_sent_only_to_a_client_whose_body_is_wanted(engine):
    expect = {"Expect": "100-continue", "Content-Length": 1}
    with Wire(engine.port) as wire:
        assert wire.begin("PUT", "/", expect).file.read(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        assert wire.send("a").reply().status == 200
        assert wire.begin("PUT", "/denied", expect).file.readline().startswith(b"HTTP/1.1 403 ")


def test_a_refusal_reaches_a_client_that_sends_its_whole_body_first(engine):
    with Wire(engine.port) as wire:
        reply = wire.ask("PUT", "/denied", body=bytes(20_000_000))
    assert (reply.status, reply.reason, reply.headers["Connection"]) == (403, "not??yours", "close")
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert json.loads(reply.body) == {"status": 403, "title": "Forbidden", "detail": "not\r\nyours"}


def test_every_reason_has_a_status():
    assert STATUSES.keys() == set(Reason)


@pytest.mark.parametrize(
    "rest",
    [
        "Content-Length: 10\r\n\r\nabc",
        "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n",
        "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\nzz\r\n",
    ],
)
def test_a_broken_body_fails_every_time_it_is_read(rest):
    outcomes = queue.SimpleQueue()

    def read_twice(request):
        for _ in range(2):
            try:
                outcomes.put(b"".join(request.body))
            except Exception:
                outcomes.put("failed")
        return Response()

    with serving(read_twice) as engine, Wire(engine.port) as wire:
        wire.send("PUT / HTTP/1.1\r\n" + rest).socket.shutdown(socket.SHUT_WR)
        assert [outcomes.get(timeout=60), outcomes.get(timeout=60)] == ["failed", "failed"]


def failing_after(*pieces):
    yield from pieces
    raise Refusal(Reason.LOST, "gone")


@pytest.mark.parametrize(
    ("body", "length"),
    [(failing_after(b"ab"), None), (failing_after(b"ab", b"cd"), 4), ([b"ab"], 4), ([b"ab", b"cd", b"e"], 4)],
)
def test_a_response_that_fails_midway_never_looks_whole(body, length):
    response = Response(body=body, length=length)
    with serving(lambda _: response) as engine, Wire(engine.port) as wire, pytest.raises(BROKEN):
        wire.ask("GET", "/")


def test_a_failure_before_the_first_piece_is_an_error_response():
    with serving(lambda _: Response(body=failing_after(), length=5)) as engine, Wire(engine.port) as wire:
        assert wire.ask("GET", "/").status == 410


def test_a_bug_is_a_500_and_secrets_stay_out_of_the_log(caplog):
    caplog.set_level(logging.INFO)
    target = "/_srmgw/turl/SECRET/name%0A?authz=SECRET"
    with serving(lambda _: 1 / 0) as engine, Wire(engine.port) as wire:
        reply = wire.ask("GET", target, {"Authorization": "Bearer SECRET"})
    assert reply.status == 500
    assert b"division" not in reply.body
    assert "ZeroDivisionError" in caplog.text
    assert eventually(lambda: "op=GET path=/_srmgw/turl/- result=500" in caplog.text)
    assert "SECRET" not in caplog.text


def test_a_stream_arrives_piece_by_piece_and_notices_a_disconnect():
    noticed = queue.SimpleQueue()

    def events(request):
        yield b"first\n"
        noticed.put(request.client.gone(60))

    with serving(lambda request: Response(body=events(request))) as engine:
        with Wire(engine.port) as wire:
            assert wire.begin("GET", "/").reply_head().read(6) == b"first\n"
            assert noticed.empty()
        assert noticed.get(timeout=60)


def test_a_client_that_stops_reading_loses_its_transfer():
    closed = threading.Event()

    def endless():
        try:
            while True:
                yield bytes(1 << 20)
        finally:
            closed.set()

    with serving(lambda _: Response(body=endless()), stall_seconds=0.2) as engine, Wire(engine.port) as wire:
        wire.begin("GET", "/")
        assert closed.wait(60)


def test_a_trickling_upload_is_cut_off():
    with serving(describe, stall_seconds=0.3) as engine, Wire(engine.port) as wire:
        wire.begin("PUT", "/", {"Content-Length": 10_000})

        def cut_off():
            with contextlib.suppress(OSError):
                wire.send("a")
            return not engine.server.open_connections

        assert eventually(cut_off, pause=0.05)


def test_silent_and_idle_connections_expire():
    with serving(describe, header_seconds=0.1) as engine, socket.create_connection(("127.0.0.1", engine.port)) as mute:
        assert mute.recv(1) == b""
    with serving(describe, idle_seconds=0.1) as engine, Wire(engine.port) as wire:
        assert wire.ask("GET", "/").status == 200
        assert wire.closed_by_server()


def test_slow_headers_hold_no_place_and_are_displaced_before_other_addresses():
    with serving(describe, requests=1, connections=10) as engine, contextlib.ExitStack() as stack:
        modest = stack.enter_context(Wire(engine.port, source="127.0.0.2"))
        slow = [stack.enter_context(Wire(engine.port)).send("GET / HTTP/1.1\r\nA") for _ in range(30)]
        assert modest.ask("GET", "/").status == 200
        assert slow[0].closed_by_server()
        assert engine.server.open_connections <= 10


def test_past_the_limits_requests_get_503_and_one_address_cannot_take_all():
    gate = Gate()
    with serving(gate, requests=3, requests_per_address=2) as engine, contextlib.ExitStack() as stack:

        def connect(source):
            return stack.enter_context(Wire(engine.port, source=source))

        held = [gate.hold(connect("127.0.0.1")) for _ in range(2)]
        assert connect("127.0.0.1").ask("GET", "/").status == 503
        held.append(gate.hold(connect("127.0.0.2")))
        refusal = connect("127.0.0.3").ask("GET", "/")
        assert (refusal.status, refusal.headers["Retry-After"]) == (503, "5")
        gate.opened.set()
        assert [wire.reply().body for wire in held] == [b"done"] * 3
        assert eventually(lambda: connect("127.0.0.1").ask("GET", "/").status == 200)


def test_draining_lets_a_request_finish_and_takes_no_more():
    gate = Gate()
    with serving(gate, drain_seconds=60) as engine, Wire(engine.port) as idle, Wire(engine.port) as busy:
        gate.hold(busy)
        draining = threading.Thread(target=engine.drain)
        draining.start()
        assert idle.closed_by_server()
        with pytest.raises(ConnectionRefusedError):
            Wire(engine.port)
        assert draining.is_alive()
        gate.opened.set()
        reply = busy.reply()
        assert (reply.body, reply.headers["Connection"]) == (b"done", "close")
        draining.join()


def test_draining_cuts_off_what_takes_too_long():
    with serving(describe, drain_seconds=0.1) as engine, Wire(engine.port) as wire:
        wire.begin("PUT", "/", {"Content-Length": 10, "Expect": "100-continue"}).file.read(25)
        engine.drain()
        assert wire.closed_by_server()
