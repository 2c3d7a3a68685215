"""What every backend on a remote server must do when that server is down or hung."""

from contextlib import ExitStack

import pytest

from srmgw.contract import CHUNK_SIZE, NotFound, Unavailable
from srmgw.testing import get, names_in, new_upload, open_backend, put, sample
from tests.support.waiting import eventually

# Far beyond what the kernel and the backend buffer.
LARGE = 48


def succeeds(call):
    """Wait until the call no longer finds the storage unavailable, and return its result."""

    def attempt():
        try:
            return [call()]
        except Unavailable:
            return None

    return eventually(attempt, timeout=90)[0]


class OutageTests:
    """Needs the fixtures `server` (a Daemon), `options`, `root` and `backend`.

    The server stays out until the call has returned, so a call that waited without bound would never end.
    """

    backend_type = ""

    @pytest.fixture
    def hasty(self, options, tmp_path):
        with open_backend(self.backend_type, options, tmp_path, timeout=0.7) as opened:
            yield opened

    def test_every_verb_is_unavailable_while_the_server_is_down(self, server, backend):
        put(backend, "/file", b"data")
        upload = new_upload("/late")
        backend.write(upload, [b"late"])
        verbs = [
            lambda: backend.stat("/file"),
            lambda: backend.stat("/missing"),
            lambda: names_in(backend),
            lambda: backend.mkdir("/d"),
            lambda: backend.delete("/file"),
            lambda: backend.move("/file", "/other"),
            lambda: get(backend, "/file"),
            lambda: backend.write(new_upload("/new"), [b"new"]),
            lambda: backend.commit(upload, overwrite=False, checksums={}),
            lambda: backend.abort(upload),
            lambda: list(backend.uploads()),
            backend.usage,
        ]
        with server.stopped():
            for verb in verbs:
                with pytest.raises(Unavailable):
                    verb()
            for results in (backend.stat_many(["/file"] * 2), backend.delete_many(["/file", "/missing"])):
                assert [isinstance(result, Unavailable) for result in results] == [True, True]
        backend.commit(upload, overwrite=False, checksums={})
        assert names_in(backend) == ["file", "late"]

    def test_a_mount_opens_while_the_server_is_down(self, server, options, tmp_path):
        with ExitStack() as stack:
            with server.stopped():
                backend = stack.enter_context(open_backend(self.backend_type, options, tmp_path))
                with pytest.raises(Unavailable, match="cannot be reached"):
                    backend.stat("/")
            assert backend.stat("/").is_dir

    def test_a_hung_server_is_unavailable_until_it_wakes(self, server, backend, hasty):
        put(backend, "/file", b"data")
        succeeds(lambda: hasty.stat("/file"))
        with server.paused():
            # Over the connection that it had, and then over a new one.
            for verb in (lambda: hasty.stat("/missing"), lambda: names_in(hasty)):
                with pytest.raises(Unavailable, match="did not answer"):
                    verb()
        assert succeeds(lambda: get(hasty, "/file")) == b"data"

    @pytest.mark.parametrize("outage", ["paused", "stopped"])
    def test_an_outage_ends_a_download(self, server, root, hasty, outage):
        with (root / "file").open("wb") as file:
            file.truncate(LARGE * CHUNK_SIZE)

        def begin():
            reading = hasty.read("/file")
            next(reading)
            return reading

        reading = succeeds(begin)
        with getattr(server, outage)(), pytest.raises(Unavailable):
            list(reading)
        assert succeeds(lambda: get(hasty, "/file", 5, 3)) == bytes(3)

    @pytest.mark.parametrize("outage", ["paused", "stopped"])
    def test_an_outage_ends_an_upload_that_then_cannot_be_committed(self, server, backend, hasty, outage):
        put(backend, "/file", b"old")
        upload, chunk, taken = new_upload("/file"), sample(CHUNK_SIZE), []

        def chunks():
            yield chunk
            stack.enter_context(getattr(server, outage)())
            for number in range(LARGE):
                taken.append(number)
                yield chunk

        with ExitStack() as stack, pytest.raises(Unavailable):
            hasty.write(upload, chunks())
        assert len(taken) < 10, "the bytes under way must be bounded"
        with pytest.raises(NotFound):
            succeeds(lambda: backend.commit(upload, overwrite=True, checksums={}))
        backend.abort(upload)
        assert get(backend, "/file") == b"old"
        assert list(backend.uploads()) == []

    def test_a_download_does_not_resume_on_another_file(self, server, root, backend):
        for name, first in (("file", b"old"), ("new", b"new")):
            with (root / name).open("wb") as file:
                file.write(first)
                file.truncate(LARGE * CHUNK_SIZE)
        reading = backend.read("/file")
        next(reading)
        with server.stopped():
            (root / "new").replace(root / "file")
        with pytest.raises(Unavailable):
            list(reading)

    def test_a_missing_root_is_not_a_missing_file(self, root, backend):
        root.rmdir()
        for verb in (lambda: backend.stat("/file"), lambda: backend.stat("/"), lambda: put(backend, "/file", b"")):
            with pytest.raises(Unavailable, match="mount's"):
                verb()
        assert not root.exists()

    def test_a_file_changed_in_place_fails_before_its_last_chunk(self, root, backend):
        (root / "file").write_bytes(bytes(3 * CHUNK_SIZE))
        reading = backend.read("/file")
        chunks = [next(reading)]
        with (root / "file").open("ab") as file:
            file.write(b"more")
        with pytest.raises(Unavailable, match="changed"):
            chunks.extend(reading)
        assert sum(map(len, chunks)) < 3 * CHUNK_SIZE
