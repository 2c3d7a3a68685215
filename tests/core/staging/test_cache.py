from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest

from srmgw.core.errors import Reason, Refusal
from srmgw.core.ledger import count
from srmgw.core.terms import Terms, Wanted
from tests.support.srm import code, codes
from tests.support.tape import content, drop_from_disk, locality, on_both_databases


def cached(tape):
    return sorted(file.path[1:] for file in tape.backend.cached_files())


def store(tape, *names, size=100, **fields):
    for name in names:
        tape.alice.store(f"/tape/{name}", content(name, size), size=size, **fields)


def migrate(tape):
    tape.until(lambda: not tape.site.gateway.tape.backlog(tape.root, "/tape").files)
    tape.site.settle()


def test_a_new_file_migrates_and_an_empty_one_needs_no_tape(tape):
    store(tape, "a")
    store(tape, "empty", size=0)
    assert locality(tape.alice, "/tape/a") == "ONLINE"
    migrate(tape)
    assert [locality(tape.alice, path) for path in ("/tape/a", "/tape/empty")] == ["ONLINE_AND_NEARLINE", "NONE"]
    assert tape.events("archived") == ["/tape/a"]


def test_a_damaged_disk_copy_is_never_taken_for_archived(tape):
    store(tape, "bad")
    (copy,) = tape.library.root.glob("cache/*/*")
    copy.write_bytes(bytes(100))
    store(tape, "good")
    tape.until(lambda: tape.events("archived"))
    assert (locality(tape.alice, "/tape/bad"), tape.events("archived")) == ("ONLINE", ["/tape/good"])
    copy.write_bytes(content("bad"))
    tape.site.now += 1
    migrate(tape)
    assert tape.counter("files_on_tape") == 2


def test_the_least_recently_used_file_goes_unless_it_is_pinned(open_tape):
    tape = open_tape(cache_size=400)
    store(tape, "pinned", "read", "oldest", "newest")
    migrate(tape)
    tape.bob.bring_online("/tape/pinned")
    tape.alice.fetch("/tape/read")
    store(tape, "another")
    assert cached(tape) == ["another", "newest", "pinned", "read"]
    assert locality(tape.alice, "/tape/oldest") == "NEARLINE"


@on_both_databases
def test_a_put_queues_until_migration_makes_room(open_tape):
    tape = open_tape(cache_size=200)
    tape.library.set_down(True)
    store(tape, "a")
    promised, put = tape.alice.put("/tape/b", size=100), tape.bob.put("/tape/c", size=100)
    tape.site.advance(5)
    waiting = tape.bob.poll(put)
    assert (code(promised), codes(waiting), cached(tape)) == ("SUCCESS", "REQUEST_QUEUED / REQUEST_QUEUED", ["a"])
    assert "cache is full" in waiting.file_statuses[0].status.explanation
    tape.library.set_down(False)
    tape.site.now += 30
    tape.until(lambda: codes(tape.bob.poll(put)) == "SUCCESS / SPACE_AVAILABLE")
    assert (cached(tape), tape.status().cache_promised) == ([], 200)


def test_ten_files_pass_through_a_cache_that_holds_two(open_tape):
    tape = open_tape(cache_size=200)
    paths = [f"/tape/{number}" for number in range(10)]
    tape.on_tape(*paths)
    request = tape.alice.bring_online(*paths)
    for path in paths:
        tape.until(lambda path=path: code(tape.alice.poll(request, path).file_statuses[0]) == "SUCCESS")
        assert tape.status().cache_used <= 200
        if path == paths[0]:
            assert "cache is full" in tape.alice.poll(request, paths[-1]).file_statuses[0].status.explanation
        assert tape.alice.fetch(path) == content(path)
        tape.alice.release_files(path, request_token=request.request_token)
    assert (tape.site.gateway.store.read(count), tape.counter("files_read")) == (0, 10)
    tape.assert_books_balance()


def test_room_is_saved_up_for_a_large_file_that_small_ones_keep_overtaking(open_tape):
    tape = open_tape(cache_size=200)
    tape.on_tape("/tape/large", size=200)
    tape.on_tape("/tape/a", "/tape/b", "/tape/c")
    tape.bob.bring_online("/tape/a")
    tape.site.settle()
    large, small = tape.alice.bring_online("/tape/large"), tape.bob.bring_online("/tape/b")
    tape.until(lambda: code(tape.bob.poll(small)) == "SUCCESS")
    tape.site.now += 600
    tape.bob.release_files("/tape/a")
    late = tape.bob.bring_online("/tape/c")
    tape.site.settle()
    tape.bob.release_files("/tape/b")
    tape.until(lambda: code(tape.alice.poll(large)) == "SUCCESS")
    assert code(tape.bob.poll(late)) == "REQUEST_QUEUED"


def test_what_can_never_fit_fails_at_once(open_tape):
    tape = open_tape(cache_size=200)
    assert codes(tape.alice.put("/tape/huge", size=201)) == "FAILURE / NO_FREE_SPACE"
    tape.on_tape("/tape/a")
    tape.tune(cache_size=99)
    request = tape.alice.bring_online("/tape/a")
    tape.site.settle()
    assert codes(tape.alice.poll(request)) == "FAILURE / NO_FREE_SPACE"


def test_a_file_that_fills_the_cache_can_be_overwritten(open_tape):
    tape = open_tape(cache_size=100)
    store(tape, "a")
    put = tape.alice.put("/tape/a", size=100, overwrite="ALWAYS")
    tape.until(lambda: code(tape.alice.poll(put)) == "SUCCESS")


@pytest.mark.parametrize("size", [100, None])
def test_an_upload_that_cannot_queue_makes_room_or_is_told_to_come_back(open_tape, size):
    tape = open_tape(cache_size=150, tape={"wait_seconds": 0})
    puts, alice = tape.site.gateway.puts, tape.site.principal()
    store(tape, "a")
    with pytest.raises(Refusal, match="cache of /tape is full") as refused:
        puts.store(alice, "/tape/b", [bytes(100)], size)
    assert refused.value.reason is Reason.UNAVAILABLE
    migrate(tape)
    puts.store(alice, "/tape/b", [bytes(100)], size)
    assert cached(tape) == ["b"]
    with pytest.raises(Refusal, match="holds 150 bytes"):
        puts.store(alice, "/tape/c", [bytes(151)], size and 151)
    tape.assert_books_balance()


def test_a_copy_into_a_full_cache_waits(open_tape):
    tape = open_tape(cache_size=100)
    tape.alice.store("/data/b", bytes(100))
    store(tape, "a")
    tape.bob.bring_online("/tape/a")
    copy = tape.alice.copy(("/data/b", "/tape/b"))
    for _ in range(6):
        tape.site.advance(100)
    assert codes(tape.alice.poll(copy)) == "REQUEST_QUEUED / REQUEST_QUEUED"
    tape.bob.release_files("/tape/a")
    tape.site.advance(100)
    assert (code(tape.alice.poll(copy)), cached(tape)) == ("SUCCESS", ["b"])


def test_a_smaller_cache_sheds_only_what_is_safe(tape):
    store(tape, "old", "pinned")
    store(tape, "online", target_space_token="T1D1")
    migrate(tape)
    tape.alice.bring_online("/tape/pinned")
    tape.tune(transfers=0, cache_size=1)
    store_waits = tape.alice.put("/tape/new", size=1)
    tape.site.settle()
    assert (cached(tape), code(tape.alice.poll(store_waits))) == (["online", "pinned"], "REQUEST_QUEUED")


def test_used_space_is_the_sum_of_the_files_after_every_kind_of_mishap(tape):
    store(tape, "unreadable", "overwritten", "deleted", "kept", target_space_token="T1D0")
    migrate(tape)
    drop_from_disk(tape.alice, "/tape/unreadable")
    tape.library.set_unreadable("/unreadable", True)
    tape.alice.bring_online("/tape/unreadable")
    put = tape.alice.put("/tape/aborted", size=50, target_space_token="T1D0")
    tape.alice.upload(put.file_statuses[0].transfer_url, bytes(50))
    tape.alice.abort_request(request_token=put.request_token)
    store(tape, "overwritten", size=7, overwrite="ALWAYS", target_space_token="T1D0")
    tape.alice.rm("/tape/deleted")
    tape.site.settle()
    tape.site.restart()
    migrate(tape)
    tape.assert_books_balance()
    space = tape.alice.space("T1D0")
    assert (space.total_size - space.unused_size, tape.status().cache_used) == (207, 107)
    assert tape.counter("files_on_tape") == 3


@on_both_databases
def test_racing_workers_never_promise_more_than_the_cache_holds(open_tape):
    tape = open_tape(cache_size=500)
    with closing(tape.site.open_node()) as other, ThreadPoolExecutor(6) as pool:

        def put(number):
            puts = (tape.site.gateway, other)[number % 2].puts
            return puts.prepare(tape.root, [Wanted(f"/tape/{number}", size=100)], Terms()).files[0].state

        assert sorted(pool.map(put, range(12))) == ["open"] * 5 + ["queued"] * 7


def test_eviction_does_not_search_past_many_kept_files_each_time(open_tape, monkeypatch):
    monkeypatch.setattr("srmgw.core.staging.pace._FEW", 1)
    monkeypatch.setattr("srmgw.core.staging.pace.time", SimpleNamespace(monotonic=lambda: tape.site.now))
    tape = open_tape(cache_size=400)
    store(tape, "kept", "too", target_space_token="T1D1")
    store(tape, "a", "b")
    migrate(tape)
    searches, cached_files = [], tape.backend.cached_files
    monkeypatch.setattr(tape.backend, "cached_files", lambda **only: searches.append(only) or cached_files(**only))
    store(tape, "c", "d")
    assert (len(searches), cached(tape)) == (1, ["c", "d", "kept", "too"])
    put = tape.alice.put("/tape/e", size=100)
    tape.until(lambda: tape.site.advance(1) or code(tape.alice.poll(put)) == "SUCCESS")


@on_both_databases
def test_a_recall_gives_way_to_a_put_that_has_just_taken_its_room(open_tape, monkeypatch):
    tape = open_tape(cache_size=100)
    tape.on_tape("/tape/a")
    recall, caches, puts = tape.alice.bring_online("/tape/a"), tape.site.gateway.caches, []
    make_room = caches.make_room

    def overtaken(*arguments):
        room = make_room(*arguments)
        monkeypatch.undo()
        puts.append(tape.bob.put("/tape/b", size=100))
        return room

    monkeypatch.setattr(caches, "make_room", overtaken)
    tape.site.settle()
    assert [code(puts[0]), code(tape.alice.poll(recall))] == ["SUCCESS", "REQUEST_QUEUED"]
