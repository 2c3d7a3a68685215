"""Many calls at once, through two instances."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from srmgw.contract import AlreadyExists, StorageError
from srmgw.testing.base import Reopen, SuiteBase, assert_holds
from srmgw.testing.harness import AnyBackend, commit, get, names_in, new_upload, put, sample, written

_THREADS = 4


class ConcurrencyTests(SuiteBase):
    def _race(self, reopen: Reopen, call: Callable[[AnyBackend, int], object]) -> list[int]:
        """The numbers of the calls that did not meet AlreadyExists."""
        instances, start = (reopen(), reopen()), threading.Barrier(_THREADS, timeout=self.patience)

        def wins(number: int) -> bool:
            start.wait()
            try:
                call(instances[number % 2], number)
            except AlreadyExists:
                return False
            return True

        with ThreadPoolExecutor(_THREADS) as pool:
            return [number for number, won in enumerate(pool.map(wins, range(_THREADS))) if won]

    def test_parallel_clients_do_not_disturb_each_other(self, backend: AnyBackend, reopen: Reopen) -> None:
        def work(instance: AnyBackend, number: int) -> None:
            instance.mkdir(f"/{number}")
            put(instance, f"/{number}/old", sample(100_000, number))
            instance.move(f"/{number}/old", f"/{number}/new")

        assert len(self._race(reopen, work)) == _THREADS
        for number in range(_THREADS):
            assert names_in(backend, f"/{number}") == ["new"]
            assert_holds(backend, f"/{number}/new", sample(100_000, number))

    def test_one_of_several_racing_commits_wins(self, backend: AnyBackend, reopen: Reopen) -> None:
        contents = [sample(1000, number) for number in range(_THREADS)]
        uploads = [written(backend, "/file", data) for data in contents]
        winners = self._race(reopen, lambda instance, number: commit(instance, uploads[number], contents[number]))
        assert len(winners) == 1
        assert_holds(backend, "/file", contents[winners[0]])

    def test_racing_overwrites_leave_one_whole_file(self, backend: AnyBackend, reopen: Reopen) -> None:
        contents = [sample(100_000 + number, number) for number in range(_THREADS)]
        put(backend, "/file", b"old")
        winners = self._race(reopen, lambda instance, number: put(instance, "/file", contents[number], overwrite=True))
        assert len(winners) == _THREADS
        assert_holds(backend, "/file", contents[backend.stat("/file").size - 100_000])

    def test_racing_moves_lose_no_file(self, backend: AnyBackend, reopen: Reopen) -> None:
        for number in range(_THREADS):
            put(backend, f"/{number}", bytes([number]))
        assert len(self._race(reopen, lambda instance, number: instance.move(f"/{number}", "/target"))) == 1
        assert sorted(get(backend, f"/{name}")[0] for name in names_in(backend)) == list(range(_THREADS))

    def test_racing_mkdirs_make_one_directory(self, backend: AnyBackend, reopen: Reopen) -> None:
        assert self._race(reopen, lambda instance, _: instance.mkdir("/d"))
        assert names_in(backend) == ["d"]

    def test_a_stalled_upload_delays_no_other_call(self, backend: AnyBackend) -> None:
        stalled, resume, upload = threading.Event(), threading.Event(), new_upload("/slow")

        def chunks() -> Iterator[bytes]:
            yield b"sl"
            stalled.set()
            if not resume.wait(self.patience):
                raise StorageError("other calls waited for this upload")
            yield b"ow"

        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(backend.write, upload, chunks())
            try:
                assert stalled.wait(self.patience)
                put(backend, "/quick", b"quick")
                assert names_in(backend) == ["quick"]
            finally:
                resume.set()
            writing.result()
        commit(backend, upload, b"slow")
        assert_holds(backend, "/slow", b"slow")
