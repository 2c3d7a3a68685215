import shutil

import pytest
from srmgw_xrootd import uploads

from srmgw.contract import AlreadyExists, NotEmpty, PermissionDenied, Unavailable
from srmgw.testing import get, names_in, open_backend, put
from tests.support.daemons import hand_over
from tests.support.outages import succeeds
from tests.support.waiting import eventually
from tests.support.xrootd import start_cluster, transfer


@pytest.fixture(scope="module")
def cluster():
    with start_cluster() as started:
        yield started


@pytest.fixture
def options(cluster):
    return cluster.new_mount(direct="read")


@pytest.fixture
def disks(cluster, options):
    """Each server's share of the mount, with one file in /d."""
    disks = [server.local(options) for server in cluster.servers]
    for number, disk in enumerate(disks):
        (disk / "d").mkdir()
        (disk / "d" / f"on{number}").write_text(str(number))
        hand_over(disk)
    return disks


def test_the_servers_shares_are_one_namespace(backend, disks):
    assert names_in(backend) == ["d"]
    assert names_in(backend, "/d") == ["on0", "on1"]
    with pytest.raises(AlreadyExists):
        backend.move("/d/on0", "/d/on1")
    backend.move("/d", "/e")
    assert [get(backend, f"/e/on{number}") for number in range(2)] == [b"0", b"1"]
    backend.delete("/e/on0")
    with pytest.raises(NotEmpty):
        backend.delete("/e")
    backend.delete("/e/on1")
    backend.delete("/e")
    assert [list(disk.iterdir()) for disk in disks] == [[], []]


def test_usage_is_the_sum(backend, disks):
    assert backend.usage().total == sum(shutil.disk_usage(disk).total for disk in disks)


def test_a_move_that_one_server_refuses_is_taken_back(backend, disks):
    for disk in disks:
        disk.chmod(0o555)
        with pytest.raises(PermissionDenied):
            backend.move("/d", "/e")
        disk.chmod(0o755)
        assert (names_in(backend), names_in(backend, "/d")) == (["d"], ["on0", "on1"])


def test_an_overwrite_leaves_no_old_copy(backend, disks, monkeypatch):
    monkeypatch.setattr(uploads, "_choose", lambda view, old, _: next(s for s in view.servers if s not in old.copies))
    put(backend, "/d/on0", b"new", overwrite=True)
    assert not (disks[0] / "d" / "on0").exists()
    assert (disks[1] / "d" / "on0").read_bytes() == b"new"


def test_servers_that_share_a_disk_lose_nothing(backend, disks):
    shutil.rmtree(disks[1])
    disks[1].symlink_to(disks[0])
    put(backend, "/d/on0", b"new", overwrite=True)
    backend.move("/d/on0", "/moved")
    assert get(backend, "/moved") == b"new"
    backend.delete("/moved")
    assert names_in(backend) == ["d"]


def test_the_redirector_learns_of_each_change(backend, disks):
    put(backend, "/a", b"a")
    assert transfer(backend.get_url("/a", "root", 60)) == b"a"
    backend.move("/a", "/b")
    backend.move("/d/on0", "/a")
    backend.move("/d/on1", "/c")
    assert [transfer(backend.get_url(path, "root", 60)) for path in ("/a", "/b", "/c")] == [b"0", b"a", b"1"]


def test_a_shared_namespace_is_left_to_the_redirector(cluster, options, disks, tmp_path):
    with open_backend("xrootd", options | {"shared_namespace": True}, tmp_path) as backend:
        assert [get(backend, f"/d/on{number}") for number in range(2)] == [b"0", b"1"]


def test_a_hung_server_hides_only_its_own_files(cluster, options, disks, backend, tmp_path):
    with cluster.servers[0].paused(), open_backend("xrootd", options, tmp_path, timeout=0.7) as hasty:
        assert get(backend, "/d/on1") == b"1"
        with pytest.raises(Unavailable):
            hasty.stat("/d/on0")


def test_files_of_a_server_that_is_down_are_not_missing(cluster, options, disks, backend, tmp_path):
    assert backend.stat("/d/on0").size == 1
    with cluster.servers[0].stopped():
        # The redirector names it for a while, and then no longer does.
        with pytest.raises(Unavailable):
            backend.stat("/d/on0")
        eventually(lambda: "only 1 of 2" in str(backend.stat_many(["/d/on0"])[0]))
        with open_backend("xrootd", options | {"data_servers": 2}, tmp_path) as restarted:
            for instance in (backend, restarted):
                assert get(instance, "/d/on1") == b"1"
                for verb in (instance.stat, instance.delete, instance.mkdir, lambda path: put(backend, path, b"")):
                    with pytest.raises(Unavailable):
                        verb("/d/on0")
                with pytest.raises(Unavailable):
                    names_in(instance, "/d")
    assert succeeds(lambda: get(backend, "/d/on0")) == b"0"
