"""A GUID, a link or a rebuild never gives anyone more than the path would."""

from dataclasses import replace

import pytest

from srmgw.core.errors import Refusal
from srmgw.core.principal import Activity, Grant
from tests.support.manager import Calls

SHUT = ("reset", "ACL", "everybody", "none")
CHANGE = [{"type": "add", "section": "m", "property": "k", "value": "v"}]


def everything(caller, name):
    return [
        *(caller.ask(call, name) for call in ("stat", "list", "getFile", "delFile")),
        *(caller.ask(call, name) for call in ("closeCollection", "unmakeCollection")),
        caller.ask("putFile", name, size=1, reput=True),
        caller.ask("modify", name, changes=CHANGE),
        caller.ask("glob", pattern=f"{name}*"),
        caller.ask("copy", source=name, target="/rep/mine"),
        caller.ask("move", source=name, target="/rep/mine"),
        caller.ask("move", source=name, target="/rep/mine", preserveOriginal=True),
        caller.ask("makeCollection", "/rep/mine", metadata={"entries": {"link": name}}),
    ]


@pytest.fixture
def guids(alice):
    for path in ("/rep/outer", "/rep/outer/secret"):
        alice.do("makeCollection", path)
    alice.put("/rep/outer/secret/f", metadata={"m": {"note": "private"}})
    return alice.guid("/rep/outer/secret"), alice.guid("/rep/outer/secret/f")


@pytest.mark.parametrize("barrier", ["a directory above", "the mount's readers", "a token's path"])
def test_a_guid_out_of_reach_does_nothing_and_tells_nothing(site, alice, bob, guids, barrier):
    if barrier == "a directory above":
        alice.modify("/rep/outer", SHUT)
    elif barrier == "the mount's readers":
        bob = Calls(site, "dave")
    else:
        bob.principal = replace(bob.principal, grants=(Grant("/rep/mine", frozenset(Activity)),))
    for name in (f"{guids[0]}/", f"{guids[0]}/f", f"{guids[1]}/"):
        results = everything(bob, name)
        assert {one["status"] for one in results} <= {"not_found", "denied"}
        assert "secret" not in str(results)
    assert (alice.get("/rep/outer/secret/f"), alice.names("/rep")) == (b"data", ["outer"])


def test_a_file_that_may_not_be_read_shows_no_bytes_and_no_metadata_of_its_own(alice, bob, guids):
    alice.modify("/rep/outer/secret/f", SHUT)
    stat, listing, *others = everything(bob, f"{guids[1]}/")
    assert (stat["status"], listing["status"]) == ("done", "done")
    assert "private" not in str([stat, listing, bob.do("list", f"{guids[0]}/")])
    assert [one for one in others if one["status"] == "done"] == [{"status": "done", "names": []}]
    assert alice.metadata(f"{guids[1]}/")["m"] == {"note": ["private"]}


def test_a_token_that_only_uploads_reads_no_metadata(alice, guids):
    alice.principal = replace(alice.principal, grants=(Grant("/rep", frozenset({Activity.UPLOAD})),))
    assert "m" not in alice.metadata(f"{guids[1]}/")


def test_a_reader_of_the_mount_changes_nothing(site, guids):
    carol = Calls(site, "carol")
    statuses = [one["status"] for one in everything(carol, f"{guids[1]}/")]
    assert statuses[:3] == ["done"] * 3
    assert statuses[3:].count("done") == 1, "only glob"


def test_an_old_link_gives_no_way_to_change_the_original(alice, bob, guids):
    bob.do("move", source=f"{guids[1]}/", target="/rep/link", preserveOriginal=True)
    alice.modify("/rep/outer/secret/f", SHUT)
    assert bob.status("putFile", "/rep/link", size=1, reput=True) == "denied"
    assert bob.modify("/rep/link", ("reset", "states", "neededReplicas", "1")) == "denied"


def test_a_rebuild_restores_owners_and_acls(site, alice, bob, guids):
    alice.modify("/rep/outer/secret", SHUT)
    alice.put("/rep/private", metadata={"ACL": {"everybody": "none"}})
    site.settle()
    names = ("/rep/outer", "/rep/outer/secret", "/rep/outer/secret/f", "/rep/private")
    before = [{key: alice.metadata(name)[key] for key in ("catalog", "ACL")} for name in names]
    site.close()
    for path in site.directory.glob("state.db*"):
        path.unlink()
    site.gateway = site.open_node()
    assert alice.names("/rep") == []
    controls = site.gateway.manager.replicas
    for call in (controls.status, controls.rebuild, lambda *given: controls.drain(*given, "a")):
        with pytest.raises(Refusal, match="not an admin"):
            call(alice.principal, "/rep")
    assert controls.rebuild(site.principal("root"), None)["files"] == 2
    assert [{key: alice.metadata(name)[key] for key in ("catalog", "ACL")} for name in names] == before
    assert [bob.status("getFile", name) for name in (*names[2:], f"{guids[1]}/")] == ["denied", "denied", "not_found"]
    assert alice.get(f"{guids[1]}/") == b"data"
