import shutil

import pytest

from srmgw.core.admin import inventory
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.journal import Line
from srmgw.core.states import Kind, Phase, State
from tests.support.site import dn, posix_mount, ticket
from tests.support.srm import codes

BIG = bytes(3 << 20)


def test_requests_are_listed_found_by_their_start_and_aborted(site, alice, bob, admin):
    alice.store("/data/a")
    pinned, failed, opened = alice.get("/data/a"), bob.get("/data/a", "/data/none"), bob.put("/data/b")
    bob.release_files(request_token=failed.request_token)

    def listed(*arguments, **query):
        return [view.token for view in admin.oversight.requests(9, *arguments, **query)]

    assert listed() == [opened.request_token, pinned.request_token]
    assert listed("failed") == listed("all", user="bob", kind=Kind.GET) == [failed.request_token]
    assert listed("all", path="/data/b") == [opened.request_token]
    found = admin.oversight.inspect(failed.request_token[:8])
    assert (found.request.phase, found.request.cause) == (Phase.PARTIAL_SUCCESS, "/data/none does not exist")
    assert [file.state for file in found.files] == [State.RELEASED, State.FAILED]
    for wrong in ("", failed.request_token[:3], "%" * 8, "z" * 8):
        assert attempt(admin.oversight.inspect, wrong).reason is Reason.NOT_FOUND
    admin.oversight.abort(site.principal("root"), opened.request_token[:8])
    assert codes(bob.poll(opened)) == "ABORTED / ABORTED"


@pytest.mark.parametrize("how", ["transfer", "request", "user"])
def test_a_download_is_aborted_from_another_worker(site, alice, admin, other, how):
    alice.store("/data/big", BIG)
    spared = site.gateway.downloads.open(site.principal("bob"), "/data/big").read()
    next(spared)
    get = alice.get("/data/big")
    with Line("https", "GET"):
        chunks = site.gateway.downloads.open_turl(ticket(get.file_statuses[0].transfer_url)).read()
        first = next(chunks)
    admin.traffic.publish()
    (seen,) = (one for one in other.traffic.transfers() if one.user == "alice")
    assert (seen.kind, seen.path, seen.bytes, seen.size) == ("download", "/data/big", len(first), len(BIG))

    if how == "transfer":
        other.traffic.abort(seen.id)
    elif how == "request":
        assert other.oversight.abort(site.principal("root"), get.request_token).transfers == 1
    else:
        assert other.oversight.abort_all_of(site.principal("root"), dn("alice")).transfers == 1
    site.gateway.controls.refresh()
    admin.traffic.publish()
    assert attempt(next, chunks).reason is Reason.ABORTED
    assert len(first) + sum(map(len, spared)) == len(BIG)
    admin.traffic.publish()
    assert other.traffic.transfers() == []


def test_an_aborted_upload_stores_nothing_and_keeps_the_old_file(site, alice, admin):
    alice.store("/data/a", b"old")

    def interrupted():
        yield b"new"
        (seen,) = admin.traffic.transfers()
        admin.traffic.abort(seen.id)
        yield b"er"

    put = alice.put("/data/a", overwrite="ALWAYS")
    with pytest.raises(Refusal, match="an admin aborted"):
        site.gateway.puts.receive(ticket(put.file_statuses[0].transfer_url), interrupted())
    site.settle()
    assert (alice.fetch("/data/a"), site.leftovers()) == (b"old", [])
    assert attempt(admin.traffic.abort, "7").reason is Reason.NOT_FOUND


def test_pins_are_released_by_whole_components_and_by_user(site, alice, bob, admin):
    alice.mkdir("/data/d")
    for path in ("/data/d/a", "/data/dd"):
        alice.store(path)
        alice.bring_online(path)
        bob.bring_online(path)
    assert (admin.oversight.release("/data/d", "bob"), admin.oversight.release("/data/d")) == (1, 1)
    assert [(pin.path, pin.user) for pin in admin.oversight.pins(9)] == [("/data/dd", "alice"), ("/data/dd", "bob")]
    site.now += 5 * 3600
    assert admin.oversight.pins(9) == []


def test_a_ban_holds_however_it_is_spelt_and_spares_its_maker(site, admin):
    root, member = site.principal("root"), site.srm("alice", ["/atlas/uk"])
    for name in ("alice", "atlas", dn("alice"), "CN=alice,DC=example,DC=org", "/atlas/uk/Role=NULL"):
        admin.switches.ban(root, name, "floods")
        assert codes(member.ls("/data")) == "AUTHORIZATION_FAILURE", name
        assert [(ban.reason, ban.by) for ban in admin.switches.bans()] == [("floods", "root")]
        admin.switches.unban(root, name)
    assert codes(member.ls("/data")) == "SUCCESS / SUCCESS"
    for name in ("root", dn("root"), "", "*", "a\nb"):
        assert attempt(admin.switches.ban, root, name).reason is Reason.INVALID_REQUEST
    assert attempt(admin.switches.unban, root, "bob").reason is Reason.NOT_FOUND


def test_the_dump_crosses_mounts_and_shows_each_caller_only_what_they_may_list(open_site, tmp_path):
    inner = posix_mount(tmp_path / "inner", readers=[], writers=["bob"])
    site = open_site(mounts={"/data/deep/inner": inner})
    alice, bob = site.srm("alice"), site.srm("bob")
    alice.mkdir("/data/shut")
    for srm, path in ((alice, "/data/a"), (alice, "/data/shut/b"), (bob, "/data/deep/inner/c")):
        srm.store(path)
    alice.chmod("/data/shut", other="NONE")
    alice.put("/data/unfinished")

    def dumped(user, path="/"):
        return sorted(info.path for info in inventory.dump(site.gateway, site.principal(user), path))

    assert dumped("root") == dumped("root", "/data") == ["/data/a", "/data/deep/inner/c", "/data/shut/b"]
    assert dumped("alice") == ["/data/a", "/data/shut/b"]
    assert (dumped("bob"), dumped("dave")) == (["/data/a", "/data/deep/inner/c"], [])
    assert attempt(dumped, "bob", "/data/shut").reason is Reason.DENIED
    under_way = inventory.dump(site.gateway, site.principal(), "/data")
    assert next(under_way).path == "/data/a"
    shutil.rmtree(site.data / "shut")
    assert list(under_way) == []
    shutil.rmtree(tmp_path / "inner")
    assert isinstance(attempt(dumped, "root"), Refusal)


def test_overdue_files_are_the_durable_ones(site, alice):
    for kind in ("DURABLE", "PERMANENT"):
        alice.store(f"/data/{kind}", kind=kind)
    assert inventory.overdue(site.gateway, 9) == []
    site.advance(8 * 86400)
    assert [(one.path, one.owner) for one in inventory.overdue(site.gateway, 9)] == [("/data/DURABLE", "alice")]
