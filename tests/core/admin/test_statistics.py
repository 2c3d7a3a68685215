import shutil

import pytest

from srmgw.core import journal
from srmgw.core.admin import statistics
from srmgw.core.errors import Reason, Refusal
from srmgw.core.journal import Line

LS = ("requests", "srm", "srmLs", "SRM_SUCCESS")


def test_workers_add_up_and_a_request_writes_nothing(site, alice, admin, other):
    transactions = site.gateway.store.database.counts
    before = transactions["transactions"]
    for _ in range(3):
        alice.ls("/data", num_of_levels=0)
    assert transactions["transactions"] == before
    admin.statistics.flush()
    admin.statistics.flush()
    assert transactions["transactions"] == before + 1
    alice.ls("/data")
    other.statistics.flush()
    assert admin.statistics.totals()[LS] == other.statistics.totals()[LS] == 4


def test_counts_wait_out_an_outage_of_the_store(site, alice, admin, monkeypatch):
    def down(*_):
        raise Refusal(Reason.UNAVAILABLE, "down")

    alice.ls("/data")
    alice.get("/data/missing")
    with monkeypatch.context() as patch:
        patch.setattr(site.gateway.store, "write_rows", down)
        with pytest.raises(Refusal):
            admin.statistics.flush()
    admin.statistics.flush()
    assert admin.statistics.totals()[LS] == len(admin.statistics.failures(9)) == 1


def test_history_puts_bytes_in_the_step_in_which_they_moved(site, admin):
    def slowly():
        yield b"x" * 7
        site.gateway.flows.live()
        admin.statistics.flush()
        site.now += 20
        yield b"x" * 4

    site.gateway.puts.store(site.principal(), "/data/a", slowly())
    admin.statistics.flush()
    assert admin.statistics.history(60).uploaded == [0, 0, 0, 7, 0, 4]
    week = admin.statistics.history(statistics.HISTORY_SECONDS)
    assert (sum(week.uploaded), sum(week.downloaded), len(week.uploaded)) == (11, 0, 120)
    site.now += statistics.HISTORY_SECONDS + 10
    admin.statistics.prune()
    site.now -= statistics.HISTORY_SECONDS
    assert sum(admin.statistics.history(600).uploaded) == 0
    assert admin.statistics.totals()["bytes", "upload", "/data"] == 11


def test_failures_are_bounded_and_can_be_searched(admin, monkeypatch):
    for number in range(8):
        user = "alice" if number % 2 else "bob"
        journal.record(Line("https", "PUT", path=f"/data/{number}/\0\udc80", user=user, cause="No room", failed=True))
    admin.statistics.flush()
    monkeypatch.setattr(statistics, "KEPT_FAILURES", 5)
    admin.statistics.prune()

    def found(**query):
        return "".join(one.path[6] for one in admin.statistics.failures(**{"limit": 99} | query))

    assert (found(), found(limit=2), found(user="bob"), found(path="/data/5/")) == ("76543", "76", "64", "5")
    assert (found(containing="no ROOM", limit=1), found(containing="carol")) == ("7", "")


def test_health_is_posted_for_other_workers_and_asked_afresh_when_stale(site, admin, other):
    admin.health.check(site.gateway.mounts.named("/data"))
    shutil.rmtree(site.data)
    (posted,), (fresh,) = other.health.all(), other.health.all(now=True)
    assert (posted.problem, posted.backend, posted.total > 0) == (None, "posix", True)
    assert fresh.problem
    site.now += 61
    assert other.health.all()[0].problem
