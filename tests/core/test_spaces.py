import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from srmgw.contract import Capacity
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.workers import Task
from srmgw.protocol.srm import types as t
from tests.support.faulty import Faults
from tests.support.site import posix_mount
from tests.support.srm import code, codes, policy, refused, turl
from tests.support.waiting import eventually

STATIC = {"description": "DISK", "mount": "/data", "size": 100, "writers": ["alice", "/atlas/Role=production"]}


def small_disk(open_site, free=1000, **settings):
    faults = Faults(usage=lambda backend: Capacity(total=free, free=free))
    return open_site(plugins=[faults], mounts={"/data": {"backend": "faulty"}}, **settings)


def test_a_static_space(open_site):
    site = open_site(spaces=[STATIC])
    alice, bob = site.srm("alice"), site.srm("bob")
    (token,) = bob.get_space_tokens(user_space_token_description="DISK").space_tokens
    assert (list(alice.get_space_tokens().space_tokens), list(bob.get_space_tokens().space_tokens)) == ([token], [])
    assert code(alice.get_space_tokens(user_space_token_description="disk")) == "INVALID_REQUEST"
    assert codes(bob.put("/data/b", target_space_token=token)) == "AUTHORIZATION_FAILURE / FAILURE"
    assert codes(site.srm("dave").get_space_meta_data(space_tokens=[token])) == "FAILURE / AUTHORIZATION_FAILURE"
    site.srm("bob", ["/atlas/Role=production"]).store("/data/b", b"1234567", target_space_token=token)
    assert list(alice.stat("/data/b").space_tokens) == [token]
    assert code(alice.release_space(space_token=token)) == "AUTHORIZATION_FAILURE"
    assert code(alice.update_space(space_token=token, new_lifetime=1)) == "AUTHORIZATION_FAILURE"

    site.restart(spaces=[])
    assert codes(alice.get_space_meta_data(space_tokens=[token])) == "FAILURE / INVALID_REQUEST"
    site.restart(spaces=[{**STATIC, "size": 50}])
    space = alice.space(token)
    assert (space.total_size, space.unused_size, space.lifetime_left) == (50, 43, -1)
    site.restart(spaces=[{**STATIC, "size": 5}])
    assert (code(alice.space(token)), alice.space(token).unused_size) == ("EXCEED_ALLOCATION", 0)


def test_an_attribute_can_choose_the_space(open_site):
    site = open_site(spaces=[{**STATIC, "token": "T", "default_for": "/atlas/Role=production"}])
    site.srm("bob", ["/atlas/Role=production"]).store("/data/in", b"123")
    site.srm("bob").store("/data/out", b"123")
    assert site.srm().space("T").unused_size == 97


def test_accounting_follows_every_change(alice):
    token, other = alice.reserve(100).space_token, alice.reserve(100).space_token

    def unused():
        return alice.space(token).unused_size, alice.space(other).unused_size

    put = alice.put("/data/a", size=30, target_space_token=token)
    assert unused() == (70, 100)
    assert codes(alice.put("/data/b", size=71, target_space_token=token)) == "FAILURE / NO_FREE_SPACE"
    alice.abort_request(request_token=put.request_token)
    assert unused() == (100, 100)
    alice.store("/data/a", [b"12345", b"67"], target_space_token=token)
    assert unused() == (93, 100)
    alice.store("/data/a", b"123", target_space_token=other, overwrite="ALWAYS")
    assert unused() == (100, 97)
    alice.mv("/data/a", "/data/b")
    assert unused() == (100, 97)
    alice.rm("/data/b")
    assert unused() == (100, 100)


def test_an_upload_that_outgrows_its_space_is_stopped(site, alice):
    token = alice.reserve(100).space_token
    put = alice.put("/data/a", target_space_token=token)
    sent = []
    endless = (sent.append(1) or b"x" * 10 for _ in range(10**9))
    assert refused(alice.upload, turl(put), endless) is Reason.NO_SPACE
    assert (len(sent), alice.space(token).unused_size, site.leftovers()) == (11, 100, [])
    alice.upload(turl(put), [b"x" * 10] * 10)
    alice.put_done("/data/a", request_token=put.request_token)
    assert alice.space(token).unused_size == 0
    assert codes(alice.put("/data/b", target_space_token=token)) == "FAILURE / NO_FREE_SPACE"


def test_concurrent_puts_never_overfill_a_space(site, alice):
    token = alice.reserve(1000).space_token

    def store(number):
        size = 30 + number
        put = alice.put(f"/data/{number}", size=size if number % 2 else None, target_space_token=token)
        if turl(put) and not isinstance(attempt(alice.upload, turl(put), [b"x"] * size), Refusal):
            assert code(alice.put_done(f"/data/{number}", request_token=put.request_token)) == "SUCCESS"
        else:
            alice.abort_request(request_token=put.request_token)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(store, range(40)))
    stored = sum(path.stat().st_size for path in site.data.iterdir() if path.is_file())
    assert 500 < stored <= 1000
    assert alice.space(token).unused_size == 1000 - stored


def test_reservations_stay_within_the_storage(open_site):
    alice = small_disk(open_site).srm()
    first = alice.reserve(600, desired_lifetime_of_reserved_space=100, user_space_token_description="mine")
    assert (code(first), first.request_token, first.lifetime_of_reserved_space) == ("SUCCESS", None, 100)
    assert first.retention_policy_info == policy("REPLICA", "ONLINE")
    assert list(alice.get_space_tokens(user_space_token_description="mine").space_tokens) == [first.space_token]
    assert code(alice.reserve(401)) == "NO_FREE_SPACE"
    lower = alice.reserve(100, desired_size_of_total_space=5000)
    assert (code(lower), lower.size_of_total_reserved_space) == ("LOWER_SPACE_GRANTED", 400)
    assert codes(alice.put("/data/a", size=301)) == "FAILURE / NO_FREE_SPACE"
    assert refused(alice.upload, turl(alice.put("/data/a")), b"x" * 301) is Reason.NO_SPACE
    assert alice.reserve(0, expected_file_sizes=[10, 20]).size_of_guaranteed_reserved_space == 30


def test_what_a_reservation_refuses(open_site):
    site = open_site(limits={"reserved_per_user": 100, "spaces_per_user": 2})
    alice = site.srm()
    assert code(alice.reserve(10, policy("CUSTODIAL", "NEARLINE"))) == "NOT_SUPPORTED"
    assert code(site.srm("carol").reserve(10)) == "AUTHORIZATION_FAILURE"
    assert code(alice.reserve(0)) == code(alice.reserve(10, desired_size_of_total_space=5)) == "INVALID_REQUEST"
    assert [code(alice.reserve(size)) for size in (60, 41, 2**64 - 1, 1, 1)] == [
        *("SUCCESS", "NO_USER_SPACE", "NO_USER_SPACE", "SUCCESS", "NO_USER_SPACE")
    ]
    token = site.srm("bob").reserve(100).space_token
    assert code(alice.release_space(space_token=token)) == "AUTHORIZATION_FAILURE"
    assert codes(alice.put("/data/a", target_space_token=token)) == "AUTHORIZATION_FAILURE / FAILURE"
    contradiction = {"target_space_token": token, "target_file_retention_policy_info": policy("OUTPUT")}
    assert codes(site.srm("bob").put("/data/a", **contradiction)) == "INVALID_REQUEST / FAILURE"


def test_an_empty_space_follows_its_first_file(open_site, tmp_path):
    alice = open_site(mounts={"/more": posix_mount(tmp_path / "more")}).srm()
    token = alice.reserve(100).space_token
    alice.store("/more/a", target_space_token=token)
    assert codes(alice.put("/data/a", target_space_token=token)) == "FAILURE / INVALID_PATH"
    placed = alice.reserve(100, storage_system_info=[t.ExtraInfo(key="path", value="/more/x")]).space_token
    assert "SFN=/more/" in alice.put(None, target_space_token=placed).file_statuses[0].surl


def test_update(open_site):
    site = small_disk(open_site)
    alice = site.srm()
    token = alice.reserve(100).space_token
    alice.store("/data/volatile", b"x" * 50, target_space_token=token, kind="VOLATILE", desired_file_lifetime=500)

    def update(total=None, guaranteed=None, lifetime=None):
        answer = alice.update_space(
            space_token=token,
            new_size_of_total_space_desired=total,
            new_size_of_guaranteed_space_desired=guaranteed,
            new_lifetime=lifetime,
        )
        return code(answer), answer.size_of_total_space, answer.size_of_guaranteed_space, answer.lifetime_granted

    assert [update()[0], update(49)[0], update(guaranteed=5000)[0]] == ["INVALID_REQUEST", "FAILURE", "NO_FREE_SPACE"]
    assert update(guaranteed=200) == ("SUCCESS", 200, 200, -1)
    assert update(60, lifetime=100) == ("SUCCESS", 60, 60, 100)
    assert alice.stat("/data/volatile").lifetime_left == 100
    site.advance(100)
    assert update(lifetime=100)[0] == "SPACE_LIFETIME_EXPIRED"


def test_a_space_expires_and_only_permanent_files_outlive_it(site, alice):
    token = alice.reserve(100, desired_lifetime_of_reserved_space=100).space_token
    alice.store("/data/volatile", target_space_token=token, kind="VOLATILE")
    alice.store("/data/permanent", target_space_token=token)
    assert alice.put("/data/open", target_space_token=token).file_statuses[0].remaining_pin_lifetime == 100
    site.now += 100
    expired = alice.get_space_meta_data(space_tokens=[token])
    assert (codes(expired), expired.space_details[0].lifetime_left) == ("SUCCESS / SPACE_LIFETIME_EXPIRED", 0)
    assert codes(alice.put("/data/late", target_space_token=token)) == "SPACE_LIFETIME_EXPIRED / FAILURE"
    site.advance(8 * 86400)
    assert alice.names("/data") == ["permanent"]
    assert code(alice.space(token)) == "INVALID_REQUEST"


def test_release(site, alice):
    token = alice.reserve(100).space_token
    alice.store("/data/kept", target_space_token=token)
    pin = alice.get("/data/kept")
    assert code(alice.release_space(space_token=token)) == "FAILURE"
    puts = {
        kind: alice.put(f"/data/{kind}", size=1, target_space_token=token, kind=kind)
        for kind in ("VOLATILE", "PERMANENT")
    }
    for put in puts.values():
        alice.upload(turl(put), b"x")
    assert code(alice.release_space(space_token=token, force_file_release=True)) == "SUCCESS"
    done = [codes(alice.put_done(f"/data/{kind}", request_token=put.request_token)) for kind, put in puts.items()]
    assert done == ["FAILURE / INVALID_PATH", "SUCCESS / SUCCESS"]
    assert codes(alice.poll(pin)) == "SUCCESS / RELEASED"
    assert (alice.names("/data"), site.leftovers()) == (["PERMANENT", "kept"], [])
    assert not alice.stat("/data/kept").space_tokens
    assert code(alice.release_space(space_token=token)) == "FAILURE"
    assert code(alice.release_space(space_token="unknown")) == code(alice.space(token)) == "INVALID_REQUEST"


def test_changing_the_space_of_files(site, alice):
    source, target = (
        alice.reserve(100).space_token,
        alice.reserve(10, policy("OUTPUT"), desired_lifetime_of_reserved_space=50).space_token,
    )
    alice.mkdir("/data/d")
    alice.store("/data/d/a", b"1234", target_space_token=source, kind="VOLATILE")
    (site.data / "d/found").write_bytes(b"123")
    changed = alice.change_space_for_files("/data/d", target_space_token=target)
    assert (codes(changed), changed.request_token) == ("SUCCESS / SUCCESS SUCCESS", None)
    moved = alice.stat("/data/d/a")
    assert (moved.retention_policy_info, moved.lifetime_left) == (policy("OUTPUT", "ONLINE"), 50)
    assert (alice.space(source).unused_size, alice.space(target).unused_size) == (100, 3)
    alice.store("/data/large", b"1234")
    alice.put("/data/open")
    assert codes(
        alice.change_space_for_files("/data/d/a", "/data/large", "/data/open", "/data/none", target_space_token=target)
    ) == ("EXCEED_ALLOCATION / SUCCESS EXCEED_ALLOCATION INVALID_REQUEST INVALID_PATH")
    site.advance(50)
    assert alice.names("/data/d") == ["found"]


def test_purge_never_takes_the_last_copy(alice):
    token = alice.reserve(100).space_token
    alice.store("/data/in", target_space_token=token)
    alice.store("/data/out")
    assert (
        codes(alice.purge_from_space("/data/in", "/data/out", space_token=token)) == "FAILURE / LAST_COPY INVALID_PATH"
    )
    assert code(alice.purge_from_space("/data/in", space_token="unknown")) == "INVALID_REQUEST"
    assert alice.fetch("/data/in") == b"data"


def test_the_status_calls_of_slow_changes(open_site):
    site = open_site(limits={"answer_seconds": 0})
    alice = site.srm()

    def finished(queued, poll):
        assert code(queued) == "REQUEST_QUEUED"
        site.settle()
        eventually(lambda: code(poll(request_token=queued.request_token)) != "REQUEST_INPROGRESS")
        return poll(request_token=queued.request_token)

    token = finished(alice.reserve(10), alice.status_of_reserve_space_request).space_token
    grown = alice.update_space(space_token=token, new_size_of_total_space_desired=20)
    assert finished(grown, alice.status_of_update_space_request).size_of_total_space == 20
    too_large = alice.reserve(shutil.disk_usage(site.data).total * 2)
    assert code(finished(too_large, alice.status_of_reserve_space_request)) == "NO_FREE_SPACE"
    alice.store("/data/a")
    change = alice.change_space_for_files("/data/a", target_space_token=token)
    assert codes(finished(change, alice.status_of_change_space_for_files_request)) == "SUCCESS / SUCCESS"
    assert alice.space(token).unused_size == 16


def test_a_slow_change_whose_thread_is_late_to_start_is_not_taken_for_abandoned(open_site, monkeypatch):
    site = open_site(limits={"answer_seconds": 0})
    alice = site.srm()
    scheduled, run = threading.Event(), Task.run

    def late(task, where):
        if "slow requests" in where:
            scheduled.wait(30)
        run(task, where)

    monkeypatch.setattr(Task, "run", late)
    token = alice.reserve(10).request_token
    site.settle()
    scheduled.set()
    eventually(lambda: code(alice.status_of_reserve_space_request(request_token=token)) != "REQUEST_INPROGRESS")
    assert code(alice.status_of_reserve_space_request(request_token=token)) == "SUCCESS"


@pytest.mark.parametrize("named", [True, False])
def test_extending_files_in_a_space(site, alice, named):
    token = alice.reserve(100, desired_lifetime_of_reserved_space=1000).space_token
    alice.store("/data/permanent", target_space_token=token)
    alice.store("/data/volatile", target_space_token=token, kind="VOLATILE", desired_file_lifetime=10)
    names = ("/data/permanent", "/data/volatile") if named else ()

    def extend(seconds):
        answer = alice.extend_file_life_time_in_space(*names, space_token=token, new_lifetime=seconds)
        return [status.file_lifetime for status in answer.file_statuses]

    assert [extend(None), extend(5000), extend(200)] == [[-1, 10], [-1, 1000], [-1, 200]]
    site.advance(199)
    assert alice.stat("/data/volatile").lifetime_left == 1
    alice.store("/data/outside")
    assert codes(alice.extend_file_life_time_in_space("/data/outside", space_token=token)) == "FAILURE / INVALID_PATH"
