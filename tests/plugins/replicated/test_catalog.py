"""The catalog, on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from srmgw_replicated import tree
from srmgw_replicated.schema import tables

from srmgw.contract import (
    Change,
    ChecksumMismatch,
    Condition,
    ConditionFailed,
    InvalidName,
    InvalidProperty,
    NotFound,
    PermissionDenied,
    Property,
    StorageError,
    Upload,
    Wishes,
)
from srmgw.testing import get, names_in, new_upload, put
from tests.support.replicated import replicated_options

CLOSE = [Change("reset", "states", "closed", "true")]


@pytest.fixture
def cluster(open_cluster, state_url):
    return open_cluster(state_url)


def put_with(backend, path, data, **wishes):
    upload = Upload(new_upload(path).id, path, len(data), Wishes(**wishes))
    backend.write(upload, [data])
    backend.commit(upload, overwrite=True, checksums={})


def test_the_migrations_make_the_schema(cluster):
    with cluster.backend.store.database.reading() as connection:
        options = {"include_name": lambda name, kind, _: kind != "table" or name.startswith("replicated_")}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), tables) == []


def test_a_guid_follows_its_entry_through_moves_and_links(cluster):
    backend = cluster.backend
    backend.mkdir("/d")
    put(backend, "/d/f", b"data")
    guid, directory = cluster.guid("/d/f"), cluster.guid("/d")
    backend.link("/d/f", "/second")
    backend.move("/d", "/e")
    assert (backend.paths_of(guid), backend.paths_of(directory)) == (["/e/f", "/second"], ["/e"])
    assert backend.paths_of(cluster.guid("/")) == ["/"]
    backend.delete("/e/f")
    cluster.settle()
    assert (backend.paths_of(guid), get(backend, "/second")) == (["/second"], b"data")
    backend.delete("/second")
    backend.delete("/e")
    cluster.settle()
    assert backend.paths_of(guid) == backend.paths_of("no\0such") == []
    assert cluster.stored() == set()


def test_two_mounts_share_the_tables_and_nothing_else(cluster, tmp_path):
    put(cluster.backend, "/f", b"data")
    cluster.options = replicated_options(tmp_path / "other")
    other = cluster.open("/other")
    assert names_in(other) == other.paths_of(cluster.guid("/f")) == other.paths_of(cluster.guid("/")) == []
    assert (other.report()["files"], cluster.backend.report()["files"]) == (0, 1)


def test_a_reput_keeps_the_guid_the_metadata_and_every_name(cluster):
    backend = cluster.backend
    put_with(backend, "/f", b"old", properties=(Property("metadata", "run", "7"),))
    guid = cluster.guid("/f")
    put(backend, "/f", b"overwritten", overwrite=True)
    backend.link("/f", "/g")
    put_with(backend, "/f", b"put again", guid=guid)
    assert (cluster.guid("/f"), get(backend, "/g")) == (guid, b"put again")
    assert cluster.metadata("/g", "metadata") == {"run": "7"}
    put(backend, "/f", b"apart", overwrite=True)
    assert (backend.paths_of(guid), get(backend, "/g")) == (["/g"], b"put again")
    with pytest.raises(PermissionDenied, match="no longer the file"):
        put_with(backend, "/f", b"late", guid=guid)
    cluster.settle()
    assert len(cluster.stored()) == 8


def test_a_closed_collection_refuses_every_change_of_its_entries(cluster):
    backend = cluster.backend
    backend.mkdir("/d")
    backend.mkdir("/d/sub")
    put(backend, "/d/f", b"data")
    put(backend, "/out", b"out")
    backend.link("/d/f", "/link")
    late = new_upload("/d/late")
    backend.write(late, [b"late"])
    backend.modify("/d", CLOSE)
    for change in (
        lambda: backend.commit(late, overwrite=False, checksums={}),
        lambda: put(backend, "/d/f", b"new", overwrite=True),
        lambda: put_with(backend, "/link", b"new", guid=cluster.guid("/link")),
        lambda: backend.mkdir("/d/new"),
        lambda: backend.delete("/d/f"),
        lambda: backend.delete("/d/sub"),
        lambda: backend.move("/d/f", "/f"),
        lambda: backend.move("/out", "/d/out"),
        lambda: backend.link("/out", "/d/out"),
    ):
        with pytest.raises(PermissionDenied, match="closed"):
            change()
    assert isinstance(backend.delete_many(["/d/f", "/out"])[0], PermissionDenied)
    assert (names_in(backend, "/d"), get(backend, "/d/f"), backend.stat("/d").closed) == (["f", "sub"], b"data", True)


def test_of_two_moves_that_would_make_a_cycle_only_one_happens(cluster):
    workers = cluster.backend, cluster.open()
    for path in ("/d", "/d/e"):
        workers[0].mkdir(path)
    with pytest.raises(InvalidName, match="cycle"):
        workers[0].move("/d", "/d/e/d")

    def moved(worker, source, target):
        try:
            worker.move(source, target)
        except NotFound:
            return False
        return True

    with ThreadPoolExecutor(2) as pool:
        for turn in range(10):
            one, two = f"/x{turn}", f"/y{turn}"
            workers[0].mkdir(one)
            workers[0].mkdir(two)
            assert sum(pool.map(moved, workers, (one, two), (f"{two}/in", f"{one}/in"))) == 1


def test_a_wrong_checksum_changes_nothing(cluster):
    put(cluster.backend, "/f", b"old")
    upload = new_upload("/f")
    cluster.backend.write(upload, [b"new"])
    with pytest.raises(ChecksumMismatch, match="adler32"):
        cluster.backend.commit(upload, overwrite=True, checksums={"adler32": "00000001"})
    assert get(cluster.backend, "/f") == b"old"


def test_changes_are_made_together_and_only_if_their_conditions_hold(cluster):
    backend = cluster.backend
    put(backend, "/f", b"data")

    def own():
        return [one[1:] for one in backend.describe(["/f"])[0] if one.section == "m"]

    backend.modify("/f", [Change("add", "m", "k", value) for value in ("1", "2", "2", "'; --\n")])
    backend.modify("/f", [Change("remove", "m", "k", "1")], [Condition("has", "states", "size", "4")])
    before = own()
    assert before == [("k", "2"), ("k", "'; --\n")]
    reset = Change("reset", "m", "k", "3")
    for unmet in (("has", "m", "k", "1"), ("not", "m", "k", "2"), ("exists", "m", "other"), ("empty", "m", "k")):
        with pytest.raises(ConditionFailed):
            backend.modify("/f", [reset], [Condition(*unmet)])
    for bad in (
        Change("delete", "m", "missing"),
        Change("reset", "states", "size", "9"),
        Change("reset", "catalog", "GUID", "1"),
        Change("reset", "states", "closed", "true"),
        Change("reset", "states", "neededReplicas", "4"),
        Change("reset", "states", "neededReplicas", "0"),
        Change("add", "states", "neededReplicas", "3"),
        Change("add", "states", "preferredSEs", "z"),
        Change("add", "m", "k", "\0"),
        Change("add", "m", "k", "x" * 70_000),
    ):
        with pytest.raises((InvalidProperty, ConditionFailed)):
            backend.modify("/f", [reset, Change("reset", "states", "neededReplicas", "1"), bad])
    assert own() == before
    backend.modify("/f", [reset], [Condition("exists", "m", "k"), Condition("empty", "m", "other")])
    assert own() == [("k", "3")]


def test_a_conditional_change_is_atomic_across_workers(cluster):
    put(cluster.backend, "/f", b"")
    cluster.backend.modify("/f", [Change("add", "m", "count", "0")])

    def count(worker):
        done = 0
        while done < 10:
            old = cluster.metadata("/f", "m")["count"]
            try:
                worker.modify("/f", [Change("reset", "m", "count", str(int(old) + 1))], [("has", "m", "count", old)])
                done += 1
            except ConditionFailed:
                pass

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, [cluster.backend, cluster.open()] * 2))
    assert cluster.metadata("/f", "m") == {"count": "40"}


def test_a_file_takes_its_count_and_elements_from_the_nearest_collection(cluster):
    backend = cluster.backend
    for path in ("/three", "/three/sub", "/three/one"):
        backend.mkdir(path)
    backend.modify("/three", [Change("reset", "states", "neededReplicas", "3")])
    one = [Change("reset", "states", "neededReplicas", "1"), Change("add", "states", "preferredSEs", "c")]
    backend.modify("/three/one", one)
    for path in ("/f", "/three/sub/f", "/three/one/f"):
        put(backend, path, b"data")
    assert [len(cluster.replicas(path)) for path in ("/f", "/three/sub/f")] == [2, 3]
    assert list(cluster.replicas("/three/one/f")) == ["c"]
    backend.modify("/f", [Change("reset", "states", "neededReplicas", "3")])
    backend.modify("/three/sub/f", one)
    cluster.settle()
    assert (len(cluster.replicas("/f")), list(cluster.replicas("/three/sub/f"))) == (3, ["c"])
    report = backend.report()
    assert (report["files"], report["bytes"], report["healing"], report["problems"]) == (3, 12, 0, [])


def test_a_listing_goes_on_over_pages(cluster, monkeypatch):
    monkeypatch.setattr(tree, "_ENTRY_PAGE", tree._ENTRY_PAGE.limit(3))
    monkeypatch.setattr(tree, "_PAGE", 3)
    names = ["a", "A", "a b", "ab", "B", "é", "_", "a.b", "10"]
    for name in names:
        cluster.backend.mkdir(f"/{name}")
    assert names_in(cluster.backend) == sorted(names)
    for name in ("/a\0", "/\udc80"):
        with pytest.raises(StorageError):
            cluster.backend.mkdir(name)
