import os
import threading

import pytest

from srmgw.contract import Unavailable
from tests.support.faulty import Faults, raising
from tests.support.site import posix_mount
from tests.support.srm import code, codes, tree
from tests.support.waiting import eventually


@pytest.fixture
def faults():
    return Faults()


@pytest.fixture
def site(open_site, tmp_path, faults):
    other = posix_mount(tmp_path / "other", backend="faulty")
    return open_site(plugins=[faults], mounts={"/other": other}, limits={"copies": 2})


def copied(site, srm, *pairs, **fields):
    first = srm.copy(*pairs, **fields)
    site.settle()
    return srm.poll(first)


@pytest.mark.parametrize("target", ["/data/b", "/other/b"])
def test_a_copy_is_a_put_with_all_its_terms(site, alice, bob, target):
    alice.store("/data/a", b"a")
    token = bob.reserve(10).space_token
    terms = {"target_space_token": token, "target_file_storage_type": "VOLATILE", "desired_target_surl_lifetime": 99}
    first = bob.copy(("/data/a", target), **terms)
    assert codes(first) == "REQUEST_QUEUED / REQUEST_QUEUED"
    assert codes(alice.ls(target)) == "SUCCESS / FILE_BUSY"
    site.settle()
    done = bob.poll(first)
    assert (codes(done), done.file_statuses[0].remaining_file_lifetime) == ("SUCCESS / SUCCESS", 99)
    detail = bob.stat(target)
    assert (detail.checksum_value, detail.owner_permission.user_id, bob.space(token).unused_size) == (
        "00620062",
        "bob",
        9,
    )


def test_a_tree_is_copied_with_its_empty_directories(site, alice, tmp_path):
    (site.data / "t/sub/empty").mkdir(parents=True)
    (site.data / "t/sub/f").write_text("f")
    (site.data / "t/g").write_text("g")
    assert code(copied(site, alice, ("/data/t", "/other/all"), option=tree())) == "SUCCESS"
    assert code(copied(site, alice, ("/data/t", "/other/top"), option=tree(1))) == "SUCCESS"
    found = {str(path.relative_to(tmp_path / "other")) for path in (tmp_path / "other").glob("[!.]*/**/*")}
    assert found == {"all/g", "all/sub", "all/sub/f", "all/sub/empty", "top/g"}
    for target in ("/data/t/inside", "/other/no/parent"):
        assert codes(alice.copy(("/data/t", target), option=tree())) == "FAILURE / INVALID_PATH"


def test_each_file_fails_alone(site, alice):
    alice.store("/data/a")
    pairs = [("/data/a", "/other/ok"), ("/data/none", "/other/x"), ("/data/a", "/other/no/x"), ("/data/a", "/data/a")]
    done = copied(site, alice, *pairs, ("/data/a", "/other/ok"), ("/data", "/other/d"))
    assert (
        codes(done) == "PARTIAL_SUCCESS / SUCCESS INVALID_PATH INVALID_PATH INVALID_PATH DUPLICATION_ERROR INVALID_PATH"
    )
    assert alice.names("/other") == ["ok"]


def test_only_different_files_are_overwritten(site, alice, tmp_path):
    for path, data in [("/data/a", b"a"), ("/other/same", b"a"), ("/other/different", b"b")]:
        alice.store(path, data)
    before = (tmp_path / "other/same").stat().st_ino
    pairs = [("/data/a", "/other/same"), ("/data/a", "/other/different")]
    assert code(copied(site, alice, *pairs, overwrite="WHEN_FILES_ARE_DIFFERENT")) == "SUCCESS"
    assert ((tmp_path / "other/same").stat().st_ino, alice.fetch("/other/different")) == (before, b"a")


@pytest.mark.parametrize("target", ["/data/b", "/other/b"])
def test_a_source_that_has_rotted_is_not_copied(site, alice, target):
    alice.store("/data/a", b"good")
    before = (site.data / "a").stat()
    (site.data / "a").write_bytes(b"evil")
    os.utime(site.data / "a", ns=(before.st_atime_ns, before.st_mtime_ns))
    token = alice.reserve(10).space_token
    failed = copied(site, alice, ("/data/a", target), target_space_token=token)
    assert codes(failed) == "FAILURE / FAILURE"
    assert "adler32" in failed.file_statuses[0].status.explanation
    assert (code(alice.stat(target)), alice.space(token).unused_size, site.leftovers()) == ("INVALID_PATH", 10, [])


def test_a_passing_fault_is_tried_again(site, alice, faults):
    alice.store("/data/a")
    faults.before["write"].append(raising(Unavailable("the disk is asleep")))
    first = alice.copy(("/data/a", "/other/b"))
    site.settle()
    waiting = alice.poll(first).file_statuses[0].status
    assert (waiting.status_code.name, "the disk is asleep" in waiting.explanation) == ("REQUEST_QUEUED", True)
    site.advance(10)
    assert codes(alice.poll(first)) == "SUCCESS / SUCCESS"


def test_abort_by_either_end_and_while_running(site, alice, faults):
    alice.store("/data/a")
    alice.store("/data/b")
    first = alice.copy(
        ("/data/a", "/other/1"), ("/data/a", "/other/2"), ("/data/b", "/other/3"), ("/data/b", "/other/4")
    )
    alice.abort_files("/data/a", "/other/3", request_token=first.request_token)
    seen = []

    def meanwhile():
        seen.append(codes(alice.status_of_copy_request(request_token=first.request_token, target_surls=["/other/4"])))
        alice.abort_request(request_token=first.request_token)

    faults.after["write"].append(meanwhile)
    site.settle()
    assert seen == ["REQUEST_INPROGRESS / REQUEST_INPROGRESS"]
    assert codes(alice.poll(first)) == "ABORTED / ABORTED ABORTED ABORTED ABORTED"
    assert (alice.names("/other"), list(site.gateway.mounts.named("/other").backend.uploads())) == ([], [])


def test_users_share_the_copy_slots(site, alice, bob, faults):
    alice.store("/data/a")
    go = threading.Event()
    faults.before["write"] += [go.wait, go.wait]
    many = alice.copy(*(("/data/a", f"/other/{number}") for number in range(5)))
    one = bob.copy(("/data/a", "/other/bob"))
    site.gateway.copy_runner.start_due()
    try:
        eventually(lambda: not faults.before["write"])
        assert code(bob.poll(one)) == "REQUEST_INPROGRESS"
        assert codes(alice.poll(many)).count("QUEUED") == 4
    finally:
        go.set()
    site.settle()
    assert code(alice.poll(many)) == code(bob.poll(one)) == "SUCCESS"
