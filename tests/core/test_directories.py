import os
import time
import zlib
from dataclasses import replace

import pytest
from srmgw_posix.backend import PosixBackend

from srmgw.protocol.srm import types as t
from tests.support.faulty import Faults
from tests.support.site import posix_mount
from tests.support.srm import code, codes, items, turl
from tests.support.waiting import eventually


def paths_in(detail):
    return [path for child in detail.sub_paths for path in (child.path, *paths_in(child))]


def test_existing_files_are_served_at_once(site, alice):
    (site.data / "old").write_bytes(b"already here")
    detail = alice.stat("/data//./old")
    assert (detail.path, detail.size, detail.type, detail.file_locality) == ("/data/old", 12, "FILE", "ONLINE")
    assert (detail.file_storage_type, detail.lifetime_left) == ("PERMANENT", -1)
    assert detail.checksum_value == f"{zlib.adler32(b'already here'):08x}"
    assert detail.owner_permission.mode == detail.group_permission.mode == detail.other_permission == "RW"
    (site.data / "old").write_bytes(b"a")
    assert alice.stat("/data/old").checksum_value == "00620062"


def test_a_large_file_is_not_summed_for_a_stat(open_site):
    site = open_site(limits={"checksum_on_stat": 3})
    (site.data / "large").write_bytes(b"four")
    assert site.srm().stat("/data/large").checksum_value is None
    checksum = site.gateway.downloads.checksum_of(site.principal(), "/data/large", "adler32")
    assert site.srm().stat("/data/large").checksum_value == checksum == f"{zlib.adler32(b'four'):08x}"


def test_mkdir_and_rmdir(alice):
    alice.store("/data/file")
    alice.put("/data/open")
    assert code(alice.mkdir("/data/d")) == "SUCCESS"
    assert {code(alice.mkdir(f"/data{name}")) for name in ("", "/d", "/file", "/open")} == {"DUPLICATION_ERROR"}
    assert {code(alice.mkdir(path)) for path in ("/data/x/y", "/data/file/y", "/elsewhere")} == {"INVALID_PATH"}
    alice.store("/data/d/inside")
    assert code(alice.rmdir("/data/d")) == "NON_EMPTY_DIRECTORY"
    assert code(alice.rmdir("/data/file")) == code(alice.rmdir("/data/none")) == "INVALID_PATH"
    assert code(alice.rmdir("/data", recursive=True)) == code(alice.rmdir("/")) == "AUTHORIZATION_FAILURE"
    assert (
        codes(alice.rm("/data/d", "/data/none", "/data/d/inside"))
        == "PARTIAL_SUCCESS / INVALID_PATH INVALID_PATH SUCCESS"
    )
    assert code(alice.rmdir("/data/d")) == "SUCCESS"
    assert alice.names("/data") == ["file", "open"]


def test_recursive_removal_is_all_or_nothing_for_permissions(site, alice, bob):
    for directory in ("/data/t", "/data/t/a", "/data/t/a/empty"):
        alice.mkdir(directory)
    alice.store("/data/t/free")
    alice.store("/data/t/a/guarded")
    put = alice.put("/data/t/a/open")
    alice.chmod("/data/t/a/guarded", other="R")
    assert code(bob.rmdir("/data/t", recursive=True)) == "AUTHORIZATION_FAILURE"
    assert len(paths_in(alice.ls("/data/t", all_level_recursive=True).details[0])) == 5
    assert code(alice.rmdir("/data/t", recursive=True)) == "SUCCESS"
    assert alice.names("/data") == []
    assert codes(alice.poll(put)) == "ABORTED / ABORTED"


def test_a_mount_can_forbid_recursive_removal(open_site):
    alice = open_site(mounts={"/data": {"recursive_delete": False}}).srm()
    alice.mkdir("/data/d")
    alice.store("/data/d/f")
    assert code(alice.rmdir("/data/d", recursive=True)) == "NOT_SUPPORTED"
    assert alice.fetch("/data/d/f") == b"data"


def test_mv(alice):
    alice.mkdir("/data/d")
    for name in "abc":
        alice.store(f"/data/{name}", name.encode())
    pin = alice.get("/data/c")
    assert code(alice.mv("/data/a", "/data/a")) == "SUCCESS"
    assert code(alice.mv("/data/a", "/data/b")) == "DUPLICATION_ERROR"
    assert code(alice.mv("/data/c", "/data/x")) == "FILE_BUSY"
    for source, target in [("/data/none", "/data/x"), ("/data/a", "/data/no/x"), ("/data/d", "/data/d/e")]:
        assert code(alice.mv(source, target)) == "INVALID_PATH"
    assert code(alice.mv("/data/a", "/data/d")) == "SUCCESS"
    alice.release_files(request_token=pin.request_token)
    assert code(alice.mv("/data/c", "/data/d/é")) == "SUCCESS"
    pin = alice.get("/data/d/a")
    assert code(alice.mv("/data/d", "/data/né")) == code(alice.mv("/data/né", "/data/e")) == "SUCCESS"
    assert alice.download(turl(pin)) == b"a"
    assert alice.stat("/data/e/é").owner_permission.user_id == "alice"
    assert codes(alice.release_files("/data/d/a", request_token=pin.request_token)) == "SUCCESS / SUCCESS"


def test_a_move_leaves_similar_names_alone(alice):
    for name in ("d", "d.x", "d0", "d-"):
        alice.mkdir(f"/data/{name}")
    alice.mv("/data/d", "/data/e")
    owners = {
        child.owner_permission.user_id for child in alice.ls("/data", full_detailed_list=True).details[0].sub_paths
    }
    assert owners == {"alice"}


def test_several_mounts_make_one_namespace(open_site, tmp_path):
    mounts = {
        "/grid/atlas/disk": posix_mount(tmp_path / "disk"),
        "/data/a/nested": posix_mount(tmp_path / "nested"),
        "/secret": posix_mount(tmp_path / "secret", writers=["bob"]),
    }
    site = open_site(mounts=mounts)
    alice = site.srm()
    alice.store("/data/a/nested/f")
    alice.store("/grid/atlas/disk/g")
    assert paths_in(alice.ls("/", all_level_recursive=True).details[0]) == [
        *("/data", "/data/a", "/data/a/nested", "/data/a/nested/f"),
        *("/grid", "/grid/atlas", "/grid/atlas/disk", "/grid/atlas/disk/g"),
    ]
    assert (tmp_path / "nested/f").exists()
    assert codes(alice.ls("/secret", "/secret/none")) == "FAILURE / AUTHORIZATION_FAILURE AUTHORIZATION_FAILURE"
    assert site.srm("dave").names("/") == []
    assert code(alice.mv("/grid/atlas/disk/g", "/data/g")) == "NOT_SUPPORTED"
    (site.data / "a").mkdir()
    assert code(alice.mv("/data/a", "/data/b")) == "AUTHORIZATION_FAILURE"
    assert code(alice.rmdir("/data/a", recursive=True)) == "NON_EMPTY_DIRECTORY"


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"num_of_levels": 0}, []),
        ({}, ["/data/a", "/data/z"]),
        ({"num_of_levels": 2}, ["/data/a", "/data/a/b", "/data/z"]),
        ({"num_of_levels": 0, "all_level_recursive": True}, ["/data/a", "/data/a/b", "/data/a/b/f", "/data/z"]),
        ({"offset": 1}, ["/data/z"]),
        ({"count": 1}, ["/data/a"]),
        ({"offset": 5, "count": 5}, []),
        ({"file_storage_type": t.FileStorageType.VOLATILE}, ["/data/a"]),
    ],
)
def test_levels_pages_and_filters(site, alice, fields, expected):
    (site.data / "a/b").mkdir(parents=True)
    (site.data / "a/b/f").touch()
    (site.data / "z").touch()
    (top,) = alice.ls("/data", **fields).details
    assert (top.path, top.size, top.type) == ("/data", 0, "DIRECTORY")
    assert paths_in(top) == expected


def test_what_ls_refuses(alice):
    assert {code(alice.ls("/data", **{name: -1})) for name in ("num_of_levels", "offset", "count")} == {
        "INVALID_REQUEST"
    }
    missing = alice.ls("/data/none", "nonsense")
    assert codes(missing) == "FAILURE / INVALID_PATH INVALID_PATH"
    assert [detail.path for detail in missing.details] == ["/data/none", "nonsense"]
    assert code(alice.ls(*["/data"] * 10_001)) == "INVALID_REQUEST"


def test_names_that_cannot_be_told_spoil_no_listing(site, alice):
    for name in (b"a&b<c>", b"bell\x01", b"bad\xff", b"plain"):
        (site.data / os.fsdecode(name)).touch()
    assert alice.names("/data") == ["a&b<c>", "plain"]


def test_a_long_listing_is_read_in_stable_pages(open_site):
    site = open_site(limits={"listing_size": 50})
    names = sorted(f"file-{number * 7919 % 1000}" for number in range(230))
    for name in names:
        (site.data / name).touch()
    alice = site.srm()
    assert codes(alice.ls("/data")) == codes(alice.ls("/data", count=51)) == "TOO_MANY_RESULTS / FAILURE"
    seen = []
    while page := alice.names("/data", offset=len(seen), count=50):
        seen += page
        if len(page) < 50:
            break
        (site.data / page[0]).unlink()
    assert seen == names


def test_a_slow_listing_is_queued(open_site):
    site = open_site(limits={"answer_seconds": 0})
    alice = site.srm()
    for name in "abc":
        alice.store(f"/data/{name}")
    assert codes(alice.ls("/data/a")) == "SUCCESS / SUCCESS"
    queued = alice.ls("/data", "/data/none", full_detailed_list=True)
    assert code(queued) == "REQUEST_QUEUED"
    eventually(lambda: items(alice.poll(queued)))
    site.restart()
    done = alice.poll(queued)
    assert codes(done) == "PARTIAL_SUCCESS / SUCCESS INVALID_PATH"
    assert done.details[0].sub_paths[0] == alice.stat("/data/a")
    page = alice.status_of_ls_request(request_token=queued.request_token, offset=1, count=1)
    assert paths_in(page.details[0]) == ["/data/b"]
    assert code(site.srm("bob").poll(queued)) == "AUTHORIZATION_FAILURE"
    assert alice.get_request_summary(request_tokens=[queued.request_token]).request_summaries[0].request_type == "LS"


def test_a_second_name(site, alice):
    alice.store("/data/a", b"a")
    site.gateway.namespace.link(site.principal(), "/data/a", "/data/b")
    alice.rm("/data/a")
    assert alice.fetch("/data/b") == b"a"
    assert alice.stat("/data/b").owner_permission.user_id == "alice"


@pytest.mark.parametrize(("mtime_ns", "year"), [(10**22, 9999), (-(10**22), 1970)])
def test_a_file_from_an_absurd_year_is_served(open_site, mtime_ns, year):
    def stat(backend, path):
        return replace(PosixBackend.stat(backend, path), mtime_ns=mtime_ns)

    site = open_site(plugins=[Faults(stat=stat)], mounts={"/data": {"backend": "faulty"}})
    site.srm().store("/data/a", b"a")
    info = site.gateway.listings.stat(site.principal(), "/data/a")
    assert (time.gmtime(info.modified_at).tm_year, info.checksums["adler32"]) == (year, "00620062")
