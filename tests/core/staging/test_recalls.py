import pytest

from srmgw.core.errors import Reason, Refusal
from srmgw.protocol.tape.rest import TapeRest
from tests.support.srm import code, codes
from tests.support.tape import content, locality, on_both_databases
from tests.support.waiting import eventually


def finished(tape, srm, request):
    tape.until(lambda: not code(srm.poll(request)).startswith("REQUEST_"))
    return srm.poll(request)


def test_a_get_waits_for_tape_and_gives_the_same_bytes(tape):
    tape.on_tape("/tape/a")
    assert locality(tape.alice, "/tape/a") == "NEARLINE"
    get = tape.alice.get("/tape/a")
    assert codes(get) == "REQUEST_QUEUED / REQUEST_QUEUED"
    assert get.file_statuses[0].estimated_wait_time >= 1
    ready = finished(tape, tape.alice, get)
    assert codes(ready) == "SUCCESS / FILE_PINNED"
    assert tape.alice.download(ready.file_statuses[0].transfer_url) == content("/tape/a")
    assert locality(tape.alice, "/tape/a") == "ONLINE_AND_NEARLINE"
    assert codes(tape.bob.get("/tape/a")) == "SUCCESS / FILE_PINNED"


def test_recalls_mount_each_tape_once_and_never_wind_back(open_tape):
    tape = open_tape(tape_size=300, drives=1)
    paths = [f"/tape/{number}" for number in range(9)]
    tape.on_tape(*paths)
    mounts, seeks = tape.counter("mounts"), tape.counter("seeks")
    asked = [paths[number] for number in (4, 2, 8, 3, 0, 6, 5, 1, 7)]
    assert code(finished(tape, tape.alice, tape.alice.bring_online(*asked))) == "SUCCESS"
    assert tape.events("recalled") == paths[3:6] + paths[:3] + paths[6:]
    assert (tape.counter("mounts") - mounts, tape.counter("seeks") - seeks) == (3, 0)


@on_both_databases
def test_an_unreadable_file_fails_alone(tape):
    tape.on_tape("/tape/bad", "/tape/good")
    tape.library.set_unreadable("/bad", True)
    ended = finished(tape, tape.alice, tape.alice.bring_online("/tape/bad", "/tape/good", "/tape/missing"))
    assert codes(ended) == "PARTIAL_SUCCESS / FILE_LOST SUCCESS INVALID_PATH"
    assert "unreadable" in ended.file_statuses[0].status.explanation
    assert locality(tape.alice, "/tape/bad") == "LOST"
    tape.assert_books_balance()
    tape.library.set_unreadable("/bad", False)
    assert code(finished(tape, tape.alice, tape.alice.bring_online("/tape/bad"))) == "SUCCESS"


def test_a_hundred_requests_share_one_read(tape):
    tape.on_tape("/tape/a")
    requests = [(srm, srm.bring_online("/tape/a")) for srm in (tape.alice, tape.bob) * 25]
    go = tape.hold_drives()
    tape.site.gateway.background.run_once()
    requests += [(srm, srm.bring_online("/tape/a")) for srm in (tape.alice, tape.bob) * 25]
    tape.alice.abort_request(request_token=requests[0][1].request_token)
    tape.site.gateway.background.run_once()
    assert codes(tape.bob.poll(requests[-1][1])) == "REQUEST_INPROGRESS / REQUEST_INPROGRESS"
    assert (tape.status().transfers_pending, tape.status().queued) == (1, 0)
    go.set()
    assert [code(finished(tape, *one)) for one in requests] == ["ABORTED"] + ["SUCCESS"] * 99
    assert tape.counter("files_read") == 1


def test_a_recall_that_nobody_wants_any_more_is_skipped(tape):
    tape.on_tape("/tape/a", "/tape/b")
    request, go = tape.alice.bring_online("/tape/a", "/tape/b"), tape.hold_drives()
    tape.site.gateway.background.run_once()
    eventually(lambda: tape.backend.cache().used)
    tape.alice.abort_files("/tape/b", request_token=request.request_token)
    tape.site.gateway.background.run_once()
    go.set()
    assert codes(finished(tape, tape.alice, request)) == "PARTIAL_SUCCESS / SUCCESS ABORTED"
    tape.assert_books_balance()
    assert tape.counter("files_read") == 1


@on_both_databases
def test_requests_stay_queued_while_the_system_is_down_and_retry_ever_later(open_tape, monkeypatch):
    tape = open_tape(tape={"retry_seconds": 4})
    tape.on_tape("/tape/a", "/tape/b")
    tape.library.set_down(True)
    began, tries, recall = tape.site.now, [], tape.backend.recall
    monkeypatch.setattr(tape.backend, "recall", lambda paths: tries.append(tape.site.now - began) or recall(paths))
    request = tape.alice.bring_online("/tape/a", "/tape/b")
    for _ in range(12):
        tape.site.settle()
        waiting = tape.alice.poll(request)
        assert codes(waiting) == "REQUEST_QUEUED / REQUEST_QUEUED REQUEST_QUEUED"
        assert all("tape system is down" in one.status.explanation for one in waiting.file_statuses)
        tape.site.now += 1
    assert tries == [0, 1, 3, 7, 11]
    assert tape.status().down
    tape.library.set_down(False)
    tape.site.now += 4
    assert codes(finished(tape, tape.alice, request)) == "SUCCESS / SUCCESS SUCCESS"
    assert tape.status().down is None


def test_the_other_drive_takes_over_from_a_failed_one(tape):
    tape.on_tape("/tape/a")
    tape.library.set_drive_failed(0, True)
    assert code(finished(tape, tape.alice, tape.alice.bring_online("/tape/a"))) == "SUCCESS"
    assert (tape.status().transfers_allowed, list(tape.counter("mounted"))) == (1, ["1"])


def test_a_waiting_file_follows_its_directory_and_sees_its_replacement(tape):
    tape.alice.mkdir("/tape/old")
    tape.on_tape("/tape/old/a", "/tape/b", "/tape/c")
    tape.tune(transfers=0)
    request = tape.alice.bring_online("/tape/old/a", "/tape/b", "/tape/c")
    tape.site.settle()
    assert "paused" in tape.alice.poll(request).return_status.explanation
    assert code(tape.alice.mv("/tape/old", "/tape/new")) == "SUCCESS"
    tape.alice.store("/tape/b", b"newer", overwrite="ALWAYS")
    tape.alice.rm("/tape/c")
    tape.tune(transfers=None)
    assert codes(finished(tape, tape.alice, request)) == "PARTIAL_SUCCESS / SUCCESS SUCCESS ABORTED"
    assert (tape.alice.fetch("/tape/new/a"), tape.alice.fetch("/tape/b")) == (content("/tape/old/a"), b"newer")


def test_a_turn_that_breaks_off_loses_no_request(tape, monkeypatch):
    tape.on_tape("/tape/a", "/tape/b")
    request = tape.alice.bring_online("/tape/a", "/tape/b")
    (stager,) = tape.site.gateway.tape.stagers
    stager.turn()
    stager.join()

    def outage(*_, **__):
        raise Refusal(Reason.UNAVAILABLE, "the state database is unavailable")

    with monkeypatch.context() as patch:
        patch.setattr(tape.site.gateway.store, "reading", outage)
        with pytest.raises(Refusal):
            stager.turn()
    assert code(finished(tape, tape.alice, request)) == "SUCCESS"
    assert tape.counter("files_read") == 2


def test_a_copy_brings_its_source_from_tape(tape):
    tape.on_tape("/tape/a")
    copy = tape.alice.copy(("/tape/a", "/data/a"))
    tape.until(lambda: tape.site.advance(1) or code(tape.alice.poll(copy)) == "SUCCESS")
    assert tape.alice.fetch("/data/a") == content("/tape/a")


def test_estimates_follow_the_queue_and_the_rate(open_tape):
    tape = open_tape(tape_size=100, drives=1)
    tape.on_tape("/tape/a", "/tape/b")
    tape.alice.store("/data/online")
    assert tape.tune(transfers=0, default_rate=10).transfer_rate == 10
    total, each = tape.site.gateway.tape.estimate(tape.root, ["/tape/a", "/tape/b", "/data/online", "/tape/none"])
    assert (total, each[:3], each[3].reason) == (23, [11, 11, 0], "not_found")
    request = tape.alice.bring_online("/tape/a", "/tape/b")
    tape.site.advance(1)
    assert [one.estimated_wait_time for one in tape.alice.poll(request).file_statuses] == [11, 22]
    tape.tune(transfers=None)
    finished(tape, tape.alice, request)
    tape.site.restart()
    measured = tape.status()
    assert (measured.default_rate, measured.transfer_rate != 10, measured.last_overhead is None) == (10, True, False)


def test_a_file_released_on_its_way_from_tape_does_not_look_as_if_it_had_arrived(tape):
    tape.on_tape("/tape/a")
    token, go = tape.alice.bring_online("/tape/a").request_token, tape.hold_drives()
    tape.site.gateway.background.run_once()
    tape.alice.release_files(request_token=token)
    go.set()
    (file,) = TapeRest(tape.site.gateway, "site", "https://localhost").poll(tape.root, token).files
    assert (file.state, file.error) == ("CANCELLED", "the file is released")
    tape.assert_books_balance()
