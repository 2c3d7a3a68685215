import random
from collections import Counter
from dataclasses import replace

import pytest

from srmgw.core.admin.explain import OPERATIONS, explain
from srmgw.core.errors import Refusal, attempt, unwrap
from srmgw.core.permissions import AclChange
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Activity, Grant
from srmgw.core.states import Kind, State
from srmgw.core.terms import Terms, Wanted
from tests.support.site import GROUPS, LocalSite

PATHS = ["/", "/data", "/data/new", "/data/a", "/data/own", "/data/d", "/data/d/b", "/data/d/new", "/data/x/y", "/no"]


@pytest.fixture
def site(tmp_path):
    site = LocalSite(tmp_path)
    alice = site.srm("alice")
    alice.mkdir("/data/d")
    for path in ("/data/a", "/data/own", "/data/d/b"):
        alice.store(path)
    alice.chmod("/data/own", other="NONE", users={"carol": "R"})
    alice.chmod("/data/d", other="NONE", groups={"atlas": "RX"})
    yield site
    site.close()


def carry_out(gateway, who, operation, path):
    """Stops short of the change itself where it can, and otherwise undoes it."""

    def store(overwrite):
        with gateway.puts.opening(who, path, 1, Terms(overwrite=overwrite)):
            pass

    def stage():
        (row,) = gateway.pins.prepare(Kind.BRING_ONLINE, who, [Wanted(path)], Terms()).files
        if row.state is State.FAILED:
            raise row.refusal

    def mkdir():
        gateway.namespace.mkdir(who, path)
        gateway.mounts.named("/data").backend.delete(path.removeprefix("/data"))

    def delete():
        if gateway.access.look_up_one(None, path).is_dir:
            gateway.removals.remove_directory(who, path)
        else:
            unwrap(gateway.removals.remove_files(who, [path])[0])

    {
        "stat": lambda: gateway.listings.stat(who, path),
        "list": lambda: list(gateway.listings.children(who, path)),
        "read": lambda: gateway.downloads.open(who, path),
        "stage": stage,
        "write": lambda: store(Overwrite.NEVER),
        "overwrite": lambda: store(Overwrite.ALWAYS),
        "mkdir": mkdir,
        "delete": delete,
        "rename": lambda: gateway.namespace.move(who, path, path),
        "chmod": lambda: gateway.permissions.change(who, path, AclChange()),
    }[operation]()


def test_every_verdict_is_that_of_the_real_operation(site, monkeypatch):
    gateway, chance, seen = site.gateway, random.Random(9), Counter()
    backend = gateway.mounts.named("/data").backend
    monkeypatch.setattr(gateway.removals, "_delete_files", lambda who, mount, doomed: dict.fromkeys(doomed))
    for _ in range(1500):
        who, operation, path = (
            site.principal(chance.choice(list(GROUPS))),
            *map(chance.choice, (list(OPERATIONS), PATHS)),
        )
        if chance.random() < 0.4:
            grant = Grant(chance.choice(PATHS), frozenset(chance.sample(list(Activity), 5)))
            who = replace(who, grants=(grant,), admin=False)
        before = gateway.store.database.counts["transactions"], [entry.name for entry in backend.list("/")]
        steps = explain(gateway, who, operation, path)
        assert before == (gateway.store.database.counts["transactions"], [entry.name for entry in backend.list("/")])
        result = attempt(carry_out, gateway, who, operation, path)
        allowed = not isinstance(result, Refusal) or result.reason == "not_empty"
        assert all(step.allows for step in steps[:-1])
        assert steps[-1].allows == allowed, (who, operation, path, steps, result)
        seen[operation, allowed] += 1
    assert len(seen) == 2 * len(OPERATIONS)


@pytest.mark.parametrize(
    ("user", "operation", "path", "rule", "words"),
    [
        ("dave", "read", "/data/a", "mounts./data.readers", "cms, atlas, root"),
        ("carol", "write", "/data/new", "mounts./data.writers", "atlas, root"),
        ("carol", "read", "/data/d/b", "the ACL of /data/d", "may not enter /data/d, by the entry for others"),
        ("bob", "delete", "/data/d/b", "the ACL of /data/d", "the entry for group atlas in its ACL (r-x)"),
        ("bob", "overwrite", "/data/own", "the ACL of /data/own", "may not write"),
        ("bob", "chmod", "/data/a", "permissions", "its owner, alice"),
        ("alice", "write", "/data/a", "the path", "overwriting was not asked for"),
        ("alice", "read", "/data/../a", "the path", "contains '..'"),
    ],
)
def test_the_rule_that_denies_is_named(site, user, operation, path, rule, words):
    last = explain(site.gateway, site.principal(user), operation, path)[-1]
    assert (last.rule, last.allows) == (rule, False)
    assert words in last.detail
