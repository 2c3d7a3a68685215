import socket
import threading

import pytest

from srmgw.protocol.srm import admission
from srmgw.protocol.srm.frontend import Reply
from tests.protocol.srm.door import Wire, open_door, post
from tests.support.waiting import eventually


def hold(door):
    """Requests that start with `hold` stay in their thread until the result is set."""
    release = threading.Event()

    def answer(call):
        if call.body.startswith(b"hold"):
            release.wait(60)
        return Reply(200, b"done")

    door.answer = answer
    return release


def reach(door, **load):
    eventually(lambda: door.front.load().items() >= load.items())


def test_a_greedy_user_is_refused_and_starves_nobody():
    with open_door(threads=4, queue=4) as door:
        release = hold(door)
        wires = [door.connect().send(post(b"hold")) for _ in range(5)]
        reach(door, threads=3, queue=2)
        late = door.connect()
        assert (late.ask()[0], late.headers["Retry-After"]) == (503, "5")
        assert door.connect("Bob").ask()[0] == 200
        release.set()
        assert [wire.reply()[0] for wire in wires] == [200] * 5
        reach(door, threads=0, queue=0, buffered_bytes=0)


def test_a_queued_request_does_not_run_once_its_client_has_left():
    with open_door(threads=1) as door:
        release = hold(door)
        running = door.connect().send(post(b"hold"))
        reach(door, threads=1)
        queued = door.connect().send(post(b"never"))
        reach(door, queue=1)
        running.close()
        queued.close()
        reach(door, connections=0, queue=0, buffered_bytes=4)
        release.set()
        reach(door, threads=0, buffered_bytes=0)
        assert [call.body for call in door.calls] == [b"hold"]


def test_only_a_request_that_has_not_started_times_out():
    with open_door(threads=1, queue_seconds=0.01) as door:
        release = hold(door)
        running = door.connect().send(post(b"hold"))
        reach(door, threads=1)
        assert door.connect().ask()[0] == 503
        release.set()
        assert (running.reply()[0], len(door.calls)) == (200, 1)


def test_memory_is_shared_out():
    large = b"hold".ljust(100_000)
    with open_door(body_bytes=100_000, buffered_bytes=200_000) as door:
        release = hold(door)
        alice = door.connect("Alice").send(post(large))
        reach(door, threads=1)
        assert door.connect("Alice").ask(large)[0] == 503
        bob = door.connect("Bob").send(post(large))
        reach(door, threads=2, buffered_bytes=200_000)
        assert door.connect("Carol").ask(large)[0] == 503
        assert door.connect("Carol").ask(b"small")[0] == 200
        release.set()
        assert alice.reply()[0] == bob.reply()[0] == door.connect("Carol").ask(large)[0] == 200


def test_an_unread_reply_counts_against_its_client_alone():
    with open_door(body_bytes=1000, buffered_bytes=2**20) as door:
        door.answer = lambda call: Reply(200, b"r" * int(call.body))
        stuck = door.connect().send(post(b"30000000"))
        reach(door, buffered_bytes=30_000_000)
        assert (door.connect().ask(b"1")[0], door.connect("Bob").ask(b"1")[0]) == (503, 200)
        stuck.close()
        reach(door, buffered_bytes=0)


def test_a_client_that_never_reads_is_dropped(caplog):
    caplog.set_level("INFO")
    with open_door(request_seconds=1, slowest_rate=2**40) as door:
        door.answer = lambda call: Reply(200, b"r" * 30_000_000)
        door.connect(flag=b"0" + post())
        eventually(lambda: "waiting for the client to take its reply" in caplog.text)
        reach(door, connections=0, buffered_bytes=0)


def test_a_silent_client_is_dropped():
    with open_door(handshake_seconds=0.01) as door:
        assert Wire(door.tcp()).is_ended()


def test_an_idle_client_is_closed():
    with open_door(idle_seconds=0.01) as door:
        wire = door.connect()
        assert wire.ask()[0] == 200
        assert wire.is_ended()


@pytest.mark.parametrize("sent", [0, 10, -1])
def test_an_unfinished_request_times_out(sent):
    with open_door(request_seconds=0.01) as door:
        assert door.connect(flag=b"0" + post()[:sent]).reply()[0] == 408


def test_a_full_server_replaces_who_kept_it_waiting_but_not_who_waits_for_it(monkeypatch):
    monkeypatch.setattr(admission, "PATIENCE", 0)
    with open_door(connections=2) as door:
        release = hold(door)
        first = door.connect().send(post(b"hold"))
        silent = Wire(door.tcp())
        reach(door, connections=2, threads=1)
        second = door.connect().send(post(b"hold"))
        assert silent.is_ended()
        reach(door, threads=2)
        assert Wire(door.tcp()).is_ended()
        release.set()
        assert first.reply()[0] == second.reply()[0] == 200


def test_a_drain_finishes_what_is_under_way_and_leaves_the_socket_to_others():
    with open_door() as door:
        release, drained = hold(door), threading.Event()
        idle = door.connect()
        idle.ask()
        busy, sending = door.connect().send(post(b"hold")), door.connect().send(post(b"abc")[:-1])
        reach(door, threads=1, buffered_bytes=6)
        door.reactor.callFromThread(lambda: door.front.drain().addCallback(lambda _: drained.set()))
        assert idle.is_ended()
        assert sending.send(b"c").reply()[0] == 200
        assert not drained.is_set()
        release.set()
        assert (busy.reply()[0], busy.headers["Connection"]) == (200, "close")
        assert drained.wait(60)
        assert door.listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)


def test_a_drain_gives_up_on_a_hung_request():
    with open_door(drain_seconds=0.01) as door:
        release = hold(door)
        wire = door.connect().send(post(b"hold"))
        reach(door, threads=1)
        door.reactor.call(door.front.drain)
        assert wire.is_ended()
        release.set()
