"""A backend call whose outcome the gateway never learns is what a crash leaves behind."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from srmgw.contract import NoSpace, Unavailable
from srmgw.core.errors import Reason, attempt
from srmgw.core.principal import Principal
from srmgw.core.store.schema import intents
from tests.support.faulty import Faults, raising
from tests.support.site import LocalSite, posix_mount
from tests.support.srm import code, codes, refused, turl
from tests.support.waiting import eventually

CUT = raising(Unavailable("the line went dead"))


@pytest.fixture
def faults():
    faults = Faults()
    yield faults
    faults.answering.set()


@pytest.fixture
def site(open_site, faults):
    return open_site(plugins=[faults], mounts={"/data": {"backend": "faulty"}})


def recover(site):
    site.restart()
    site.settle()
    assert not site.gateway.store.read(lambda connection: connection.execute(intents.select()).all())


@pytest.mark.parametrize("when", ["before", "after"])
def test_an_interrupted_commit(site, alice, faults, when):
    token = alice.reserve(10).space_token
    alice.store("/data/a", b"old", target_space_token=token)
    put = alice.put("/data/a", overwrite="ALWAYS", target_space_token=token)
    alice.upload(turl(put), b"a")
    getattr(faults, when)["commit"].append(CUT)
    assert code(alice.put_done("/data/a", request_token=put.request_token)) == "INTERNAL_ERROR"
    recover(site)
    if when == "before":
        assert (site.data / "a").read_bytes() == b"old"
        alice.put_done("/data/a", request_token=put.request_token)
    assert codes(alice.poll(put)) == "SUCCESS / SUCCESS"
    assert (alice.fetch("/data/a"), alice.space(token).unused_size, site.leftovers()) == (b"a", 9, [])


@pytest.mark.parametrize(("when", "names", "unused"), [("before", ["a"], 6), ("after", [], 10)])
def test_an_interrupted_removal(site, alice, faults, when, names, unused):
    token = alice.reserve(10).space_token
    alice.store("/data/a", target_space_token=token)
    getattr(faults, when)["delete"].append(CUT)
    assert codes(alice.rm("/data/a")) == "INTERNAL_ERROR / FILE_UNAVAILABLE"
    recover(site)
    assert (alice.names("/data"), alice.space(token).unused_size) == (names, unused)


@pytest.mark.parametrize(("when", "where"), [("before", "/data/old/a"), ("after", "/data/new/a")])
def test_an_interrupted_move_exposes_nothing(site, alice, bob, faults, when, where):
    faults.after["mkdir"].append(CUT)
    alice.mkdir("/data/old")
    recover(site)
    assert code(alice.chmod("/data/old", other="NONE")) == "SUCCESS"
    alice.store("/data/old/a")
    getattr(faults, when)["move"].append(CUT)
    assert code(alice.mv("/data/old", "/data/new")) == "INTERNAL_ERROR"
    assert code(bob.get(where)) == "FAILURE"
    recover(site)
    assert codes(bob.get(where)) == "FAILURE / AUTHORIZATION_FAILURE"
    assert alice.fetch(where) == b"data"


@pytest.mark.parametrize("whole", [True, False])
def test_a_move_by_copying_keeps_what_is_known_of_each_file(open_site, tmp_path, whole):
    data = tmp_path / "data"

    def move(backend, source, target):
        (data / "new").mkdir()
        for name in ["a", "b"] if whole else ["a"]:
            shutil.copy(data / "old" / name, data / "new")
            (data / "old" / name).unlink()
        if not whole:
            CUT()
        (data / "old").rmdir()

    site = open_site(plugins=[Faults(atomic_move=False, move=move)], mounts={"/data": {"backend": "faulty"}})
    alice = site.srm()
    token = alice.reserve(10).space_token
    alice.mkdir("/data/old")
    for name in "ab":
        alice.store(f"/data/old/{name}", target_space_token=token, kind="VOLATILE", desired_file_lifetime=100)
    (data / "old/b").write_bytes(b"ours")
    alice.mv("/data/old", "/data/new")
    recover(site)
    assert alice.stat("/data/new/a").lifetime_left == 100
    assert alice.stat("/data/new/b" if whole else "/data/old/b").lifetime_left == -1
    assert (alice.stat("/data/new").owner_permission.user_id, alice.space(token).unused_size) == ("alice", 2)


def replace_and_fail(site, alice, faults, when, verb, earlier=0, fault=CUT):
    token = alice.reserve(10).space_token
    alice.store("/data/a", b"a", target_space_token=token)
    alice.store("/data/b", b"bbb", target_space_token=token)
    getattr(faults, when)[verb] += [*[lambda: None] * earlier, fault]
    return token, attempt(site.gateway.replacements.move, Principal("alice", ("atlas",)), "/data/a", "/data/b")


@pytest.mark.parametrize(
    ("when", "verb", "earlier", "left"),
    [
        ("before", "move", 0, {"a": b"a", "b": b"bbb"}),
        ("after", "move", 0, {"a": b"a", "b": b"bbb"}),
        ("before", "move", 1, {"a": b"a", "b": b"bbb"}),
        ("after", "move", 1, {"b": b"a"}),
        ("before", "delete", 0, {"b": b"a"}),
        ("after", "delete", 0, {"b": b"a"}),
    ],
)
def test_an_interrupted_replacement_is_undone_or_completed(site, alice, faults, when, verb, earlier, left):
    token, refusal = replace_and_fail(site, alice, faults, when, verb, earlier)
    assert refusal.reason is Reason.UNAVAILABLE
    recover(site)
    assert {name: alice.fetch(f"/data/{name}") for name in alice.names("/data")} == left
    assert alice.space(token).unused_size == 10 - sum(map(len, left.values()))


def test_a_refused_replacement_is_undone_at_once(site, alice, faults):
    _, refusal = replace_and_fail(site, alice, faults, "before", "move", 1, raising(NoSpace("full")))
    assert (refusal.reason, alice.names("/data"), alice.fetch("/data/b")) == (Reason.NO_SPACE, ["a", "b"], b"bbb")


def test_a_file_that_was_set_aside_is_kept_if_its_name_has_been_taken(site, alice, faults):
    replace_and_fail(site, alice, faults, "before", "move", 1)
    (site.data / "a").write_bytes(b"again")
    (site.data / "b").write_bytes(b"taken")
    recover(site)
    assert [alice.fetch(f"/data/{name}") for name in alice.names("/data")] == [b"again", b"taken", b"bbb"]


def test_a_full_disk_harms_no_old_file(site, alice, faults):
    alice.store("/data/a", b"old")
    put = alice.put("/data/a", overwrite="ALWAYS")
    faults.after["write"].append(raising(NoSpace("the disk is full")))
    assert refused(alice.upload, turl(put), b"new") is Reason.NO_SPACE
    assert code(alice.put_done("/data/a", request_token=put.request_token)) == "FAILURE"
    assert ((site.data / "a").read_bytes(), site.leftovers()) == (b"old", [])


def test_bytes_that_could_not_be_cleared_are_cleared_later(site, alice, faults):
    put = alice.put("/data/a")
    alice.upload(turl(put), b"x")
    faults.before["abort"].append(CUT)
    assert code(alice.abort_request(request_token=put.request_token)) == "SUCCESS"
    assert site.leftovers()
    site.settle()
    assert not site.leftovers()


def test_losing_the_store_loses_no_file(site, alice, tmp_path):
    alice.store("/data/a", b"a")
    alice.upload(turl(alice.put("/data/open")), b"x")
    site.state = f"sqlite:///{tmp_path}/another.db"
    site.restart()
    site.settle()
    assert (alice.stat("/data/a").checksum_value, len(site.leftovers())) == ("00620062", 1)
    site.advance(8 * 86400)
    assert (alice.names("/data"), site.leftovers()) == (["a"], [])


def test_hung_storage_delays_only_its_own_clients(open_site, faults, tmp_path):
    hung = posix_mount(tmp_path / "hung", backend="faulty", timeout=0.5, concurrency=2)
    site = open_site(plugins=[faults], mounts={"/hung": hung})
    alice = site.srm()
    (tmp_path / "hung/a").write_text("a")
    faults.answering.clear()
    threads = threading.active_count()
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda _: code(alice.ls("/hung/a")), range(30))
        alice.store("/data/b")
        assert alice.names("/") == ["data", "hung"]
        assert set(answers) == {"INTERNAL_ERROR"}
    assert threading.active_count() <= threads + 6
    assert codes(alice.get("/hung/a")) == "FAILURE / FILE_UNAVAILABLE"
    assert code(alice.put("/hung/b")) == "INTERNAL_ERROR"
    faults.answering.set()
    eventually(lambda: code(alice.ls("/hung/a")) == "SUCCESS")


def test_a_backends_bug_is_a_failure_that_tells_no_secret(tmp_path, faults):
    site = LocalSite(tmp_path, plugins=[faults], mounts={"/data": {"backend": "faulty"}})
    faults.before["stat"].append(raising(KeyError("hunter2")))
    answer = site.srm().ls("/data/a")
    site.close()
    assert codes(answer) == "FAILURE / FAILURE"
    assert "KeyError" in answer.return_status.explanation
    assert "hunter2" not in repr(answer)
