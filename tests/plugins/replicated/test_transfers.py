"""Reads that fail over, puts that must be durable, and placement."""

import threading
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from srmgw_replicated.blocks import BLOCK_SIZE, reblocked

from srmgw.contract import CHUNK_SIZE, Capacity, Locality, Lost, NoSpace, StorageError, Unavailable
from srmgw.testing import get, names_in, new_upload, open_backend, put, sample
from tests.support.replicated import corrupt, replicated_options
from tests.support.waiting import eventually

DATA = sample(4 * CHUNK_SIZE + 5)
DOWN = Unavailable("it is down")


def after(count, verb, action):
    """A fault that strikes once `count` such calls have passed."""
    seen = Counter()

    def fault(called):
        seen[called] += 1
        if called == verb and seen[called] > count:
            action()

    return fault


def fail():
    raise DOWN


def set_free(cluster, **free):
    for name, size in free.items():
        cluster.backend.fleet.elements[name].backend.usage = lambda size=size: Capacity(2 * size, size)
    cluster.run("heartbeat")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 700_001, BLOCK_SIZE - 1, BLOCK_SIZE, 2 * BLOCK_SIZE + 1]), max_size=5))
def test_any_chunks_become_whole_blocks(sizes):
    chunks = [DATA[index : index + size] for index, size in enumerate(sizes)]
    blocks = list(reblocked(chunks))
    same = b"".join(blocks) == b"".join(chunks)
    assert same
    assert all(blocks)
    assert {len(block) for block in blocks[:-1]} <= {BLOCK_SIZE}


def test_a_read_is_pieced_together_from_replicas_that_are_each_damaged(cluster):
    put(cluster.backend, "/f", DATA)
    first, second = cluster.replicas("/f").values()
    for path, block in ((first, 0), (second, 1), (first, 2), (second, 4)):
        corrupt(path, block * BLOCK_SIZE + 3)
    assert get(cluster.backend, "/f") == DATA
    assert get(cluster.backend, "/f", BLOCK_SIZE - 2, 9) == DATA[BLOCK_SIZE - 2 :][:9]
    cluster.settle()
    assert [path.read_bytes() == DATA for path in cluster.replicas("/f").values()] == [True, True]
    assert len(cluster.stored()) == 4


def test_no_damaged_byte_is_ever_delivered(cluster):
    put(cluster.backend, "/f", DATA)
    for path in cluster.replicas("/f").values():
        corrupt(path, 2 * BLOCK_SIZE + 7)
    delivered = []
    with pytest.raises(Lost, match="damaged"):
        delivered.extend(cluster.backend.read("/f"))
    assert b"".join(delivered) == DATA[: 2 * BLOCK_SIZE]
    with pytest.raises(Lost):
        get(cluster.backend, "/f", 2 * BLOCK_SIZE + 100, 1)
    assert cluster.backend.stat("/f").locality is Locality.LOST


@pytest.mark.parametrize("hangs", [False, True])
def test_a_read_goes_on_when_its_element_fails_in_mid_stream(cluster, hangs):
    cluster.backend.modify("/", [("add", "states", "preferredSEs", "a")])
    put(cluster.backend, "/f", DATA)
    element, resume = cluster.backend.fleet.elements["a"], threading.Event()
    cluster.faults["a"] = after(2, "chunk", resume.wait if hangs else fail)
    reading = cluster.backend.read("/f")
    try:
        chunks = [next(reading), next(reading)]
        element.calls.timeout = 0.01
        same = b"".join([*chunks, *reading]) == DATA
    finally:
        resume.set()
    assert same
    assert element.shunned
    assert len(cluster.replicas("/f")) == 2, "an element's trouble condemns no replica"


def test_a_file_whose_elements_are_down_is_unavailable_and_not_lost(cluster):
    put(cluster.backend, "/f", b"data")
    for name in cluster.replicas("/f"):
        cluster.fail(name, DOWN)
    with pytest.raises(Unavailable, match="it is down"):
        get(cluster.backend, "/f")
    cluster.miss_heartbeats()
    cluster.scrub()
    assert cluster.backend.stat("/f").locality is Locality.UNAVAILABLE
    assert cluster.backend.report()["lost"] == 0
    cluster.mend()
    assert get(cluster.backend, "/f") == b"data"


@pytest.mark.parametrize("verb", ["read", "write", "chunk", "commit"])
def test_a_put_finds_another_element_for_one_that_fails(cluster, verb):
    cluster.backend.modify("/", [("add", "states", "preferredSEs", name) for name in "ab"])
    cluster.run("heartbeat")
    cluster.faults["a"] = after(2 if verb == "chunk" else 0, verb, fail)
    put(cluster.backend, "/f", DATA)
    assert {name: path.read_bytes() == DATA for name, path in cluster.replicas("/f").items()} == {"b": True, "c": True}


def test_a_put_leaves_a_hung_element_behind_and_clears_up_when_it_wakes(cluster):
    cluster.backend.modify("/", [("add", "states", "preferredSEs", name) for name in "ab"])
    cluster.settle()
    before, resume = cluster.stored(), threading.Event()
    calls = cluster.backend.fleet.elements["a"].calls

    def hang(verb):
        if verb == "commit" and not resume.is_set():
            calls.timeout = 0.01
            resume.wait()

    cluster.faults["a"] = hang
    try:
        put(cluster.backend, "/f", b"data")
        calls.timeout = 10
        assert set(cluster.replicas("/f")) == {"b", "c"}
        cluster.backend.delete("/f")
        cluster.settle(400)
    finally:
        resume.set()
    eventually(lambda: cluster.backend.report()["elements"]["a"]["replicas"]["sentenced"])
    cluster.settle(400)
    assert cluster.stored() == before


@pytest.mark.parametrize(("error", "verbs"), [(DOWN, None), (DOWN, ["commit"]), (NoSpace("full"), ["write"])])
def test_a_put_fails_without_enough_durable_copies(cluster, error, verbs):
    put(cluster.backend, "/f", b"old")
    cluster.run("heartbeat")
    before = cluster.stored()
    for name in "ab":
        cluster.fail(name, error, verbs)
    with pytest.raises(type(error), match=f"needs 2 durable replicas.*a: {error}; b: {error}"):
        put(cluster.backend, "/f", b"new", overwrite=True)
    cluster.mend()
    cluster.settle(400)
    assert (get(cluster.backend, "/f"), cluster.stored()) == (b"old", before)


def test_with_fewer_write_replicas_the_rest_follow_later(open_cluster):
    cluster = open_cluster(names="ab", write_replicas=1)
    cluster.fail("b", DOWN)
    put(cluster.backend, "/f", b"data")
    cluster.settle()
    report = cluster.backend.report()
    assert (report["degraded"], report["problems"][0]["paths"]) == (1, ["/f"])
    assert "1 of 2 replicas (b: it is down)" in report["problems"][0]["problem"]
    cluster.mend()
    cluster.settle()
    assert (set(cluster.replicas("/f")), cluster.backend.report()["degraded"]) == ({"a", "b"}, 0)


def test_an_upload_that_is_aborted_while_it_is_written_leaves_nothing(cluster):
    upload = new_upload("/f")

    def chunks():
        yield DATA
        cluster.backend.abort(upload)
        cluster.settle(400)
        yield DATA

    with pytest.raises(StorageError):
        cluster.backend.write(upload, chunks())
    cluster.settle(400)
    assert (names_in(cluster.backend), cluster.stored()) == ([], set())


def test_a_slow_upload_keeps_its_lease_and_waits_for_its_commit(cluster):
    upload = new_upload("/f")

    def chunks():
        for _ in range(4):
            cluster.settle(200)
            yield DATA[:BLOCK_SIZE]

    cluster.backend.write(upload, chunks())
    cluster.settle(100_000)
    cluster.backend.commit(upload, overwrite=False, checksums={})
    assert get(cluster.backend, "/f") == DATA[:BLOCK_SIZE] * 4


def test_replicas_go_where_there_is_room(cluster):
    set_free(cluster, a=9000, b=1000, c=10)
    chosen = Counter(cluster.backend.fleet.candidates(100, [], {})[0].name for _ in range(500))
    assert chosen["c"] == 0 < chosen["b"] < chosen["a"] / 3
    assert cluster.backend.usage() == Capacity(total=2020, free=1010)
    with pytest.raises(NoSpace, match="only 1000 bytes are free"):
        put(cluster.backend, "/f", bytes(2000))
    set_free(cluster, a=1000, c=1000)
    assert cluster.backend.usage().free == 1500


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"replicas": 4}, "replicas is 4"),
        ({"write_replicas": 4}, "write_replicas is 4"),
        ({"replicas": 1, "elements": {"a": {"backend": "posixx"}}}, "elements.a.backend: no backend"),
        ({"replicas": 1, "elements": {"a": {"backend": "posix"}}}, "elements.a.options.root: Field required"),
        ({"replicas": 1, "elements": {"a": {"backend": "posix", "options": {"root": "typo"}}}}, "not a directory"),
    ],
)
def test_bad_settings_are_named(tmp_path, change, told):
    with (
        pytest.raises((ValueError, StorageError), match=told),
        open_backend("replicated", replicated_options(tmp_path) | change, tmp_path),
    ):
        pass


def test_a_disk_that_has_died_does_not_stop_the_start(cluster, caplog):
    put(cluster.backend, "/f", b"data")
    name = next(iter(cluster.replicas("/f")))
    (cluster.directory / name).rename(cluster.directory / "gone")
    cluster.restart()
    assert f"elements.{name}.options.root" in caplog.text
    assert get(cluster.backend, "/f") == b"data"
    cluster.miss_heartbeats()
    cluster.settle()
    assert set(cluster.replicas("/f")) == set("abc") - {name}
