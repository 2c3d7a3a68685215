"""read, write, commit and abort."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import pytest

from srmgw.contract import CHUNK_SIZE, AlreadyExists, IsADirectory, NotFound, StorageError, Upload
from srmgw.testing.base import Reopen, SuiteBase, assert_absent, assert_holds, assert_same_bytes, version
from srmgw.testing.harness import AnyBackend, commit, get, names_in, new_upload, pieces, put, sample, written


class ReadingTests(SuiteBase):
    @pytest.mark.parametrize("size", [0, 1, CHUNK_SIZE])
    def test_a_file_reads_back(self, backend: AnyBackend, size: int) -> None:
        put(backend, "/file", sample(size))
        assert_holds(backend, "/file", sample(size))

    def test_a_large_file_of_unknown_size_streams_both_ways(self, backend: AnyBackend) -> None:
        data, upload = sample(self.large_size), new_upload("/large")
        backend.write(upload, pieces(data, 700_001))
        commit(backend, upload, data)
        chunks = list(backend.read("/large"))
        assert {type(chunk) for chunk in chunks} == {bytes}
        assert max(map(len, chunks)) <= 8 * CHUNK_SIZE, "a read must come in chunks"
        assert_same_bytes(b"".join(chunks), data)
        offset, length = len(data) // 3, CHUNK_SIZE * 2 + 3
        assert_same_bytes(get(backend, "/large", offset, length), data[offset : offset + length])

    def test_ranges(self, backend: AnyBackend) -> None:
        for path, data in (("/digits", b"0123456789"), ("/empty", b"")):
            put(backend, path, data)
            for offset, length in ((0, 1), (3, 4), (3, None), (9, 1), (8, 99), (0, 0), (4, 0), (10, None), (99, 5)):
                assert get(backend, path, offset, length) == data[offset:][:length], (path, offset, length)

    def test_read_refuses_a_directory(self, backend: AnyBackend) -> None:
        backend.mkdir("/d")
        for path in ("/", "/d"):
            with pytest.raises(IsADirectory):
                get(backend, path)

    def test_reads_closed_early_use_nothing_up(self, backend: AnyBackend) -> None:
        data = sample(2 * CHUNK_SIZE + 1)
        put(backend, "/file", data)
        for _ in range(self.many):
            reading = backend.read("/file")
            assert isinstance(reading, Generator)
            assert data.startswith(next(reading))
            reading.close()
        assert_holds(backend, "/file", data)

    def test_a_read_never_mixes_two_versions(self, backend: AnyBackend) -> None:
        old, new = sample(self.large_size, 1), sample(self.large_size, 2)
        put(backend, "/file", old)
        reading = backend.read("/file")
        chunks = [next(reading)]
        put(backend, "/file", new, overwrite=True)
        try:
            for chunk in reading:
                chunks.append(chunk)
        except StorageError:
            assert sum(map(len, chunks)) < len(old), "a read that fails must not have reached its full length"
        else:
            assert_same_bytes(b"".join(chunks), old)


class UploadTests(SuiteBase):
    def test_an_upload_is_hidden_until_its_commit(self, backend: AnyBackend) -> None:
        upload = new_upload("/file")

        def chunks() -> Iterator[bytes]:
            yield from (b"da", b"")
            assert names_in(backend) == []
            yield b"ta"

        backend.write(upload, chunks())
        assert_absent(backend, "/file")
        assert names_in(backend) == []
        commit(backend, upload, b"data")
        assert names_in(backend) == ["file"]
        assert_holds(backend, "/file", b"data")

    def test_an_overwrite_happens_at_its_commit(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"the old bytes")
        upload = written(backend, "/file", b"new")
        assert_holds(backend, "/file", b"the old bytes")
        commit(backend, upload, b"new", overwrite=True)
        assert_holds(backend, "/file", b"new")

    def test_overwrite_also_makes_a_new_file(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data", overwrite=True)
        assert_holds(backend, "/file", b"data")

    def test_a_version_lasts_until_the_file_is_replaced(self, backend: AnyBackend, reopen: Reopen) -> None:
        put(backend, "/file", b"one")
        before = version(backend.stat("/file"))
        get(backend, "/file")
        assert version(reopen().stat("/file")) == before
        put(backend, "/file", b"two", overwrite=True)
        assert version(backend.stat("/file")) != before, "give a `tag`, or a finer `mtime_ns`"

    def test_commit_replaces_nothing_unasked(self, backend: AnyBackend) -> None:
        late = written(backend, "/file", b"late")
        put(backend, "/file", b"first")
        with pytest.raises(AlreadyExists):
            commit(backend, late, b"late")
        backend.abort(late)
        assert_holds(backend, "/file", b"first")

    @pytest.mark.parametrize("overwrite", [False, True])
    def test_commit_never_replaces_a_directory(self, backend: AnyBackend, overwrite: bool) -> None:
        upload = written(backend, "/d", b"data")
        backend.mkdir("/d")
        with pytest.raises(AlreadyExists):
            commit(backend, upload, b"data", overwrite=overwrite)
        assert backend.stat("/d").is_dir

    def test_commit_needs_a_parent_directory(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        for path in ("/missing/new", "/file/new"):
            with pytest.raises(NotFound):
                put(backend, path, b"new")
        assert names_in(backend) == ["file"]

    def test_commit_needs_the_upload(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        for path in ("/file", "/new"):
            with pytest.raises(NotFound):
                commit(backend, new_upload(path), b"", overwrite=True)
        assert names_in(backend) == ["file"]
        assert_holds(backend, "/file", b"data")

    def test_commit_uses_the_upload_up(self, backend: AnyBackend) -> None:
        upload = written(backend, "/file", b"first")
        commit(backend, upload, b"first")
        put(backend, "/file", b"second", overwrite=True)
        with pytest.raises(NotFound):
            commit(backend, upload, b"first", overwrite=True)
        assert_holds(backend, "/file", b"second")

    def test_abort_discards_the_upload_and_spares_the_old_file(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"old")
        upload = written(backend, "/file", b"new")
        backend.abort(upload)
        with pytest.raises(NotFound):
            commit(backend, upload, b"new", overwrite=True)
        assert_holds(backend, "/file", b"old")

    def test_abort_does_nothing_without_an_open_upload(self, backend: AnyBackend) -> None:
        backend.abort(new_upload("/missing/never-written"))
        upload = written(backend, "/file", b"data")
        commit(backend, upload, b"data")
        backend.abort(upload)
        backend.abort(upload)
        assert_holds(backend, "/file", b"data")

    @pytest.mark.parametrize("large", [False, True])
    def test_an_error_from_the_sender_passes_through_and_harms_nothing(self, backend: AnyBackend, large: bool) -> None:
        put(backend, "/file", b"old")
        # An OSError, since that is what a backend is likeliest to take for its own.
        upload, failure = new_upload("/file"), ConnectionResetError("the client went away")

        def chunks() -> Iterator[bytes]:
            yield from pieces(bytes(self.large_size if large else 5))
            raise failure

        with pytest.raises(ConnectionResetError) as raised:
            backend.write(upload, chunks())
        assert raised.value is failure
        backend.abort(upload)
        with pytest.raises(NotFound):
            commit(backend, upload, b"", overwrite=True)
        assert names_in(backend) == ["file"]
        assert_holds(backend, "/file", b"old")

    @pytest.mark.parametrize("large", [False, True])
    def test_a_second_write_replaces_the_first(self, backend: AnyBackend, large: bool) -> None:
        upload = new_upload("/file")
        backend.write(upload, pieces(bytes(self.large_size if large else 100)))
        backend.write(upload, [b"short"])
        commit(backend, upload, b"short")
        assert_holds(backend, "/file", b"short")

    def test_uploads_to_one_path_stay_apart(self, backend: AnyBackend) -> None:
        first, second, third = (written(backend, "/file", data) for data in (b"1", b"22", b"333"))
        backend.abort(third)
        commit(backend, second, b"22")
        assert_holds(backend, "/file", b"22")
        commit(backend, first, b"1", overwrite=True)
        assert_holds(backend, "/file", b"1")

    @pytest.mark.parametrize("large", [False, True])
    def test_an_upload_is_finished_after_a_restart(self, backend: AnyBackend, reopen: Reopen, large: bool) -> None:
        data = sample(self.large_size if large else 100)
        kept, dropped = written(backend, "/kept", data), written(backend, "/dropped", b"data")
        restarted = reopen()
        commit(restarted, Upload(kept.id, kept.path), data)
        restarted.abort(replace(dropped, size=None))
        assert_holds(restarted, "/kept", data)
        with pytest.raises(NotFound):
            commit(backend, dropped, b"data")

    def test_an_upload_does_not_live_in_its_directory(self, backend: AnyBackend) -> None:
        backend.mkdir("/d")
        upload = written(backend, "/d/file", b"data")
        backend.move("/d", "/moved")
        backend.delete("/moved")
        with pytest.raises(NotFound):
            commit(backend, upload, b"data")
        backend.mkdir("/d")
        commit(backend, upload, b"data")
        assert_holds(backend, "/d/file", b"data")
