import os

from srmgw.core.policy import StorageType
from tests.support.srm import code, codes, turl


def test_each_kind_of_file_at_the_end_of_its_lifetime(site, alice, caplog):
    for kind in ("VOLATILE", "DURABLE", "PERMANENT"):
        alice.store(f"/data/{kind}", kind=kind, desired_file_lifetime=100)
    alice.store("/data/unasked", desired_file_lifetime=100)
    site.advance(99)
    site.restart()
    assert [(one.lifetime_assigned, one.lifetime_left) for one in alice.ls("/data").details[0].sub_paths] == [
        *((100, 1), (-1, -1), (100, 1), (-1, -1))
    ]
    site.now += 1
    assert codes(alice.ls("/data/VOLATILE")) == "SUCCESS / FILE_LIFETIME_EXPIRED"
    assert codes(alice.get("/data/VOLATILE")) == "FAILURE / FILE_LIFETIME_EXPIRED"
    site.advance(0)
    site.advance(1000)
    assert alice.names("/data") == ["DURABLE", "PERMANENT", "unasked"]
    assert alice.fetch("/data/DURABLE") == b"data"
    told = [(event.kind, event.path) for event in site.events if event.kind in ("expired", "overdue")]
    assert sorted(told) == [("expired", "/data/VOLATILE"), ("overdue", "/data/DURABLE")]
    assert "durable file /data/DURABLE" in caplog.text
    assert [record.path for record in site.gateway.lifetimes.overdue(10)] == ["/data/DURABLE"]


def test_a_file_replaced_behind_the_gateways_back_never_expires(site, alice):
    for name in ("rewritten", "swapped"):
        alice.store(f"/data/{name}", b"ours", kind="VOLATILE", desired_file_lifetime=10)
    (site.data / "rewritten").write_bytes(b"theirs")
    before = (site.data / "swapped").stat()
    (site.data / "twin").write_bytes(b"twin")
    os.utime(site.data / "twin", ns=(before.st_atime_ns, before.st_mtime_ns))
    (site.data / "twin").rename(site.data / "swapped")
    site.advance(1000)
    assert (alice.fetch("/data/rewritten"), alice.fetch("/data/swapped")) == (b"theirs", b"twin")
    assert alice.stat("/data/swapped").lifetime_left == -1


def test_the_lifetime_starts_at_put_done_and_follows_the_file(site, alice):
    put = alice.put("/data/a", kind="VOLATILE", desired_file_lifetime=100)
    alice.upload(turl(put), b"x")
    site.advance(500)
    alice.put_done("/data/a", request_token=put.request_token)
    assert alice.poll(put).file_statuses[0].remaining_file_lifetime == 100
    alice.mv("/data/a", "/data/b")
    alice.store("/data/a")
    assert alice.get("/data/b").file_statuses[0].remaining_pin_time == 100
    site.advance(100)
    assert alice.names("/data") == ["a"]


def test_an_expired_file_is_in_nobodys_way(site, alice, bob):
    alice.mkdir("/data/d")
    for path in ("/data/d/a", "/data/b"):
        alice.store(path, kind="VOLATILE", desired_file_lifetime=10)
    site.now += 10
    assert code(alice.rmdir("/data/d")) == "SUCCESS"
    bob.store("/data/b", b"new")
    site.advance(100)
    assert (bob.fetch("/data/b"), bob.stat("/data/b").owner_permission.user_id) == (b"new", "bob")


def test_expiry_spares_the_put_that_replaces_the_file(site, alice):
    alice.store("/data/a", kind="VOLATILE", desired_file_lifetime=10)
    put = alice.put("/data/a", overwrite="ALWAYS")
    alice.upload(turl(put), b"new")
    site.advance(20)
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "SUCCESS / SUCCESS"


def test_extending_files(site, alice):
    alice.store("/data/volatile", kind="VOLATILE", desired_file_lifetime=10)
    alice.store("/data/permanent")
    extended = alice.extend_file_life_time("/data/volatile", "/data/permanent", "/data/none", new_file_lifetime=500)
    assert codes(extended) == "PARTIAL_SUCCESS / SUCCESS SUCCESS INVALID_PATH"
    assert [status.file_lifetime for status in extended.file_statuses] == [500, -1, None]
    assert code(site.srm("carol").extend_file_life_time("/data/volatile", new_file_lifetime=1)) == "FAILURE"
    site.advance(499)
    assert alice.names("/data") == ["permanent", "volatile"]
    site.advance(1)
    assert alice.names("/data") == ["permanent"]


def test_changing_a_files_storage_type(site, alice):
    alice.store("/data/a", kind="VOLATILE", desired_file_lifetime=10)
    alice.store("/data/b")
    change = site.gateway.lifetimes.set_storage_type
    assert change(site.principal(), "/data/a", StorageType.PERMANENT) == -1
    assert change(site.principal(), "/data/b", StorageType.VOLATILE, 10) == 10
    site.advance(10)
    assert alice.names("/data") == ["a"]
