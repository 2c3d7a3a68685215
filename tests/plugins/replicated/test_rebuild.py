import shutil

import pytest

from srmgw.contract import Acl, Change, Locality, Unavailable
from srmgw.testing import get, names_in, put, sample
from tests.support.postgres import new_database_url
from tests.support.replicated import corrupt

PRIVATE = Acl(owner="alice", other_mode=0, groups={"atlas": 4})
DOWN = Unavailable("it is down")


def lose_database(cluster, url=None):
    cluster.close()
    for path in cluster.directory.glob("state.db*"):
        path.unlink()
    cluster.database_url = url
    cluster.restart()


def rebuild(cluster):
    acls = {}

    def protect(restored):
        for one in restored:
            assert one.path == "/" or isinstance(cluster.backend.stat_many([one.path])[0], Exception)
            acls[one.path] = one.acl

    return {name: value for name, value in cluster.backend.rebuild(protect).items() if value}, acls


def everything(cluster, path="/"):
    (properties,) = cluster.backend.describe([path])
    if not cluster.backend.stat(path).is_dir:
        return sorted(properties), cluster.backend.stat(path), get(cluster.backend, path)
    children = {name: everything(cluster, f"{path.rstrip('/')}/{name}") for name in names_in(cluster.backend, path)}
    return sorted(one for one in properties if one.name != "modified"), children


@pytest.mark.parametrize("database", [None, "postgresql"])
def test_a_lost_catalog_comes_back_whole(cluster, database):
    backend = cluster.backend
    for path in ("/d", "/d/sub", "/d/empty"):
        backend.mkdir(path)
    for path, size in (("/d/sub/big", 2**20 + 1), ("/d/é &", 10), ("/nothing", 0), ("/deleted", 5)):
        put(backend, path, sample(size))
    put(backend, "/d/é &", b"replaced", overwrite=True)
    backend.link("/d/sub/big", "/link")
    backend.delete("/deleted")
    backend.move("/d", "/moved")
    backend.modify("/link", [Change("add", "m", "k", "v"), Change("reset", "states", "neededReplicas", "3")])
    backend.modify("/moved/sub", [Change("reset", "states", "closed", "true")])
    backend.modify("/", [Change("add", "states", "preferredSEs", "b")])
    for path in ("/", "/moved", "/link"):
        backend.change_acl(path, PRIVATE)
    cluster.settle()
    before, stored = everything(cluster), cluster.stored()

    lose_database(cluster, database and new_database_url())
    cluster.scrub()
    assert (names_in(cluster.backend), cluster.stored()) == ([], stored), "what is unknown is never removed"
    assert "srmgw admin rebuild" in cluster.backend.report()["elements"]["a"]["problem"]
    assert rebuild(cluster) == (
        {"files": 3, "collections": 3, "replicas": 7},
        dict.fromkeys(("/", "/moved", "/link"), PRIVATE),
    )
    assert everything(cluster) == before
    cluster.scrub()
    assert (everything(cluster), cluster.stored()) == (before, stored)
    assert cluster.backend.report()["elements"]["a"]["problem"] is None
    assert rebuild(cluster) == ({}, {})


def test_one_replica_and_its_label_are_enough(cluster):
    cluster.backend.mkdir("/d")
    cluster.backend.change_acl("/d", PRIVATE)
    put(cluster.backend, "/d/f", b"data")
    guids, kept = (cluster.guid("/d"), cluster.guid("/d/f")), next(iter(cluster.replicas("/d/f").values()))
    for path in cluster.stored() - {kept, kept.with_suffix(".label")}:
        path.unlink()
    lose_database(cluster)
    assert rebuild(cluster) == ({"files": 1, "collections": 1, "replicas": 1}, {"/d": PRIVATE})
    cluster.settle()
    assert (cluster.guid("/d"), cluster.guid("/d/f")) == guids
    assert [path.read_bytes() for path in cluster.replicas("/d/f").values()] == [b"data"] * 2


def test_the_newest_version_wins_even_if_it_is_found_later(open_cluster):
    cluster = open_cluster(names="ab", write_replicas=1)
    put(cluster.backend, "/f", b"old")
    cluster.fail("a", DOWN)
    put(cluster.backend, "/f", b"new", overwrite=True)
    cluster.settle()
    lose_database(cluster)
    cluster.mend()
    cluster.fail("b", DOWN)
    assert rebuild(cluster)[0] == {"files": 1, "replicas": 1, "unread_elements": {"b": "it is down"}}
    cluster.backend.modify("/f", [Change("add", "m", "k", "v")])
    cluster.mend()
    rebuild(cluster)
    cluster.settle()
    assert [path.read_bytes() for path in cluster.replicas("/f").values()] == [b"new"] * 2
    assert len(cluster.stored()) == 4


def test_a_name_that_has_been_taken_since_is_left_to_its_new_file(cluster):
    put(cluster.backend, "/f", b"lost")
    guid = cluster.guid("/f")
    lose_database(cluster)
    put(cluster.backend, "/f", b"new")
    cluster.backend.mkdir("/lost+found")
    done, acls = rebuild(cluster)
    assert (done["in_lost_and_found"], acls["/lost+found.2"].other_mode) == (1, 0)
    assert (get(cluster.backend, "/f"), get(cluster.backend, f"/lost+found.2/{guid}-f")) == (b"new", b"lost")


def test_labels_from_before_and_after_a_move_make_no_cycle(cluster):
    backend = cluster.backend
    backend.mkdir("/x")
    backend.mkdir("/x/y")
    put(backend, "/x/y/f", b"data")
    cluster.settle()
    file, inner = cluster.guid("/x/y/f"), cluster.guid("/x/y")
    stale = {path: path.read_bytes() for path in cluster.stored() if f'"guid":"{inner}"'.encode() in path.read_bytes()}
    backend.move("/x/y", "/y")
    backend.move("/x", "/y/x")
    cluster.settle()
    for path, data in stale.items():
        path.write_bytes(data)
    lose_database(cluster)
    assert rebuild(cluster)[0]["in_lost_and_found"] == 1
    (path,) = cluster.backend.paths_of(file)
    assert get(cluster.backend, path) == b"data"


def test_damage_is_told_and_never_removed(cluster):
    for path in ("/unlabelled", "/gone", "/corrupt"):
        put(cluster.backend, path, b"data")
    unlabelled = cluster.replicas("/unlabelled").values()
    for path in unlabelled:
        corrupt(path.with_suffix(".label"), 40)
    for path in cluster.replicas("/gone").values():
        path.unlink()
    corrupt(next(iter(cluster.replicas("/corrupt").values())))
    lose_database(cluster)
    assert rebuild(cluster)[0] == {"files": 2, "replicas": 4, "unlabelled": 2}
    cluster.settle()
    assert cluster.backend.stat("/gone").locality is Locality.LOST
    assert [path.read_bytes() for path in (*unlabelled, *cluster.replicas("/corrupt").values())] == [b"data"] * 4


def test_an_old_backup_of_the_database_is_brought_up_to_date(cluster):
    put(cluster.backend, "/f", b"old")
    cluster.close()
    shutil.copy(cluster.directory / "state.db", cluster.directory / "backup")
    cluster.restart()
    put(cluster.backend, "/f", b"new", overwrite=True)
    put(cluster.backend, "/later", b"later")
    cluster.settle()
    cluster.close()
    shutil.copy(cluster.directory / "backup", cluster.directory / "state.db")
    cluster.restart()
    cluster.scrub()
    rebuild(cluster)
    cluster.settle()
    assert (get(cluster.backend, "/f"), get(cluster.backend, "/later"), len(cluster.stored())) == (b"new", b"later", 8)


def test_a_renamed_element_is_recognised(open_cluster):
    cluster = open_cluster(names="ab")
    put(cluster.backend, "/f", b"data")
    elements = cluster.options["elements"]
    cluster.restart(elements={"a": elements["a"], "z": elements["b"]})
    (cluster.directory / "b" / "element.label").unlink()
    assert rebuild(cluster)[0] == {"replicas": 1}
    assert set(cluster.replicas("/f")) == {"a", "z"}
