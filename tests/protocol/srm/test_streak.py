"""A client that is served by one thread, without the reactor, is told the same as any other."""

import random
import socket
import threading
import time

import pytest

from srmgw.protocol.srm import connection, streak
from srmgw.protocol.srm.frontend import Reply
from tests.protocol.srm.door import open_door, post
from tests.protocol.srm.test_frontend_limits import hold, reach
from tests.support.pki import Pki
from tests.support.waiting import eventually


def count_as_brisk(monkeypatch, seconds):
    for module in (connection, streak):
        monkeypatch.setattr(module, "BRISK_SECONDS", seconds)


@pytest.fixture(autouse=True)
def every_client_is_brisk(monkeypatch):
    count_as_brisk(monkeypatch, 60)


def in_a_streak(door):
    wire = door.connect()
    assert [wire.ask(body) for body in (b"1", b"2", b"3")] == [(200, b"1"), (200, b"2"), (200, b"3")]
    assert door.front.load()["threads"] == 1
    return wire


def leave(door, wire):
    wire.close()
    reach(door, connections=0, threads=0, buffered_bytes=0)


def test_the_thread_is_given_back_when_the_client_pauses(monkeypatch):
    with open_door() as door:
        wire = in_a_streak(door)
        count_as_brisk(monkeypatch, 0.001)
        assert wire.ask(b"4") == (200, b"4")
        reach(door, connections=1, threads=0, buffered_bytes=0)
        assert wire.ask(b"5") == (200, b"5")


def test_each_call_keeps_its_caller_and_has_its_own_user_agent():
    with open_door() as door:
        wire = in_a_streak(door)
        assert wire.send(post(b"4", "User-Agent: other")).reply() == (200, b"4")
        first, last = door.calls[0], door.calls[-1]
        assert (last.credential.dn, last.peer, last.user_agent) == (first.credential.dn, "127.0.0.1", "other")
        leave(door, wire)


def test_a_request_to_close_is_honoured():
    with open_door() as door:
        wire = in_a_streak(door)
        assert wire.send(post(b"last", "Connection: close")).reply() == (200, b"last")
        assert (wire.headers["Connection"], wire.is_ended()) == ("close", True)
        leave(door, wire)


def test_a_client_that_waits_for_leave_to_send_gets_it():
    with open_door() as door:
        wire = in_a_streak(door)
        assert wire.send(post(b"body", "Expect: 100-continue")[:-4]).reply()[0] == 100
        assert wire.send(b"body").reply() == (200, b"body")
        leave(door, wire)


@pytest.mark.parametrize(("sent", "status"), [(b"nonsense\r\n\r\n", 400), (post(b"x" * 2000), 413)])
def test_a_bad_request_is_refused(sent, status):
    with open_door(body_bytes=1000) as door:
        wire = in_a_streak(door)
        assert (wire.send(sent).reply()[0], wire.is_ended(), len(door.calls)) == (status, True, 3)
        leave(door, wire)


def test_broken_tls_ends_the_connection_with_its_cause(caplog):
    with open_door() as door:
        wire = in_a_streak(door)
        socket.socket.sendall(wire.sock, b"\x17\x03\x03\x00\x20" + bytes(32))
        eventually(lambda: "Closed the connection from" in caplog.text)
        assert (wire.is_ended(), len(door.calls)) == (True, 3)
        leave(door, wire)


def test_revocation_ends_it(tmp_path):
    with open_door(Pki(tmp_path)) as door:
        wire = in_a_streak(door)
        door.pki.revoke("Alice")
        door.trust.refresh()
        status, body = wire.ask()
        assert (status, b"revoked" in body, len(door.calls)) == (403, True, 3)
        leave(door, wire)


def test_a_client_that_stops_reading_holds_no_thread_and_loses_no_reply():
    with open_door() as door:
        wire = in_a_streak(door)
        door.answer = lambda call: Reply(200, call.body * 10_000)
        sent = []
        while door.front.load()["buffered_bytes"] < 10_000 or door.front.load()["threads"]:
            sent.append(b"%05d" % len(sent))
            wire.send(post(sent[-1]))
            eventually(lambda: len(door.calls) == len(sent) + 3 or not door.front.load()["threads"], pause=0.001)
        assert [wire.reply() for _ in sent] == [(200, body * 10_000) for body in sent]
        leave(door, wire)


def test_it_ends_for_a_request_that_waits_for_its_thread():
    with open_door(threads=1) as door:
        wire = in_a_streak(door)
        waiting = door.connect("Bob").send(post(b"mine"))
        reach(door, queue=1)
        assert wire.ask(b"4") == (200, b"4")
        assert waiting.reply() == (200, b"mine")


def test_a_drain_lets_the_request_under_way_finish():
    with open_door() as door:
        wire, drained = in_a_streak(door), threading.Event()
        release = hold(door)
        wire.send(post(b"hold"))
        eventually(lambda: len(door.calls) == 4)
        door.reactor.call(lambda: door.front.drain().addCallback(lambda _: drained.set()) and None)
        release.set()
        assert (wire.reply(), wire.headers["Connection"], drained.wait(60)) == ((200, b"done"), "close", True)


def test_a_call_that_hangs_is_answered_once_by_another_thread():
    with open_door() as door:
        wire, release = in_a_streak(door), threading.Event()

        def answer(call):
            if call.lookout.has_given_up:
                return Reply(200, b"timed out")
            if call.body == b"hang":
                call.lookout.watch(lambda: release.wait(60), deadline=0)
            return Reply(200, call.body)

        door.answer = answer
        assert wire.ask(b"hang") == (200, b"timed out")
        release.set()
        assert [wire.ask(body) for body in (b"5", b"6")] == [(200, b"5"), (200, b"6")]
        leave(door, wire)


@pytest.mark.parametrize("seed", range(4))
def test_requests_of_any_size_and_timing_are_each_answered_once_and_in_order(monkeypatch, seed):
    count_as_brisk(monkeypatch, 0.003)
    rng, bodies = random.Random(seed), []
    with open_door() as door:
        wire = door.connect()
        wire.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in range(150):
            batch = [rng.randbytes(rng.choice([0, 9, 9, 900, 900, 70_000])) for _ in range(rng.choice([1, 1, 1, 2]))]
            stream = b"".join(map(post, batch))
            cuts = sorted(rng.sample(range(1, len(stream)), rng.choice([0, 0, 1, 3])))
            for start, end in zip([0, *cuts], [*cuts, None], strict=True):
                if rng.random() < 0.2:
                    time.sleep(rng.uniform(0, 0.005))
                wire.send(stream[start:end])
            assert [wire.reply() for _ in batch] == [(200, body) for body in batch]
            bodies += batch
        assert [call.body for call in door.calls] == bodies
        leave(door, wire)
