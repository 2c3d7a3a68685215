import time

import pytest

from srmgw.core import meter
from srmgw.core.errors import Reason, Refusal
from srmgw.core.policy import Overwrite
from srmgw.core.terms import Terms
from tests.support.site import posix_mount, ticket
from tests.support.srm import codes, policy, protocols, refused, turl


def test_a_file_appears_only_at_put_done(site, alice):
    put = alice.put("/data/a", size=1)
    alice.upload(turl(put), b"a")
    assert not (site.data / "a").exists()
    busy = alice.stat("/data/a")
    assert (busy.status.status_code.name, busy.size, busy.checksum_value) == ("FILE_BUSY", 1, "00620062")
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "SUCCESS / SUCCESS"
    assert (site.data / "a").read_bytes() == b"a"
    assert codes(alice.poll(put)) == "SUCCESS / SUCCESS"
    assert alice.poll(put).file_statuses[0].remaining_file_lifetime == -1
    assert not site.leftovers()


def test_an_empty_file(site, alice):
    alice.store("/data/empty", b"")
    (site.data / "found").touch()
    for path in ("/data/empty", "/data/found"):
        detail = alice.stat(path)
        assert (detail.size, detail.checksum_value, detail.file_locality) == (0, "00000001", "NONE")
        assert alice.fetch(path) == b""


@pytest.mark.parametrize(
    ("overwrite", "size", "on_file", "on_open_put"),
    [
        (None, 9, "FAILURE / DUPLICATION_ERROR", "FAILURE / DUPLICATION_ERROR"),
        ("NEVER", 9, "FAILURE / DUPLICATION_ERROR", "FAILURE / DUPLICATION_ERROR"),
        ("ALWAYS", 4, "SUCCESS / SPACE_AVAILABLE", "FAILURE / FILE_BUSY"),
        ("WHEN_FILES_ARE_DIFFERENT", 4, "FAILURE / DUPLICATION_ERROR", "FAILURE / FILE_BUSY"),
        ("WHEN_FILES_ARE_DIFFERENT", 9, "SUCCESS / SPACE_AVAILABLE", "FAILURE / FILE_BUSY"),
    ],
)
def test_overwrite_modes(alice, overwrite, size, on_file, on_open_put):
    alice.store("/data/file", b"four")
    alice.put("/data/open")
    assert codes(alice.put("/data/file", size=size, overwrite=overwrite)) == on_file
    assert codes(alice.put("/data/open", size=size, overwrite=overwrite)) == on_open_put


def test_what_a_put_refuses(site, alice):
    alice.store("/data/file")
    assert codes(alice.put("/data/no/such", "/data/file/x", "/data", "/nowhere", "http://x/y", "/data/../etc")) == (
        "FAILURE / " + " ".join(["INVALID_PATH"] * 6)
    )
    assert codes(alice.put("/data/twice", "/data/twice")) == "PARTIAL_SUCCESS / SPACE_AVAILABLE DUPLICATION_ERROR"
    assert codes(site.srm("carol").put("/data/x")) == "FAILURE / AUTHORIZATION_FAILURE"
    assert codes(site.srm("stranger").put("/data/x")) == "AUTHORIZATION_FAILURE"
    assert codes(alice.put()) == "INVALID_REQUEST"
    assert codes(alice.put("/data/x", desired_total_request_time=-1)) == "INVALID_REQUEST"
    assert codes(alice.put("/data/x", size=2**63 + 5)) == "FAILURE / NO_FREE_SPACE"
    assert codes(alice.put("/data/x", size=2**60)) == "FAILURE / NO_FREE_SPACE"


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"transfer_parameters": protocols("rfio", "http")}, "NOT_SUPPORTED / FAILURE"),
        ({"target_file_retention_policy_info": policy("CUSTODIAL", "NEARLINE")}, "NOT_SUPPORTED / FAILURE"),
        ({"target_space_token": "unknown"}, "INVALID_REQUEST / FAILURE"),
    ],
)
def test_a_request_refused_as_a_whole_can_be_polled(alice, fields, expected):
    put = alice.put("/data/x", **fields)
    assert codes(put) == codes(alice.poll(put)) == expected
    assert put.return_status.explanation
    assert codes(alice.ls("/data/x")) == "FAILURE / INVALID_PATH"


def test_a_mount_may_create_parents(open_site, tmp_path):
    site = open_site(mounts={"/deep": posix_mount(tmp_path / "deep", create_parents=True)})
    site.srm().store("/deep/a/b/c")
    assert site.srm().stat("/deep/a/b").owner_permission.user_id == "alice"


def test_a_put_with_no_surl_is_given_one(site, alice):
    put = alice.put(None)
    name = put.file_statuses[0].surl
    alice.upload(turl(put), b"named")
    assert codes(alice.put_done(name, request_token=put.request_token)) == "SUCCESS / SUCCESS"
    assert alice.fetch(name) == b"named"


def test_put_done_covers_only_the_files_named(alice, bob):
    put = alice.put("/data/a", "/data/b")
    token = put.request_token
    assert codes(alice.put_done("/data/a", request_token=token)) == "FAILURE / INVALID_PATH"
    alice.upload(turl(put), b"a")
    assert codes(bob.put_done("/data/a", request_token=token)) == "AUTHORIZATION_FAILURE"
    assert codes(alice.put_done("/data/a", request_token="none")) == "INVALID_REQUEST"
    assert codes(alice.put_done(request_token=token, surls=[])) == "INVALID_REQUEST"
    assert codes(alice.put_done("/data/a", request_token=token)) == "SUCCESS / SUCCESS"
    assert (
        codes(alice.put_done("/data/a", "/data/c", request_token=token)) == "FAILURE / DUPLICATION_ERROR INVALID_PATH"
    )
    assert codes(alice.poll(put, "/data/b", "/data/c")) == "SUCCESS / SPACE_AVAILABLE INVALID_PATH"


def broken_stream():
    yield b"part"
    raise ConnectionResetError


@pytest.mark.parametrize("data", [b"short", b"far too long", broken_stream], ids=["short", "long", "broken"])
def test_a_bad_upload_harms_nothing_and_can_be_repeated(site, alice, data):
    alice.store("/data/a", b"old")
    put = alice.put("/data/a", size=8, overwrite="ALWAYS")
    with pytest.raises((Refusal, ConnectionResetError)):
        alice.upload(turl(put), data() if callable(data) else data)
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "FAILURE / INVALID_PATH"
    assert (site.data / "a").read_bytes() == b"old"
    assert not site.leftovers()
    for attempt in (b"12345678", b"87654321"):
        alice.upload(turl(put), attempt)
    alice.put_done("/data/a", request_token=put.request_token)
    assert alice.fetch("/data/a") == b"87654321"
    assert not site.leftovers()


def test_a_turl_is_for_one_file_and_one_direction(site, alice):
    alice.store("/data/old")
    writing, reading = turl(alice.put("/data/new")), turl(alice.get("/data/old"))
    file_id, signature = ticket(writing).split("-")
    assert refused(alice.download, writing) is Reason.DENIED
    assert refused(alice.upload, reading, b"x") is Reason.DENIED
    for forged in (f"{file_id}-{'0' * 32}", f"{int(file_id) + 1}-{signature}", f"0{file_id}-{signature}", ""):
        assert refused(alice.upload, f"/{forged}", b"x") is Reason.DENIED
        assert refused(alice.download, f"/{forged}") is Reason.DENIED


def test_an_abandoned_put_holds_its_name_until_removal_or_expiry(site, alice, bob):
    first = alice.put("/data/a", "/data/b", desired_pin_lifetime=60)
    for status in first.file_statuses:
        alice.upload(status.transfer_url, b"x")
    assert codes(bob.get("/data/a")) == codes(bob.put("/data/a", overwrite="ALWAYS")) == "FAILURE / FILE_BUSY"
    assert codes(bob.rm("/data/a")) == "SUCCESS / SUCCESS"
    assert codes(alice.put_done("/data/a", request_token=first.request_token)) == "FAILURE / INVALID_PATH"
    site.now += 60
    assert refused(alice.upload, first.file_statuses[1].transfer_url, b"x") is Reason.DENIED
    bob.store("/data/a")
    bob.store("/data/b")
    assert codes(alice.poll(first)) == "FAILURE / ABORTED FAILURE"
    site.settle()
    assert not site.leftovers()


def test_the_total_request_time_ends_a_put(site, alice):
    put = alice.put("/data/a", desired_total_request_time=10)
    assert put.remaining_total_request_time == 10
    alice.upload(turl(put), b"x")
    site.now += 20
    assert codes(alice.poll(put)) == "REQUEST_TIMED_OUT / FAILURE"
    assert alice.poll(put).remaining_total_request_time == 0
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "REQUEST_TIMED_OUT / FAILURE"


def test_an_upload_that_began_in_time_may_finish(site, alice):
    put = alice.put("/data/a", desired_pin_lifetime=10, desired_total_request_time=10)

    def slowly():
        yield b"slow"
        site.advance(100)
        assert refused(alice.upload, turl(put), b"rival") is Reason.BUSY
        yield b"ly"

    alice.upload(turl(put), slowly())
    site.advance(5)
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "SUCCESS / SUCCESS"


def test_aborting_a_put(site, alice):
    put = alice.put("/data/done", "/data/open")
    for status in put.file_statuses:
        alice.upload(status.transfer_url, b"x")
    token = put.request_token
    alice.put_done("/data/done", request_token=token)
    assert codes(alice.abort_files("/data/done", "/data/x", request_token=token)) == "FAILURE / FAILURE INVALID_PATH"
    assert codes(alice.abort_request(request_token=token)) == "PARTIAL_SUCCESS"
    assert codes(alice.poll(put)) == "ABORTED / SUCCESS ABORTED"
    assert codes(alice.put_done("/data/open", request_token=token)) == "ABORTED / ABORTED"
    assert codes(alice.abort_files("/data/open", request_token=token)) == "SUCCESS / SUCCESS"
    assert alice.names("/data") == ["done"]
    assert not site.leftovers()
    assert codes(alice.abort_request(request_token=alice.store("/data/whole").request_token)) == "FAILURE"


def test_an_abort_during_the_upload_leaves_nothing(site, alice):
    put = alice.put("/data/a")

    def interrupted():
        yield b"x"
        alice.abort_request(request_token=put.request_token)
        yield b"y"

    assert refused(alice.upload, turl(put), interrupted()) is Reason.ABORTED
    assert not site.leftovers()


def test_an_abort_stops_an_upload_that_would_go_on(site, alice, monkeypatch):
    monkeypatch.setattr(meter, "_REPORT_SECONDS", 0)
    put = alice.put("/data/a")

    def endless():
        yield b"x"
        alice.abort_request(request_token=put.request_token)
        for _ in range(3000):
            yield b"y"
            time.sleep(0.01)
        pytest.fail("the upload was not stopped")

    assert refused(alice.upload, turl(put), endless()) is Reason.ABORTED
    assert not site.leftovers()


def test_a_file_that_appears_meanwhile_is_not_overwritten(site, alice):
    put = alice.put("/data/a")
    alice.upload(turl(put), b"ours")
    (site.data / "a").write_bytes(b"theirs")
    assert codes(alice.put_done("/data/a", request_token=put.request_token)) == "FAILURE / DUPLICATION_ERROR"
    assert alice.fetch("/data/a") == b"theirs"
    assert not site.leftovers()


def test_moving_the_directory_of_an_open_put(site, alice):
    alice.mkdir("/data/old")
    put = alice.put("/data/old/a")
    assert codes(alice.mv("/data/old/a", "/data/b")) == "FILE_BUSY"
    assert codes(alice.rmdir("/data/old")) == "NON_EMPTY_DIRECTORY"
    assert codes(alice.mv("/data/old", "/data/new")) == "SUCCESS"
    alice.upload(turl(put), b"x")
    assert codes(alice.put_done("/data/old/a", request_token=put.request_token)) == "FAILURE / INVALID_PATH"
    assert not site.leftovers()


def test_a_put_on_a_plain_path_follows_the_same_rules(site, alice):
    store, who = site.gateway.puts.store, site.principal()
    assert (
        store(who, "/data/a", [b"a"], 1, {"md5": "0cc175b9c0f1b6a831c399e269772661"}).checksums["adler32"] == "00620062"
    )
    assert refused(store, who, "/data/a", [b"b"]) is Reason.EXISTS
    always = Terms(overwrite=Overwrite.ALWAYS)
    assert refused(store, who, "/data/a", [b"b"], 1, {"adler32": "00620062"}, always) is Reason.CHECKSUM_MISMATCH
    assert alice.fetch("/data/a") == b"a"
    assert store(who, "/data/a", [b"b"], terms=always).replaced
    assert not site.leftovers()
    assert len(alice.get_request_tokens().request_tokens) == 1


def test_a_direct_turl_is_verified_at_put_done(open_site, tmp_path):
    site = open_site(
        mounts={"/data": {"options": {"turls": [{"url": f"file://{tmp_path}/data{{path}}", "write": True}]}}}
    )
    alice = site.srm()
    for name, data, expected in [("a", b"a", "SUCCESS / SUCCESS"), ("b", b"too long", "FAILURE / FAILURE")]:
        put = alice.put(f"/data/{name}", size=1, transfer_parameters=protocols("file"))
        with open(turl(put).removeprefix("file://"), "wb") as file:
            file.write(data)
        assert codes(alice.put_done(f"/data/{name}", request_token=put.request_token)) == expected
    assert alice.names("/data") == ["a"]
    assert alice.stat("/data/a").checksum_value == "00620062"
    assert turl(alice.get("/data/a", transfer_parameters=protocols("file"))) == f"file://{site.data}/a"
    assert not site.leftovers()
