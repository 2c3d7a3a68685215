import shutil

import pytest
from srmgw_replicated import healing

from srmgw.contract import Change, Locality, NotFound, PermissionDenied, Unavailable
from srmgw.testing import get, put, sample
from tests.support.replicated import corrupt

DATA = sample(3000)
DOWN = Unavailable("it is down")
DAMAGE = {
    "deleted": lambda path: path.unlink(),
    "flipped": lambda path: corrupt(path, 2999),
    "cut": lambda path: path.write_bytes(DATA[:-1]),
    "grown": lambda path: path.write_bytes(DATA + b"x"),
    "label deleted": lambda path: path.with_suffix(".label").unlink(),
    "label flipped": lambda path: corrupt(path.with_suffix(".label"), 30),
}


def assert_whole(cluster, path="/f", count=2, data=DATA):
    replicas = cluster.replicas(path)
    assert len(replicas) == len(cluster.metadata(path, "locations")) == count
    assert all(one.read_bytes() == data for one in replicas.values())
    assert len({one.with_suffix(".label").read_bytes() for one in replicas.values()}) == 1


def need(cluster, count, *preferred):
    changes = [Change("add", "states", "preferredSEs", name) for name in preferred]
    cluster.backend.modify("/f", [Change("reset", "states", "neededReplicas", str(count)), *changes])


@pytest.fixture
def cluster(cluster):
    put(cluster.backend, "/f", DATA)
    return cluster


@pytest.mark.parametrize("damage", DAMAGE)
def test_the_scrub_finds_damage_and_it_is_repaired(cluster, damage):
    before = cluster.backend.stat("/f")
    DAMAGE[damage](next(iter(cluster.replicas("/f").values())))
    cluster.scrub()
    assert_whole(cluster)
    assert (len(cluster.stored()), cluster.backend.stat("/f")) == (4, before)


def test_an_empty_file_is_never_lost(cluster):
    put(cluster.backend, "/empty", b"")
    for path in cluster.replicas("/empty").values():
        path.unlink()
    cluster.scrub()
    assert_whole(cluster, "/empty", data=b"")


def test_the_scrub_reads_each_replica_once_in_its_period_and_at_its_rate(cluster):
    cluster.restart(scrub_rate=1000)
    pauses, reads = [], []
    cluster.backend._closing.wait = pauses.append
    for name in "abc":
        cluster.faults[name] = reads.append
    cluster.ahead += 900
    assert not cluster.run("scrubbing")
    cluster.ahead += 101
    assert cluster.run("scrubbing")
    assert not cluster.run("scrubbing")
    assert reads.count("stat") == 2
    assert max(pauses) == pytest.approx((256 * 1024 + 3000) / 1000, rel=0.1)


def test_a_file_that_cannot_be_read_on_a_working_element_is_replaced(cluster):
    name, path = next(iter(cluster.replicas("/f").items()))
    backend = cluster.backend.fleet.elements[name].backend
    read = backend.read

    def bad_sector(wanted, *span):
        if wanted.endswith(path.name):
            raise Unavailable("input/output error")
        return read(wanted, *span)

    backend.read = bad_sector
    cluster.scrub()
    assert_whole(cluster)
    assert not path.exists()


def test_a_silent_element_goes_offline_and_comes_back(cluster, monkeypatch):
    monkeypatch.setattr(healing, "_REVIEW_PAGE", 2)
    paths = ["/f", *(f"/{number}" for number in range(7))]
    for path in paths[1:]:
        put(cluster.backend, path, DATA)
    name = next(iter(cluster.replicas("/f")))
    cluster.fail(name, DOWN)
    cluster.settle()
    assert name in cluster.replicas("/f"), "one missed heartbeat changes nothing"
    cluster.miss_heartbeats()
    assert list(cluster.replicas("/f", "offline")) == [name]
    assert cluster.backend.report()["elements"][name]["state"] == "offline"
    cluster.settle()
    assert [set(cluster.replicas(path)) for path in paths] == [set("abc") - {name}] * 8
    cluster.backend.delete(paths.pop())
    cluster.mend()
    cluster.settle()
    for path in paths:
        assert_whole(cluster, path)
    assert len(cluster.stored()) == 4 * 7


def test_a_wiped_element_is_refilled_without_waiting_for_the_scrub(cluster):
    name = next(iter(cluster.replicas("/f")))
    shutil.rmtree(cluster.directory / name)
    (cluster.directory / name).mkdir()
    cluster.settle(1)
    assert_whole(cluster)


def test_the_last_good_copy_is_never_taken_for_surplus(cluster):
    (keep, kept), (_, other) = cluster.replicas("/f").items()
    corrupt(kept)
    need(cluster, 1, keep)
    cluster.settle()
    cluster.settle(100)
    assert list(cluster.replicas("/f").values()) == [other]
    assert_whole(cluster, count=1)


def test_a_copy_that_its_element_spoils_does_not_count(cluster):
    (spare,) = set("abc") - set(cluster.replicas("/f"))
    backend = cluster.backend.fleet.elements[spare].backend
    write = backend.write
    backend.write = lambda upload, chunks: write(upload, (c.replace(DATA[:9], bytes(9)) for c in chunks))
    need(cluster, 3)
    cluster.settle()
    assert_whole(cluster)
    assert "damaged" in cluster.backend.report()["problems"][0]["problem"]


def test_a_file_with_no_good_copy_is_lost_and_its_remains_are_kept(cluster, caplog):
    first, second = cluster.replicas("/f").values()
    corrupt(first)
    second.unlink()
    cluster.scrub()
    cluster.scrub()
    report = cluster.backend.report()
    assert (cluster.backend.stat("/f").locality, report["lost"]) == (Locality.LOST, 1)
    assert report["problems"][0]["paths"] == ["/f"]
    assert sum("is LOST" in message for message in caplog.messages) == 1
    corrupt(first)
    cluster.settle(100)
    assert_whole(cluster)
    assert (cluster.backend.stat("/f").locality, cluster.backend.report()["lost"]) == (Locality.ONLINE, 0)


def test_damage_is_not_removed_while_the_only_good_copy_is_offline(cluster):
    (away, _), (_, damaged) = cluster.replicas("/f").items()
    corrupt(damaged)
    cluster.fail(away, DOWN)
    cluster.miss_heartbeats()
    cluster.scrub()
    assert damaged.exists()
    assert (cluster.backend.stat("/f").locality, cluster.backend.report()["lost"]) == (Locality.UNAVAILABLE, 0)
    cluster.mend()
    cluster.settle()
    assert_whole(cluster)


def test_a_file_that_is_put_again_during_its_repair_keeps_the_new_bytes(cluster):
    (spare,) = set("abc") - set(cluster.replicas("/f"))
    other = cluster.open()

    def overwrite(verb):
        if verb == "stat":
            cluster.mend()
            put(other, "/f", b"new", overwrite=True)

    cluster.run("heartbeat")
    need(cluster, 3)
    cluster.faults[spare] = overwrite
    cluster.settle()
    cluster.settle(400)
    assert_whole(cluster, count=3, data=b"new")
    assert len(cluster.stored()) == 6


def test_draining_empties_an_element(cluster):
    backend = cluster.backend
    backend.mkdir("/d")
    cluster.settle()
    name = next(iter(cluster.replicas("/f")))
    backend.drain(name)
    assert backend.report()["elements"][name]["drain"] == "draining"
    with pytest.raises(PermissionDenied, match="1 elements would be left"):
        backend.drain(min(set("abc") - {name}))
    with pytest.raises(NotFound, match="there are a, b, c"):
        backend.drain("z")
    put(backend, "/d/new", DATA)
    cluster.settle()
    assert backend.report()["elements"][name]["drain"] == "drained"
    assert not [path for path in cluster.stored() if path.is_relative_to(cluster.directory / name)]
    assert_whole(cluster)
    backend.drain(name, draining=False)
    need(cluster, 3)
    cluster.settle()
    assert_whole(cluster, count=3)


def test_draining_keeps_a_replica_that_has_nowhere_to_go(cluster):
    need(cluster, 3)
    cluster.settle()
    cluster.backend.drain("a")
    cluster.settle()
    assert_whole(cluster, count=3)
    assert cluster.backend.report()["elements"]["a"]["drain"] == "draining"


def test_changed_settings_are_acted_on(cluster):
    cluster.restart(replicas=3)
    cluster.settle()
    assert_whole(cluster, count=3)
    cluster.restart(replicas=2)
    cluster.settle()
    gone = next(iter(cluster.replicas("/f")))
    cluster.restart(elements={name: one for name, one in cluster.options["elements"].items() if name != gone})
    assert get(cluster.backend, "/f") == DATA
    cluster.settle()
    assert set(cluster.replicas("/f")) == set("abc") - {gone}
    cluster.backend.drain(gone)
    cluster.settle()
    assert gone not in cluster.backend.report()["elements"]


def test_elements_whose_storage_is_mixed_up_are_left_alone(cluster):
    cluster.settle()
    before, elements = cluster.stored(), cluster.options["elements"]
    cluster.restart(elements={"a": elements["b"], "b": elements["c"], "c": elements["a"]})
    with pytest.raises(Unavailable, match="belongs to element b"):
        put(cluster.backend, "/new", b"data")
    cluster.scrub()
    assert (cluster.stored(), len(cluster.replicas("/f"))) == (before, 2)
