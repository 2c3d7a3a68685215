import pytest

from srmgw.core.errors import Reason, Refusal
from srmgw.core.states import Kind
from srmgw.core.terms import Terms, Wanted
from tests.support.manager import Calls
from tests.support.site import ticket

on_every_mount = pytest.mark.parametrize("top", ["/data", "/rep"])
DATA_ADLER32 = "adler32:0400019b"


@on_every_mount
def test_a_file_is_put_described_copied_moved_and_removed(alice, top):
    alice.do("makeCollection", f"{top}/d")
    alice.put(f"{top}/d/f", checksum="ADLER32:400019B")
    metadata = alice.metadata(f"{top}/d/f")
    assert (metadata["catalog"]["type"], metadata["catalog"]["owner"]) == (["file"], ["alice"])
    assert (metadata["states"]["size"], metadata["states"]["checksum"]) == (["4"], [DATA_ADLER32])
    got = alice.do("getFile", f"{top}/d/f", oneTime=True)
    assert (got["size"], got["checksum"], got["protocol"], alice.read(got["turl"])) == (
        4,
        DATA_ADLER32,
        "https",
        b"data",
    )
    alice.do("copy", source=f"{top}/d/f", target=f"{top}/d/copy")
    alice.do("move", source=f"{top}/d/f", target=f"{top}/d/moved")
    alice.do("move", source=f"{top}/d/moved", target=f"{top}/d/link", preserveOriginal=True)
    assert alice.status("move", source=f"{top}/d/link", target=f"{top}/d/copy") == "exists"
    assert alice.status("move", source=f"{top}/d", target=f"{top}/d/inside") == "invalid_path"
    assert alice.status("unmakeCollection", f"{top}/d") == "not_empty"
    names = [f"{top}/d/{name}" for name in alice.names(f"{top}/d")]
    assert [alice.get(name) for name in names] == [b"data"] * 3
    items = [{"name": name, "id": name} for name in (names[0], f"{top}/no", "no slash", f"{top}/d", *names[1:])]
    results = alice.many("delFile", *items)
    assert [one["id"] for one in results] == [one["id"] for one in items]
    assert [one["status"] for one in results] == ["done", "not_found", "invalid_path", "is_a_directory", "done", "done"]
    alice.do("unmakeCollection", f"{top}/d")


@on_every_mount
def test_a_wrong_checksum_or_size_changes_nothing(site, alice, top):
    alice.put(f"{top}/f", b"old!")
    assert alice.status("putFile", f"{top}/f", size=4) == "exists"
    assert alice.status("putFile", f"{top}/no", size=4, reput=True) == "not_found"
    for text in ("0400019b", "sha1:00", "md5:xyz"):
        assert alice.status("putFile", f"{top}/new", size=4, checksum=text) == "invalid_request"
    asked = alice.do("putFile", f"{top}/f", size=4, checksum=DATA_ADLER32, reput=True)
    for data, reason in ((b"date", Reason.CHECKSUM_MISMATCH), (b"dat", Reason.SIZE_MISMATCH)):
        with pytest.raises(Refusal) as refused:
            site.gateway.puts.receive(ticket(asked["turl"]), [data])
        assert refused.value.reason is reason
    alice.do("putFile", f"{top}/f", size=4, token=asked["token"], abort=True)
    assert alice.get(f"{top}/f") == b"old!"
    alice.put(f"{top}/f", reput=True)
    assert alice.get(f"{top}/f") == b"data"


def test_what_needs_a_catalog_says_so_elsewhere(alice):
    alice.put("/data/f")
    wish = {"metadata": {"m": {"k": "v"}}}
    assert alice.modify("/data/f", ("add", "m", "k", "v")) == "not_supported"
    assert alice.status("putFile", "/data/new", size=1, **wish) == "not_supported"
    assert alice.status("makeCollection", "/data/d", **wish) == "not_supported"
    alice.do("makeCollection", "/data/e")
    assert alice.status("closeCollection", "/data/e") == "not_supported"
    assert alice.names("/data") == ["e", "f"]


def test_every_form_of_a_logical_name(alice, bob):
    alice.do("makeCollection", "/rep/d")
    directory, root = alice.guid("/rep/d"), alice.guid("/rep")
    alice.put(f"{directory}/f")
    file = alice.guid("/rep/d/f")
    alice.do("move", source=f"{directory}/", target=f"{root}/e")
    for name in ("/rep/e/f", "0/rep/e/f", f"{file}/", f"{file.upper()}/", f"{directory}/f", f"{root}/e/f"):
        assert (alice.do("stat", name)["path"], alice.get(name)) == ("/rep/e/f", b"data")
    assert alice.guid("/") == "0"
    for name, status in ((file, "invalid_path"), (f"{directory}/../f", "invalid_path"), ("abc/", "not_found")):
        assert alice.status("stat", name) == status
    alice.do("move", source=f"{file}/", target="/rep/link", preserveOriginal=True)
    assert alice.status("delFile", f"{file}/") == "invalid_request"

    bob.put(f"{root}/ext/outside")
    point = bob.do("list", "/rep")["entries"]["ext"]
    assert (point["catalog"]["type"], point["mount"]) == (["mountpoint"], {"target": ["posix"]})
    assert bob.get("/rep/ext/outside") == b"data"
    assert alice.status("getFile", f"{root}/ext/outside") == "denied"


def test_a_put_carries_its_metadata_and_a_reput_keeps_it(alice):
    wishes = {
        "states": {"neededReplicas": 1, "preferredSEs": "c"},
        "m": {"k": ["1", "2"]},
        "ACL": {"everybody": "none"},
    }
    alice.put("/rep/f", metadata=wishes)
    before = alice.metadata("/rep/f")
    assert (before["m"], before["ACL"]["everybody"]) == (wishes["m"], ["none"])
    assert [(key[0], state) for key, state in before["locations"].items()] == [("c", ["alive"])]
    alice.do("move", source="/rep/f", target="/rep/link", preserveOriginal=True)
    alice.put("/rep/f", b"new", reput=True)
    after = alice.metadata("/rep/link")
    assert (after["catalog"], after["m"], alice.get("/rep/link")) == (before["catalog"], wishes["m"], b"new")
    alice.do("copy", source="/rep/f", target="/rep/copy", metadata={"states": {"neededReplicas": 3}})
    alice.do("copy", source="/rep/f", target="/data/copy")
    copy = alice.metadata("/rep/copy")
    assert (copy["m"], len(copy["locations"]), alice.get("/data/copy")) == (wishes["m"], 3, b"new")
    assert alice.guid("/rep/copy") != alice.guid("/rep/f")
    for bad in ({"states": {"neededReplicas": 9}}, {"ACL": {"everybody": "fly"}}, {"ACL": {"bob": "read"}}):
        assert alice.status("putFile", "/rep/bad", size=1, metadata=bad) == "invalid_request"
    assert alice.status("stat", "/rep/bad") == "not_found"


def test_a_conditional_change_tells_an_unmet_condition_from_other_failures(alice):
    alice.put("/rep/f")
    claim, free = ("reset", "job", "holder", "7"), [("empty", "job", "holder")]
    assert alice.modify("/rep/f", claim, conditions=free) == "done"
    assert alice.modify("/rep/f", claim, conditions=free) == "condition_failed"
    assert alice.modify("/rep/f", ("reset", "states", "size", "1")) == "invalid_request"
    assert alice.modify("/rep/f", claim, ("reset", "ACL", "everybody", "read")) == "invalid_request"
    assert alice.modify("/rep/no", claim) == "not_found"


@on_every_mount
def test_an_acl_is_changed_as_metadata(alice, bob, top):
    path = f"{top}/f"
    alice.put(path)
    changes = ("reset", "ACL", "everybody", "none"), ("add", "ACL", "group:atlas", "read")
    assert (bob.modify(path, *changes), alice.modify(path, *changes)) == ("denied", "done")
    assert bob.metadata(path)["ACL"] == {"owner": ["read", "write"], "group:atlas": ["read"], "everybody": ["none"]}
    assert (bob.get(path), bob.status("delFile", path)) == (b"data", "denied")
    assert alice.modify(path, ("delete", "ACL", "group:atlas")) == "done"
    assert bob.status("getFile", path) == "denied"


def test_a_collection_is_made_with_its_entries_or_not_at_all(alice):
    alice.put("/rep/f")
    metadata = {"entries": {"one": alice.guid("/rep/f"), "two": "/rep/f"}, "states": {"closed": True}}
    for more in (
        {"entries": {"one": "/rep/f", "two": "/rep/no"}},
        {"entries": {"../x": "/rep/f"}},
        {"mount": {"a": 1}},
    ):
        assert alice.status("makeCollection", "/rep/set", metadata=metadata | more) != "done"
        assert alice.names("/rep") == ["f"]
    alice.do("makeCollection", "/rep/set", metadata=metadata)
    assert (alice.names("/rep/set"), alice.metadata("/rep/set")["states"]["closed"]) == (["one", "two"], ["true"])


def test_a_closed_collection_is_closed_at_every_door(site, alice, bob):
    for path in ("/rep/top", "/rep/top/d"):
        alice.do("makeCollection", path)
    for path in ("/rep/top/d/f", "/rep/top/loose"):
        alice.put(path)
    assert bob.status("closeCollection", "/rep/top/d") == "denied"
    assert alice.status("closeCollection", "/rep/top/loose") == "not_a_directory"
    alice.do("closeCollection", "/rep/top/d")
    results = [
        alice.ask("putFile", "/rep/top/d/new", size=1),
        alice.ask("putFile", "/rep/top/d/f", size=1, reput=True),
        alice.ask("makeCollection", "/rep/top/d/new"),
        alice.ask("delFile", "/rep/top/d/f"),
        alice.ask("move", source="/rep/top/d/f", target="/rep/out"),
        alice.ask("copy", source="/rep/top/loose", target="/rep/top/d/new"),
    ]
    assert [(one["status"], "closed" in one.get("message", "")) for one in results] == [("denied", True)] * 6
    with pytest.raises(Refusal, match="closed"):
        site.gateway.removals.remove_directory(alice.principal, "/rep/top", recursive=True)
    assert (alice.names("/rep/top"), alice.names("/rep/top/d")) == (["d", "loose"], ["f"])
    assert alice.status("stat", "/rep/out") == "not_found"
    reopen = ("reset", "states", "closed", "false")
    assert alice.modify("/rep/top/d", reopen) == alice.modify("/rep/top/d", ("delete", "states", "closed")) == "denied"
    assert Calls(site, "root").modify("/rep/top/d", reopen) == "done"
    alice.do("delFile", "/rep/top/d/f")


@on_every_mount
def test_a_listing_is_paged_and_filtered(alice, top):
    alice.do("makeCollection", f"{top}/d")
    for name in "cab":
        alice.put(f"{top}/d/{name}")
    first = alice.do("list", f"{top}/d", count=2, neededMetadata=["states.size"])
    assert first["entries"] == {name: {"states": {"size": ["4"]}} for name in "ab"}
    assert alice.do("list", f"{top}/d", offset=first["nextOffset"], neededMetadata=[]) == {
        "status": "done",
        "entries": {"c": {}},
    }
    assert alice.names(f"{top}/d/a") == ["a"]


def test_glob(site, alice, bob):
    for path in ("/rep/a", "/rep/a/b", "/rep/shut", "/data/a"):
        alice.do("makeCollection", path)
    for path in ("/rep/x1", "/rep/a/x2", "/rep/a/b/x3", "/rep/a/y", "/rep/shut/x4", "/data/a/x5"):
        alice.put(path)
    bob.put("/rep/ext/x6")
    alice.modify("/rep/shut", ("reset", "ACL", "everybody", "none"))
    guid = alice.guid("/rep/a")
    for caller, pattern, names in (
        (alice, "/*/a/x?", "/data/a/x5 /rep/a/x2"),
        (alice, "/rep/**/x*", "/rep/a/b/x3 /rep/a/x2 /rep/shut/x4 /rep/x1"),
        (bob, "/rep/**/**/x[1346]", "/rep/a/b/x3 /rep/ext/x6 /rep/x1"),
        (bob, "/rep/shut/x4", ""),
        (alice, "/rep/a/y", "/rep/a/y"),
        (alice, "/nowhere/*", ""),
        (alice, f"{guid}/*/x3", f"{guid}/b/x3"),
    ):
        assert caller.do("glob", pattern=pattern)["names"] == names.split(), pattern
    site.restart(limits={"listing_size": 3})
    assert alice.status("glob", pattern="/**") == "too_many_results"


@on_every_mount
def test_a_one_time_turl_serves_once_and_frees_its_file(site, alice, top):
    alice.put(f"{top}/f")
    lasting = alice.do("getFile", f"{top}/f", lifetime=5)["turl"]
    assert alice.read(lasting) == alice.read(lasting) == b"data"
    site.advance(6)
    turl = alice.do("getFile", f"{top}/f", oneTime=True)["turl"]
    first, rival = (site.gateway.downloads.open_turl(ticket(turl)) for _ in range(2))
    chunks = first.read()
    for late in (rival.read, lambda: alice.read(turl)):
        with pytest.raises(Refusal, match="has been used"):
            late()
    assert b"".join(chunks) == b"data"
    alice.do("move", source=f"{top}/f", target=f"{top}/g")


def test_a_mount_can_make_every_turl_one_time(site, alice):
    site.restart(mounts={"/rep": {"one_time_turls": True}})
    gateway = site.gateway
    put = gateway.puts.prepare(alice.principal, [Wanted("/rep/f")], Terms())
    upload = ticket(gateway.turls.url(put.files[0]))
    gateway.puts.receive(upload, [b"data"])
    with pytest.raises(Refusal, match="has been used"):
        gateway.puts.receive(upload, [b"again"])
    assert gateway.puts.done(alice.principal, put.request.token, ["/rep/f"])[1] == [None]
    turl = gateway.turls.url(gateway.pins.prepare(Kind.GET, alice.principal, [Wanted("/rep/f")], Terms()).files[0])
    assert alice.read(turl) == b"data"
    with pytest.raises(Refusal, match="has been used"):
        alice.read(turl)


def test_a_turl_that_has_to_wait_is_pending(site, alice):
    alice.put("/rep/f")
    site.restart(limits={"turls_per_user": 1})
    first = alice.do("getFile", "/rep/f", oneTime=True)
    second = alice.ask("getFile", "/rep/f")
    assert (second["status"], "turl" in second) == ("pending", False)
    alice.read(first["turl"])
    site.settle()
    assert alice.read(alice.do("getFile", "/rep/f", token=second["token"])["turl"]) == b"data"
