import pytest

from srmgw.core.errors import Reason
from tests.support.srm import code, codes, policy, protocols, refused, tree, turl


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "data/d/e").mkdir(parents=True)
    for name in ("a", "b", "d/c", "d/e/f"):
        (tmp_path / "data" / name).write_text(name)


def pin_left(answer):
    return answer.file_statuses[0].remaining_pin_time


def test_files_on_disk_are_ready_in_the_first_answer(site, alice):
    get = alice.get("/data/a", "/data/none", "/data/d", transfer_parameters=protocols("rfio", "HTTPS"))
    assert codes(get) == "PARTIAL_SUCCESS / FILE_PINNED INVALID_PATH INVALID_PATH"
    assert (get.file_statuses[0].file_size, pin_left(get), alice.download(turl(get))) == (1, 4 * 3600, b"a")
    assert codes(alice.poll(get, "/data/a")) == "PARTIAL_SUCCESS / FILE_PINNED"
    assert codes(alice.bring_online("/data/a", transfer_parameters=protocols("rfio"))) == "SUCCESS / SUCCESS"
    assert codes(alice.get("/data/a", transfer_parameters=protocols("rfio"))) == "NOT_SUPPORTED / FAILURE"
    assert codes(alice.get("/data/a", target_file_retention_policy_info=policy("REPLICA", "NEARLINE"))) == (
        "INVALID_REQUEST / FAILURE"
    )
    assert codes(site.srm("dave").get("/data/a")) == "FAILURE / AUTHORIZATION_FAILURE"
    assert code(alice.status_of_put_request(request_token=get.request_token)) == "INVALID_REQUEST"
    assert code(site.srm("bob").poll(get)) == "AUTHORIZATION_FAILURE"
    assert codes(site.srm("root").poll(get)) == codes(get)


@pytest.mark.parametrize(("levels", "expected"), [(1, [b"d/c"]), (2, [b"d/c", b"d/e/f"]), (None, [b"d/c", b"d/e/f"])])
def test_a_directory_stands_for_its_files(alice, levels, expected):
    get = alice.get("/data/d", option=tree(levels))
    assert [alice.download(status.transfer_url) for status in get.file_statuses] == expected
    assert alice.fetch(get.file_statuses[0].source_surl) == b"d/c"
    assert codes(alice.release_files("/data/d", request_token=get.request_token)) == "SUCCESS / SUCCESS"
    assert {code(status) for status in alice.poll(get).file_statuses} == {"RELEASED"}


def test_a_directory_cannot_exceed_the_limit_on_files(open_site):
    alice = open_site(limits={"files_per_request": 3}).srm()
    assert codes(alice.get("/data", option=tree())) == "INVALID_REQUEST / FAILURE"


def test_ten_thousand_files_in_one_request(alice):
    online = alice.bring_online(*(f"/data/{name}" for name in ["a", "none"] * 5000))
    assert codes(online) == "PARTIAL_SUCCESS / " + " ".join(["SUCCESS INVALID_PATH"] * 5000)


def test_a_pin_runs_out_on_time_across_a_restart(site, alice):
    get = alice.get("/data/a", desired_pin_lifetime=100)
    site.now += 99.5
    site.restart()
    assert (pin_left(alice.poll(get)), alice.download(turl(get))) == (1, b"a")
    site.now += 0.5
    assert refused(alice.download, turl(get)) is Reason.DENIED
    lapsed = alice.poll(get)
    assert (codes(lapsed), pin_left(lapsed), turl(lapsed)) == ("SUCCESS / FILE_LIFETIME_EXPIRED", 0, None)
    assert alice.fetch("/data/a") == b"a"


@pytest.mark.parametrize(("asked", "granted"), [(0, 4 * 3600), (-1, 30 * 86400), (2**31 - 1, 30 * 86400), (7, 7)])
def test_pin_lifetimes(alice, asked, granted):
    assert pin_left(alice.bring_online("/data/a", desired_lifetime=asked)) == granted


def test_release(alice, bob):
    first, second, other = alice.get("/data/a", "/data/b"), alice.bring_online("/data/a"), bob.get("/data/a")
    for _ in range(2):
        assert codes(alice.release_files("/data/a")) == "SUCCESS / SUCCESS"
    assert codes(alice.poll(first)) == "SUCCESS / RELEASED FILE_PINNED"
    assert (codes(alice.poll(second)), pin_left(alice.poll(second))) == ("SUCCESS / RELEASED", 0)
    assert refused(alice.download, turl(first)) is Reason.DENIED
    assert bob.download(turl(other)) == b"a"
    released = alice.release_files(request_token=first.request_token)
    assert [(one.surl, code(one)) for one in released.file_statuses] == [
        ("srm://localhost/data/a", "SUCCESS"),
        ("srm://localhost/data/b", "SUCCESS"),
    ]
    assert codes(alice.release_files("/data/none")) == "FAILURE / INVALID_PATH"
    assert codes(alice.release_files("/data/b", request_token=second.request_token)) == "FAILURE / INVALID_PATH"
    assert code(alice.release_files()) == "INVALID_REQUEST"
    assert code(alice.release_files(request_token=alice.put("/data/p").request_token)) == "INVALID_REQUEST"


def test_do_remove_never_takes_the_last_copy(alice):
    get = alice.get("/data/a")
    assert codes(alice.release_files(request_token=get.request_token, do_remove=True)) == "FAILURE / LAST_COPY"
    assert codes(alice.poll(get)) == "SUCCESS / RELEASED"
    assert alice.fetch("/data/a") == b"a"


def test_abort_and_removal_end_pins(alice):
    aborted, partly, removed = alice.get("/data/a"), alice.get("/data/a", "/data/d/c"), alice.get("/data/b")
    for _ in range(2):
        assert code(alice.abort_request(request_token=aborted.request_token)) == "SUCCESS"
        assert codes(alice.abort_files("/data/a", request_token=partly.request_token)) == "SUCCESS / SUCCESS"
    alice.rm("/data/b")
    assert codes(alice.poll(aborted)) == "ABORTED / RELEASED"
    assert codes(alice.poll(partly)) == "SUCCESS / RELEASED FILE_PINNED"
    assert codes(alice.poll(removed)) == "ABORTED / ABORTED"


def test_a_pinned_file_may_be_overwritten(alice):
    get = alice.get("/data/a")
    put = alice.put("/data/a", overwrite="ALWAYS")
    alice.upload(turl(put), b"new")
    assert alice.download(turl(get)) == b"a"
    alice.put_done("/data/a", request_token=put.request_token)
    assert alice.download(turl(get)) == b"new"


def test_a_download_never_mixes_two_versions(site, alice):
    download = site.gateway.downloads.open(site.principal(), "/data/a")
    alice.store("/data/a", b"z", overwrite="ALWAYS")
    assert refused(list, download.read()) is Reason.UNAVAILABLE


def test_extending_pins(site, alice):
    def extend(first, path, **fields):
        return alice.extend_file_life_time(path, request_token=first.request_token, **fields)

    get, put = alice.get("/data/a", "/data/b", "/data/d/c", desired_pin_lifetime=50), alice.put("/data/p")
    site.advance(40)
    assert extend(get, "/data/a", new_pin_lifetime=86400).file_statuses[0].pin_lifetime == 86400
    assert extend(put, "/data/p", new_pin_lifetime=90).file_statuses[0].pin_lifetime == 90
    alice.release_files("/data/b")
    site.advance(40)
    assert pin_left(alice.poll(get)) == 86360
    assert codes(extend(get, "/data/b", new_pin_lifetime=9)) == "FAILURE / RELEASED"
    assert codes(extend(get, "/data/d/c", new_pin_lifetime=9)) == "FAILURE / INVALID_REQUEST"
    alice.abort_request(request_token=put.request_token)
    assert codes(extend(put, "/data/p", new_pin_lifetime=9)) == "FAILURE / ABORTED"
    assert codes(extend(alice.store("/data/q"), "/data/q", new_pin_lifetime=9)) == "FAILURE / INVALID_REQUEST"
    for fields in (
        {},
        {"new_pin_lifetime": 9, "new_file_lifetime": 9},
        {"new_file_lifetime": 9},
        {"new_pin_lifetime": -2},
    ):
        assert codes(extend(get, "/data/a", **fields)) == "INVALID_REQUEST"
    assert codes(alice.extend_file_life_time("/data/a", new_pin_lifetime=9)) == "INVALID_REQUEST"


def test_a_deferred_start(site, alice):
    later = alice.bring_online("/data/a", "/data/b", deferred_start_time=100)
    site.advance(60)
    waiting = alice.poll(later)
    assert (codes(waiting), waiting.remaining_deferred_start_time) == (
        "REQUEST_QUEUED / REQUEST_QUEUED REQUEST_QUEUED",
        40,
    )
    (site.data / "b").unlink()
    site.advance(40)
    assert codes(alice.poll(later)) == "PARTIAL_SUCCESS / SUCCESS INVALID_PATH"
    assert code(alice.bring_online("/data/a", deferred_start_time=-1)) == "INVALID_REQUEST"


def test_suspend_and_resume(site, alice):
    later, get = alice.bring_online("/data/a", deferred_start_time=10), alice.get("/data/b")
    for first in (later, get):
        assert code(alice.suspend_request(request_token=first.request_token)) == "SUCCESS"
    site.advance(20)
    assert codes(alice.poll(later)) == codes(alice.poll(get)) == "REQUEST_SUSPENDED / REQUEST_SUSPENDED"
    assert refused(alice.download, turl(get)) is Reason.UNAVAILABLE
    for first in (later, get):
        assert code(alice.resume_request(request_token=first.request_token)) == "SUCCESS"
    site.settle()
    assert (codes(alice.poll(later)), alice.download(turl(get))) == ("SUCCESS / SUCCESS", b"b")
    assert code(alice.suspend_request(request_token=alice.get("/data/none").request_token)) == "FAILURE"


def test_a_user_past_the_limit_waits_and_delays_nobody_else(open_site):
    site = open_site(limits={"turls_per_user": 2, "waiting_per_user": 3})
    alice, bob = site.srm("alice"), site.srm("bob")
    first = alice.get("/data/a", "/data/b", "/data/d/c")
    second, timed = alice.put("/data/p"), alice.get("/data/a", desired_total_request_time=30)
    assert codes(first) == "REQUEST_INPROGRESS / FILE_PINNED FILE_PINNED REQUEST_QUEUED"
    assert codes(second) == codes(timed) == "REQUEST_QUEUED / REQUEST_QUEUED"
    assert code(alice.get("/data/a", "/data/b")) == "INTERNAL_ERROR"
    assert codes(bob.get("/data/a", "/data/b")) == "SUCCESS / FILE_PINNED FILE_PINNED"
    alice.release_files("/data/a", request_token=first.request_token)
    site.settle()
    assert (code(alice.poll(first)), code(alice.poll(second))) == ("SUCCESS", "REQUEST_QUEUED")
    alice.release_files("/data/b")
    site.advance(60)
    assert codes(alice.poll(second)) == "SUCCESS / SPACE_AVAILABLE"
    assert codes(alice.poll(timed)) == "REQUEST_TIMED_OUT / FAILURE"


def test_summaries_and_tokens(alice, bob):
    get = alice.get("/data/a", "/data/none", user_request_description="Run 1")
    later = alice.bring_online("/data/a", deferred_start_time=99, user_request_description="Run 1")
    put, foreign = alice.put("/data/p"), bob.get("/data/a", user_request_description="Run 1")
    tokens = [one.request_token for one in (get, later, put, foreign)]
    summary = alice.get_request_summary(request_tokens=[*tokens, "unknown"])
    assert codes(summary) == "PARTIAL_SUCCESS / PARTIAL_SUCCESS REQUEST_QUEUED SUCCESS FAILURE INVALID_REQUEST"
    assert [
        (
            s.request_type,
            s.total_num_files_in_request,
            s.num_of_completed_files,
            s.num_of_waiting_files,
            s.num_of_failed_files,
        )
        for s in summary.request_summaries[:2]
    ] == [("PREPARE_TO_GET", 2, 2, 0, 1), ("BRING_ONLINE", 1, 0, 1, 0)]

    def found(description):
        return [
            one.request_token for one in alice.get_request_tokens(user_request_description=description).request_tokens
        ]

    assert (found("Run 1"), found(None), found("")) == (tokens[:2], tokens[:3], tokens[:3])
    assert code(alice.get_request_tokens(user_request_description="run 1")) == "INVALID_REQUEST"


def test_finished_requests_are_pruned(open_site):
    site = open_site(lifetimes={"history": 100})
    alice = site.srm()
    live, finished = alice.get("/data/a"), alice.store("/data/p")
    site.settle()
    site.advance(99)
    assert code(alice.poll(finished)) == "SUCCESS"
    site.advance(2)
    assert (code(alice.poll(finished)), code(alice.poll(live))) == ("INVALID_REQUEST", "SUCCESS")
