import os
import shutil
from contextlib import closing

import pytest

from srmgw.contract import Unavailable, Upload
from srmgw.core import records
from srmgw.core.fsck import Fsck
from srmgw.core.fsck_files import Orders
from srmgw.core.states import State
from srmgw.core.store.schema import files, spaces
from tests.support.faulty import Faults, raising
from tests.support.srm import code, codes, turl


@pytest.fixture
def faults():
    return Faults()


@pytest.fixture
def site(open_site, faults):
    return open_site(plugins=[faults], mounts={"/data": {"backend": "faulty"}})


def fsck(site, node=None, **orders):
    return [(one.kind, one.subject, one.repaired) for one in Fsck(node or site.gateway, Orders(**orders)).run()]


def check_repairs(site, *expected, **orders):
    """Looking changes nothing, and a repair leaves nothing to find."""
    for repair in (False, False, True):
        assert fsck(site, repair=repair, **orders) == [(*one, repair) for one in expected]
    assert not fsck(site, **orders)


def test_files_changed_behind_the_gateways_back(site, alice, bob):
    token = alice.reserve(100).space_token
    alice.mkdir("/data/d")
    for name in ("gone", "kept", "other", "d/deep"):
        alice.store(f"/data/{name}", target_space_token=token)
    alice.chmod("/data/other", other="NONE")
    pin = alice.bring_online("/data/gone")
    (site.data / "gone").unlink()
    shutil.rmtree(site.data / "d")
    (site.data / "other").write_bytes(b"much longer")
    (site.data / "unknown").write_bytes(b"never imported")
    missing = [("missing", f"/data/{name}") for name in ("d", "d/deep", "gone")]
    check_repairs(site, *missing, ("replaced", "/data/other"))
    assert (sorted(alice.names("/data")), alice.space(token).unused_size) == (["kept", "other", "unknown"], 85)
    assert codes(bob.get("/data/other")) == "FAILURE / AUTHORIZATION_FAILURE"
    assert code(alice.poll(pin).file_statuses[0]) != "SUCCESS"


def test_storage_that_is_not_mounted_costs_no_record(site, alice):
    alice.store("/data/a")
    site.data.rename(site.directory / "away")
    site.data.mkdir()
    assert fsck(site, repair=True) == [("missing", "/data/a", False)]
    check_repairs(site, ("missing", "/data/a"), force=True)


def test_storage_that_is_down_is_reported_as_unchecked(site, alice, faults):
    alice.store("/data/a")
    faults.before["stat"].append(raising(Unavailable("down")))
    assert fsck(site, repair=True) == [("unchecked", "/data", False)]
    assert not fsck(site)


def test_a_corrupt_file_is_reported_and_left_as_it_is(site, alice):
    alice.store("/data/a", b"good")
    before = (site.data / "a").stat()
    with (site.data / "a").open("r+b") as file:
        file.write(b"evil")
    os.utime(site.data / "a", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not fsck(site)
    for _ in range(2):
        assert fsck(site, checksums=True, repair=True) == [("corrupt", "/data/a", False)]
    assert (site.data / "a").read_bytes() == b"evil"


def test_wrong_counters(site, alice):
    token = alice.reserve(100).space_token
    alice.store("/data/a", target_space_token=token)
    alice.put("/data/open", size=10, target_space_token=token)
    site.gateway.store.execute(spaces.update().values(used=50, allocated=0, files=7))
    check_repairs(site, ("counters", f"space {token}"))
    assert alice.space(token).unused_size == 86


def test_two_repairs_at_once_correct_a_counter_once(site, alice, monkeypatch):
    token = alice.reserve(100).space_token
    site.gateway.store.execute(spaces.update().values(used=50))
    write = site.gateway.store.write
    with closing(site.open_node()) as other:
        monkeypatch.setattr(site.gateway.store, "write", lambda work: (fsck(site, other, repair=True), write(work))[1])
        assert fsck(site, repair=True) == [("counters", f"space {token}", False)]
    monkeypatch.undo()
    assert not fsck(site)


def test_stuck_rows(site, alice, faults):
    puts = [alice.put(f"/data/{name}") for name in "abc"]
    for put in puts:
        alice.upload(turl(put), b"x")
    faults.after["commit"].append(raising(Unavailable("cut off")))
    alice.put_done("/data/a", request_token=puts[0].request_token)
    store = site.gateway.store
    store.execute(files.update().where(files.c.path == "/data/b").values(node="gone"))
    store.execute(files.update().where(files.c.path == "/data/c").values(state=State.COMMITTING))
    store.write(records.save, records.seal("/data/d", is_dir=False))
    check_repairs(site, *(("stuck", f"/data/{name}") for name in "abcd"))
    for name, put in zip("bc", puts[1:], strict=True):
        assert code(alice.put_done(f"/data/{name}", request_token=put.request_token)) == "SUCCESS"
    alice.store("/data/d", b"x")
    assert [alice.fetch(f"/data/{name}") for name in "abcd"] == [b"x"] * 4


def test_only_old_uploads_that_no_put_needs_are_cleared(site, alice, faults):
    wanted, aborted = alice.put("/data/wanted"), alice.put("/data/aborted", desired_pin_lifetime=10**6)
    for put in (wanted, aborted):
        alice.upload(turl(put), b"x")
    faults.before["abort"].append(raising(Unavailable("down")))
    alice.abort_request(request_token=aborted.request_token)
    site.gateway.mounts.named("/data").backend.write(Upload("0" * 32, "/stray"), [b"x"])
    assert not fsck(site, repair=True)
    site.now += 3600
    check_repairs(site, ("upload", "/data/aborted"), ("upload", "/data"), upload_seconds=60)
    assert code(alice.put_done("/data/wanted", request_token=wanted.request_token)) == "SUCCESS"


@pytest.mark.parametrize("verb", ["commit", "delete", "move"])
def test_a_change_under_way_is_no_finding(site, alice, faults, verb):
    alice.store("/data/a")
    alice.store("/data/kept")
    found = []
    with closing(site.open_node()) as other:
        faults.after[verb].append(lambda: found.append(fsck(site, other, repair=True, upload_seconds=-3600)))
        alice.store("/data/a", b"longer", overwrite="ALWAYS")
        assert [code(alice.mv("/data/a", "/data/b")), code(alice.rm("/data/b"))] == ["SUCCESS"] * 2
    assert found == [[]]


def test_a_file_stored_between_the_two_looks_is_no_finding(site, alice, faults):
    alice.store("/data/a")
    faults.before["stat"].append(lambda: alice.store("/data/a", b"longer", overwrite="ALWAYS"))
    assert not fsck(site, repair=True)
    assert alice.stat("/data/a").size == 6
