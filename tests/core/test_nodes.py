"""Several nodes on one database."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa

from srmgw import sql
from srmgw.contract import Unavailable
from srmgw.core import intents
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.fsck import Fsck
from srmgw.core.fsck_files import Orders
from srmgw.core.nodes import LEASE_SECONDS
from srmgw.core.policy import Overwrite
from srmgw.core.store.schema import controls, nodes
from srmgw.core.terms import Terms, Wanted
from tests.support.faulty import Faults, raising
from tests.support.postgres import Postgres, new_database_url
from tests.support.site import LocalSite
from tests.support.srm import code, codes, refused
from tests.support.waiting import eventually


@pytest.fixture
def postgresql_site(tmp_path):
    with closing(LocalSite(tmp_path, new_database_url())) as site:
        yield site


def open_far_node(site):
    """As if in another container, whose processes cannot be seen from here."""
    node = site.open_node()
    far = nodes.c.machine.concat(" far")
    node.store.execute(nodes.update().where(nodes.c.id == node.store.node).values(machine=far))
    return node


def test_a_silent_nodes_work_is_taken_over_when_its_lease_ends(open_site):
    faults = Faults()
    site = open_site(plugins=[faults], mounts={"/data": {"backend": "faulty"}})
    with closing(open_far_node(site)) as far:
        faults.after["commit"].append(raising(Unavailable("the host has gone")))
        assert refused(far.puts.store, site.principal(), "/data/a", [b"a"]) is Reason.UNAVAILABLE
        site.settle()
        site.advance(LEASE_SECONDS - 1)
        assert code(site.srm().get("/data/a")) == "FAILURE"
        site.advance(2)
        assert site.srm().fetch("/data/a") == b"a"


def test_a_node_whose_clock_is_behind_is_not_struck_off(site):
    with closing(open_far_node(site)) as far:
        far.store.now = lambda: site.now - 3600
        for _ in range(15):
            far.nodes.beat()
            site.now += 3
            site.gateway.nodes.beat()
            assert len(site.gateway.nodes.all()) == 2


def test_an_outage_of_the_database_strikes_nobody_off(site, monkeypatch):
    with closing(open_far_node(site)):
        site.gateway.nodes.beat()
        with monkeypatch.context() as patch:
            patch.setattr(site.gateway.store.database, "_connect", raising(Unavailable("down")))
            assert refused(site.gateway.nodes.beat) is Reason.UNAVAILABLE
        site.advance(600)
        assert len(site.gateway.nodes.all()) == 2


def test_a_frozen_leader_loses_the_lead_for_good(site):
    with closing(site.open_node()) as second:
        first = site.gateway
        assert (first.nodes.leads, second.nodes.leads) == (True, False)
        for _ in range(4):
            site.now += LEASE_SECONDS / 3
            second.nodes.beat()
        first.nodes.beat()
        second.nodes.beat()
        assert (first.nodes.leads, second.nodes.leads) == (False, True)


def test_concurrent_puts_do_not_conflict_and_fill_a_space_exactly(postgresql_site):
    site = postgresql_site
    alice, token = site.principal(), site.srm().reserve(120).space_token
    with closing(site.open_node()) as second, ThreadPoolExecutor(8) as pool:

        def put(number):
            node = (site.gateway, second)[number % 2]
            return attempt(node.puts.store, alice, f"/data/{number}", [bytes(10)], 10, None, Terms(space_token=token))

        refusals = [one.reason for one in pool.map(put, range(16)) if isinstance(one, Refusal)]
        assert [node.store.database.counts["conflicts"] for node in (site.gateway, second)] == [0, 0]
    assert (refusals, site.srm().space(token).unused_size) == ([Reason.NO_SPACE] * 4, 0)


def test_racing_puts_get_one_name_once_and_no_more_turls_than_allowed(open_site):
    site = open_site(limits={"turls_per_user": 3})
    with ThreadPoolExecutor(8) as pool:
        rows = pool.map(lambda _: site.gateway.puts.prepare(site.principal(), [Wanted("/data/a")], Terms()), range(8))
        assert sorted(one.files[0].state for one in rows) == ["failed"] * 7 + ["open"]
        answers = list(pool.map(lambda number: code(site.srm().put(f"/data/{number}")), range(8)))
    assert answers.count("SUCCESS") == 2


def test_each_copy_is_claimed_by_one_node(site, alice):
    alice.store("/data/a")
    copy = alice.copy(*(("/data/a", f"/data/{number}") for number in range(6)))
    with closing(site.open_node()) as second, ThreadPoolExecutor(2) as pool:
        runners = [site.gateway.copy_runner, second.copy_runner]
        list(pool.map(lambda runner: (runner.start_due(), runner.join()), runners))
    assert code(alice.poll(copy)) == "SUCCESS"
    assert sorted(event.path for event in site.events if event.kind == "stored") == sorted(
        f"/data/{name}" for name in ["a", *range(6)]
    )


def test_a_signal_wakes_other_nodes(postgresql_site):
    with closing(postgresql_site.open_node()) as second:
        both = [postgresql_site.gateway.store.signals, second.store.signals]
        here, there, other = both[0].event("work"), both[1].event("work"), both[1].event("other")
        for signals in both:
            signals.start()
            assert signals.listening.wait(30)
        here.set()
        assert (there.wait(30), other.is_set()) == (True, False)


def test_a_change_that_is_being_journalled_is_waited_for(postgresql_site):
    """Otherwise an eviction and a new pin could each miss the other."""
    gateway, begun, resume = postgresql_site.gateway, threading.Event(), threading.Event()
    mount = gateway.mounts.named("/data")
    waiting = sa.text("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")
    with ExitStack() as held, ThreadPoolExecutor(2) as pool:
        hold = gateway.intents.hold(mount, intents.INSPECT, ["/data/a"], begin=lambda _: (begun.set(), resume.wait()))
        pool.submit(held.enter_context, hold)
        begun.wait()
        look = pool.submit(gateway.store.read, intents.locked_by_now, mount, ["/data/a"])
        eventually(lambda: look.done() or gateway.store.read(lambda connection: connection.scalar(waiting)))
        resume.set()
        assert look.result() == {"/data/a"}


def test_a_removal_that_timed_out_before_it_began_spares_the_next_file(open_site, monkeypatch):
    site = open_site(mounts={"/data": {"timeout": 1}})
    (site.data / "a").write_text("old")
    resume, ended, hold = threading.Event(), threading.Event(), site.gateway.removals._delete

    def late(*arguments):
        resume.wait()
        try:
            return hold(*arguments)
        finally:
            ended.set()

    monkeypatch.setattr(site.gateway.removals, "_delete", late)
    assert code(site.srm().rm("/data/a")) == "INTERNAL_ERROR"
    (site.data / "a").write_text("new")
    resume.set()
    ended.wait()
    assert (site.data / "a").read_text() == "new"


@pytest.mark.parametrize("took_effect", [True, False])
def test_any_commit_of_a_put_may_have_an_unknown_outcome(postgresql_site, monkeypatch, took_effect):
    site, commit = postgresql_site, sql._commit
    token = site.srm().reserve(100).space_token
    terms = Terms(space_token=token, overwrite=Overwrite.ALWAYS)
    countdown = 0

    def cut_off(connection, statement):
        nonlocal countdown
        countdown -= 1
        end = "SELECT pg_terminate_backend(pg_backend_pid())"
        commit(connection, statement if countdown else f"{statement}; {end}" if took_effect else end)

    monkeypatch.setattr(sql, "_commit", cut_off)
    for step in range(1, 20):
        site.gateway.puts.store(site.principal(), "/data/a", [b"old"], 3, None, terms)
        countdown = step
        outcome = attempt(site.gateway.puts.store, site.principal(), "/data/a", [b"newer"], 5, None, terms)
        if countdown > 0:
            break
        assert outcome.reason is Reason.UNAVAILABLE
        site.settle()
        data = site.srm().fetch("/data/a")
        assert (data in (b"old", b"newer"), site.srm().space(token).unused_size) == (True, 100 - len(data))
        assert not list(Fsck(site.gateway, Orders(checksums=True, upload_seconds=-3600)).run())
    assert step > 3


def test_a_restart_of_postgresql_fails_no_later_call(tmp_path):
    with ExitStack() as cleanup:
        server = Postgres()
        cleanup.callback(server.remove)
        site = cleanup.enter_context(closing(LocalSite(tmp_path, server.new_database_url())))
        site.srm().store("/data/a")
        server.stop(crash=True)
        server.start()
        assert codes(site.srm().ls("/data/a")) == "SUCCESS / SUCCESS"

        def interrupted(connection):
            connection.execute(controls.insert().values(name="once", value=1))
            if not site.gateway.store.database.counts["lost_connections"]:
                server.stop()
                server.start()
            return connection.scalar(sa.select(controls.c.value).where(controls.c.name == "once"))

        assert site.gateway.store.write(interrupted) == 1
