"""The tests of the Staging capability."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pytest

from srmgw.contract import InProgress, Locality, NotFound, NotOnline, NotSupported, PermissionDenied, StorageError
from srmgw.testing.base import Reopen, SuiteBase, assert_absent, assert_holds, version
from srmgw.testing.harness import get, put, sample

Batch = Callable[[Sequence[str]], Iterable[tuple[str, StorageError | None]]]


class StagingTests(SuiteBase):
    def make_nearline(self, backend: Any, path: str) -> None:
        """Leave a stored file on tape alone. Override this if only the storage itself can do that."""
        self._archive(backend, path)
        assert list(backend.evict([path])) == [None]

    def _archive(self, backend: Any, path: str) -> None:
        _need_tape(backend)
        assert self._settled(backend.archive, [path]) == {path: None}

    def _settled(self, call: Batch, paths: Sequence[str]) -> dict[str, StorageError | None]:
        """Each file's result, asking again while it is InProgress."""
        results: dict[str, StorageError | None] = {}
        deadline = time.monotonic() + self.patience
        while True:
            answers = list(call(paths))
            assert sorted(path for path, _ in answers) == sorted(paths), "each path gets one result"
            results.update(answers)
            paths = [path for path, result in answers if isinstance(result, InProgress)]
            if not paths:
                return results
            assert time.monotonic() < deadline, f"still in progress: {paths}"
            time.sleep(0.05)

    def test_a_file_goes_to_tape_and_comes_back_the_same(self, backend: Any, reopen: Reopen) -> None:
        data, path = sample(100_000), "/a b+%é"
        put(backend, path, data)
        before = version(backend.stat(path))
        self.make_nearline(backend, path)
        if not backend.has_tape():
            before = version(backend.stat(path))  # The test itself may have had to rewrite the file.
        other = reopen()
        for entry in (other.stat(path), *other.list("/")):
            assert (entry.locality, version(entry)) == (Locality.NEARLINE, before)
        with pytest.raises(NotOnline):
            get(other, path)
        for _ in range(2):
            assert self._settled(other.recall, [path]) == {path: None}
        for entry in (backend.stat(path), *backend.list("/")):
            assert (entry.locality, version(entry)) == (Locality.ONLINE_AND_NEARLINE, before)
        assert_holds(backend, path, data)

    def test_locate_answers_each_path_in_order(self, backend: Any) -> None:
        put(backend, "/tape", b"on tape")
        self.make_nearline(backend, "/tape")
        put(backend, "/disk", b"disk")
        tape, missing, disk = backend.locate(["/tape", "/missing", "/disk"])
        assert (tape.locality, tape.size) == (Locality.NEARLINE, 7)
        assert isinstance(missing, NotFound)
        assert (disk.locality.readable, disk.size) == (True, 4)

    def test_a_missing_file_fails_no_other_recall(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        self.make_nearline(backend, "/file")
        results = self._settled(backend.recall, ["/missing", "/file"])
        assert isinstance(results["/missing"], NotFound)
        assert results["/file"] is None
        assert_holds(backend, "/file", b"data")

    def test_a_missing_file_fails_no_other_archive_or_eviction(self, backend: Any) -> None:
        _need_tape(backend)
        put(backend, "/file", b"data")
        results = self._settled(backend.archive, ["/missing", "/file"])
        assert isinstance(results["/missing"], NotFound)
        assert results["/file"] is None
        assert_holds(backend, "/file", b"data")
        assert backend.stat("/file").locality is Locality.ONLINE_AND_NEARLINE
        missing, evicted = backend.evict(["/missing", "/file"])
        assert isinstance(missing, NotFound)
        assert evicted is None

    def test_the_only_copy_is_never_evicted(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        (result,) = backend.evict(["/file"])
        assert isinstance(result, PermissionDenied)
        assert_holds(backend, "/file", b"data")

    def test_an_overwritten_file_does_not_keep_the_old_tape_copy(self, backend: Any) -> None:
        put(backend, "/file", b"old")
        self.make_nearline(backend, "/file")
        put(backend, "/file", b"new", overwrite=True)
        assert backend.stat("/file").locality is Locality.ONLINE
        self.make_nearline(backend, "/file")
        assert self._settled(backend.recall, ["/file"]) == {"/file": None}
        assert_holds(backend, "/file", b"new")

    def test_a_file_on_tape_can_be_moved_or_stays_whole(self, backend: Any) -> None:
        backend.mkdir("/old")
        put(backend, "/old/file", b"data")
        self.make_nearline(backend, "/old/file")
        path = "/new/file"
        try:
            backend.move("/old", "/new")
        except NotOnline:
            assert_absent(backend, "/new")
            path = "/old/file"
        assert self._settled(backend.recall, [path]) == {path: None}
        assert_holds(backend, path, b"data")

    def test_a_file_on_tape_can_be_deleted(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        self.make_nearline(backend, "/file")
        backend.delete("/file")
        assert_absent(backend, "/file")

    def test_cancel_does_not_stop_a_later_recall(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        self.make_nearline(backend, "/file")
        backend.cancel(["/file", "/missing"])
        assert self._settled(backend.recall, ["/file"]) == {"/file": None}

    def test_the_cache_accounts_for_its_files(self, backend: Any) -> None:
        assert backend.cache().drives >= 1
        if backend.cache().size is None:
            return
        for path, size in (("/archived", 1000), ("/fresh", 200), ("/evicted", 30), ("/deleted", 4)):
            put(backend, path, bytes(size))
        self._archive(backend, "/archived")
        self.make_nearline(backend, "/evicted")
        backend.delete("/deleted")
        cached = list(backend.cached_files())
        told = {(file.path, file.size, file.archived) for file in cached}
        assert told == {("/archived", 1000, True), ("/fresh", 200, False)}
        assert cached[0].used_at <= cached[1].used_at
        assert [file.path for file in backend.cached_files(archived=True)] == ["/archived"]
        assert [file.path for file in backend.cached_files(archived=False)] == ["/fresh"]
        assert backend.cache().used == 1200

    def test_resizing_reaches_every_worker_and_evicts_nothing(self, backend: Any, reopen: Reopen) -> None:
        other = reopen()
        put(backend, "/file", b"data")
        if backend.cache().size is None:
            with pytest.raises(NotSupported):
                backend.resize_cache(2)
        else:
            backend.resize_cache(2)
            assert other.cache().size == reopen().cache().size == 2
        assert_holds(backend, "/file", b"data")


def _need_tape(backend: Any) -> None:
    if not backend.has_tape():
        pytest.skip("with these options the gateway sends nothing to tape")
