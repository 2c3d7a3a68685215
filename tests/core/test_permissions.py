from dataclasses import replace

import pytest

from srmgw.core.errors import Reason, passes
from srmgw.core.identities import BAN
from srmgw.core.mounts import READ_ONLY
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Activity, Grant
from srmgw.core.terms import Terms
from tests.support.srm import code, codes, refused, tree, turl

DENIED = "FAILURE / AUTHORIZATION_FAILURE"


def mode(srm, path):
    return srm.check_permission(path).permissions[0].permission


def test_the_most_specific_entry_decides(site, alice, bob):
    alice.store("/data/a")
    carol, root = site.srm("carol"), site.srm("root")
    assert [mode(srm, "/data/a") for srm in (alice, bob, carol, root)] == ["RW", "RW", "R", "RWX"]
    alice.chmod("/data/a", owner="R", other="NONE", groups={"atlas": "RW"}, how="ADD")
    assert [mode(srm, "/data/a") for srm in (alice, bob, carol, root)] == ["R", "RW", "NONE", "RWX"]
    alice.chmod("/data/a", users={"bob": "NONE", "carol": "RWX", "dave": "RWX"})
    assert [mode(srm, "/data/a") for srm in (bob, carol, site.srm("dave"))] == ["NONE", "RX", None]
    alice.chmod("/data/a", users={"bob": "RWX", "dave": "R"}, how="REMOVE")
    (told,) = bob.get_permission("/data/a").permission_returns
    assert (told.owner, told.owner_permission, told.other_permission) == ("alice", "R", "NONE")
    assert [(one.user_id, one.mode) for one in told.user_permissions] == [("carol", "RWX")]
    assert [(one.group_id, one.mode) for one in told.group_permissions] == [("atlas", "RW")]


def test_only_the_owner_or_an_admin_changes_an_acl(site, alice, bob):
    alice.store("/data/a")
    (site.data / "found").touch()
    assert (
        code(bob.chmod("/data/a", other="R")) == code(alice.chmod("/data/found", other="R")) == "AUTHORIZATION_FAILURE"
    )
    assert code(site.srm("root").chmod("/data/found", other="R")) == "SUCCESS"
    assert codes(alice.rm("/data/found")) == DENIED
    assert (code(alice.chmod("/data/none", other="R")), code(alice.chmod("/data/a"))) == (
        "INVALID_PATH",
        "INVALID_REQUEST",
    )
    assert code(alice.chmod("/data/a", users={f"user{number}": "R" for number in range(300)})) == "INVALID_REQUEST"


def test_every_operation_obeys_a_files_acl(site, alice, bob):
    alice.store("/data/a", kind="VOLATILE")
    token, earlier = bob.reserve(100).space_token, bob.get("/data/a")
    alice.chmod("/data/a", other="NONE")
    for answer in (
        bob.get("/data/a"),
        bob.bring_online("/data/a"),
        bob.get("/data", option=tree()),
        bob.put("/data/a", overwrite="ALWAYS"),
        bob.rm("/data/a"),
        bob.copy(("/data/a", "/data/b")),
        bob.change_space_for_files("/data/a", target_space_token=token),
        bob.purge_from_space("/data/a", space_token=token),
    ):
        assert codes(answer) == DENIED
    assert code(bob.mv("/data/a", "/data/b")) == "AUTHORIZATION_FAILURE"
    assert code(bob.extend_file_life_time("/data/a", new_file_lifetime=1)) == "FAILURE"
    assert refused(bob.download, turl(earlier)) is Reason.DENIED


def test_a_directorys_acl_guards_all_beneath_it(site, alice, bob):
    alice.mkdir("/data/d")
    alice.mkdir("/data/d/open")
    alice.store("/data/d/open/f")
    put = bob.put("/data/d/late")
    bob.upload(turl(put), b"x")
    alice.chmod("/data/d", other="X")
    assert bob.fetch("/data/d/open/f") == b"data"
    assert codes(bob.ls("/data/d")) == codes(bob.put("/data/d/new")) == DENIED
    assert codes(bob.put_done("/data/d/late", request_token=put.request_token)) == DENIED
    alice.chmod("/data/d", other="R")
    assert codes(bob.get("/data/d/open/f")) == codes(bob.ls("/data/d/none")) == DENIED
    assert codes(bob.get("/data/d", option=tree())) == DENIED
    (shut,) = bob.ls("/data", all_level_recursive=True).details[0].sub_paths
    assert (code(shut), list(shut.sub_paths)) == ("AUTHORIZATION_FAILURE", [])


def test_inheritance(site, alice, bob):
    carol = site.srm("carol")
    alice.mkdir("/data/d")
    alice.chmod("/data/d", other="X", users={"bob": "RWX"})
    bob.mkdir("/data/d/sub")
    bob.store("/data/d/sub/new")
    (site.data / "d/found").touch()
    for path in ("/data/d/sub/new", "/data/d/found"):
        assert [mode(srm, path) for srm in (alice, bob, carol)] == ["RW", "RW", "NONE"]
    alice.mv("/data/d/found", "/data/found")
    assert mode(carol, "/data/found") == "NONE"
    alice.store("/data/d/sub/new", overwrite="ALWAYS")
    assert alice.stat("/data/d/sub/new").owner_permission.user_id == "bob"
    (site.data / "found").write_text("replaced behind the gateway's back")
    assert mode(carol, "/data/found") == "NONE"


def test_an_open_put_takes_an_acl(alice, bob):
    put = alice.put("/data/a")
    assert code(alice.chmod("/data/a", other="NONE")) == "SUCCESS"
    assert codes(bob.rm("/data/a")) == DENIED
    alice.upload(turl(put), b"x")
    alice.put_done("/data/a", request_token=put.request_token)
    assert codes(bob.get("/data/a")) == DENIED


def test_bans_and_read_only_mounts(site, alice):
    alice.store("/data/a")
    get, put = alice.get("/data/a"), alice.put("/data/b")
    site.gateway.controls.set(READ_ONLY + "/data", True)
    assert codes(alice.rm("/data/a")) == codes(site.srm("root").put("/data/c")) == DENIED
    assert refused(alice.upload, turl(put), b"x") is Reason.DENIED
    assert alice.download(turl(get)) == b"data"
    site.gateway.controls.set(BAN + "atlas", "a reason")
    assert code(alice.ls("/data")) == "AUTHORIZATION_FAILURE"
    assert refused(alice.download, turl(get)) is Reason.DENIED


@pytest.mark.parametrize(("path", "allowed"), [("/data/d/e/new", True), ("/data/d/ex", False)])
def test_a_grant_to_create_grants_nothing_else(site, alice, path, allowed):
    (site.data / "d/e").mkdir(parents=True)
    gateway = site.gateway
    limited = replace(site.principal(), grants=(Grant("/data/d/e", frozenset({Activity.UPLOAD})),))
    assert passes(gateway.puts.store, limited, path, [b"x"]) is allowed
    alice.store(path, overwrite="ALWAYS")
    assert passes(gateway.listings.stat, limited, path) is allowed
    assert refused(gateway.downloads.open, limited, path) is Reason.DENIED
    assert refused(gateway.puts.store, limited, path, [b"y"], terms=Terms(overwrite=Overwrite.ALWAYS)) is Reason.DENIED
    assert gateway.removals.remove_files(limited, [path])[0].reason is Reason.DENIED
