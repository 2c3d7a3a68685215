"""The tests of each capability but Staging."""

import json
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import pytest

from srmgw.contract import (
    ALGORITHMS,
    Acl,
    AlreadyExists,
    Entry,
    IsADirectory,
    NotFound,
    NotSupported,
)
from srmgw.testing.base import Reopen, SuiteBase, assert_absent, assert_holds, assert_same_bytes, version
from srmgw.testing.harness import checksums_of, commit, names_in, new_upload, put, sample, written


@contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except NotSupported as error:
        pytest.skip(f"the storage lacks this ability: {error}")


class BulkTests(SuiteBase):
    def test_stat_many_answers_each_path_in_order(self, backend: Any) -> None:
        backend.mkdir("/d")
        put(backend, "/d/z", b"z")
        put(backend, "/a", b"aa")
        found = backend.stat_many(["/d/z", "/missing", "/a", "/d", "/a/below", "/d/z", "/"])
        told = [(item.name, item.is_dir) if isinstance(item, Entry) else type(item) for item in found]
        assert told == [("z", False), NotFound, ("a", False), ("d", True), NotFound, ("z", False), ("", True)]
        assert version(found[2]) == version(backend.stat("/a"))
        assert list(backend.stat_many([])) == []

    def test_delete_many_goes_on_past_a_missing_file(self, backend: Any) -> None:
        backend.mkdir("/d")
        for path in ("/a&b <c>", "/d/b", "/stays"):
            put(backend, path, b"data")
        first, missing, last = backend.delete_many(["/a&b <c>", "/missing", "/d/b"])
        assert (first, last) == (None, None)
        assert missing is None or isinstance(missing, NotFound)
        assert (names_in(backend), names_in(backend, "/d")) == (["d", "stays"], [])
        assert list(backend.delete_many([])) == []


class UsageTests(SuiteBase):
    def test_usage_is_plausible(self, backend: Any) -> None:
        with _if_supported():
            capacity = backend.usage()
        assert 0 < capacity.free <= capacity.total


class NativeChecksumTests(SuiteBase):
    def test_a_native_checksum_is_of_the_present_bytes(self, backend: Any) -> None:
        for data in (b"a", b"b", b"", sample(100_000)):
            put(backend, "/file", data, overwrite=True)
            for algorithm, expected in checksums_of(data).items():
                with suppress(NotSupported):
                    assert backend.checksum("/file", algorithm) == expected

    def test_a_missing_file_has_no_checksum(self, backend: Any) -> None:
        for algorithm in ALGORITHMS:
            with pytest.raises((NotFound, NotSupported)):
                backend.checksum("/missing", algorithm)


class NativeCopyTests(SuiteBase):
    @pytest.mark.parametrize("size", [0, 100, None], ids=["empty", "small", "large"])
    def test_copy_makes_an_upload_of_its_own(self, backend: Any, reopen: Reopen, size: int | None) -> None:
        data, upload = sample(self.large_size if size is None else size), new_upload("/copy")
        put(backend, "/a b+%20é", data)
        with _if_supported():
            backend.copy("/a b+%20é", upload)
        assert_absent(backend, "/copy")
        assert_holds(backend, "/a b+%20é", data)
        put(backend, "/a b+%20é", b"changed", overwrite=True)
        commit(reopen(), upload, data)
        assert_holds(backend, "/copy", data)

    def test_copy_needs_a_file(self, backend: Any) -> None:
        backend.mkdir("/d")
        for source, error in (("/missing", NotFound), ("/d", IsADirectory)):
            with _if_supported(), pytest.raises(error):
                backend.copy(source, new_upload("/copy"))


class NativeAclTests(SuiteBase):
    def test_change_acl_leaves_the_gateway_its_access(self, backend: Any) -> None:
        acl = Acl(owner="alice", group="atlas", owner_mode=4, other_mode=0, users={"bob": 6}, groups={"cms": 4})
        backend.mkdir("/d")
        put(backend, "/d/file", b"data")
        before = version(backend.stat("/d/file"))
        with _if_supported():
            backend.change_acl("/d/file", acl)
            backend.change_acl("/d", acl)
        assert_holds(backend, "/d/file", b"data")
        assert version(backend.stat("/d/file")) == before
        with pytest.raises(NotFound):
            backend.change_acl("/missing", acl)


class LinkingTests(SuiteBase):
    def test_a_link_outlives_the_first_name(self, backend: Any) -> None:
        put(backend, "/first", b"data")
        with _if_supported():
            backend.link("/first", "/second")
        put(backend, "/first", b"changed", overwrite=True)
        backend.delete("/first")
        assert_holds(backend, "/second", b"data")

    def test_link_needs_a_file_and_a_free_name(self, backend: Any) -> None:
        put(backend, "/a", b"a")
        put(backend, "/b", b"b")
        for source, target, error in (("/no", "/c", NotFound), ("/a", "/no/c", NotFound), ("/a", "/b", AlreadyExists)):
            with _if_supported(), pytest.raises(error):
                backend.link(source, target)
        assert_holds(backend, "/b", b"b")


class DirectTransferTests(SuiteBase):
    def transfer(self, url: str, data: bytes | None = None) -> bytes:
        """Fetch a TURL, or send it `data`, as a client would. Override this for schemes but file, http and https."""
        parts = urlsplit(url)
        if parts.scheme == "file":
            path = Path(unquote(parts.path))
            if data is not None:
                path.write_bytes(data)
            return path.read_bytes()
        if parts.scheme not in ("http", "https"):
            pytest.skip(f"override `transfer` to test {parts.scheme} TURLs")
        headers = {} if data is None else {"Content-Type": "application/octet-stream"}
        request = urllib.request.Request(url, data, headers, method="GET" if data is None else "PUT")
        with urllib.request.urlopen(request, timeout=self.patience) as reply:
            return bytes(reply.read())

    def test_each_download_turl_reaches_its_own_file(self, backend: Any) -> None:
        for protocol in backend.direct_protocols(write=False):
            backend.mkdir(f"/{protocol}")
            paths = [f"/{protocol}/{name}" for name in ("plain", "a b", "a#b", "a+b", "a%20b", "é")]
            for path in paths:
                put(backend, path, path.encode())
            for path in paths:
                try:
                    url = backend.get_url(path, protocol, 600)
                except NotSupported:
                    assert path != paths[0]
                else:
                    assert urlsplit(url).scheme == protocol
                    assert self.transfer(url) == path.encode()
        put(backend, "/other", b"data")
        with pytest.raises(NotSupported):
            backend.get_url("/other", "unheard-of", 600)

    def test_an_upload_by_turl_is_verified_and_committed(self, backend: Any, reopen: Reopen) -> None:
        data = sample(100_000)
        for protocol in backend.direct_protocols(write=True):
            upload = new_upload(f"/{protocol}", len(data))
            url = backend.put_url(upload, protocol, 600)
            with pytest.raises(NotFound):
                b"".join(backend.read_upload(upload))
            self.transfer(url, data)
            assert_absent(backend, upload.path)
            assert_same_bytes(b"".join(reopen().read_upload(upload)), data)
            commit(backend, upload, data)
            assert_holds(backend, upload.path, data)
        with pytest.raises(NotSupported):
            backend.put_url(new_upload("/file"), "unheard-of", 600)


class UploadListingTests(SuiteBase):
    @pytest.mark.parametrize("large", [False, True])
    def test_abandoned_uploads_can_be_found_and_cleared(self, backend: Any, reopen: Reopen, large: bool) -> None:
        assert list(backend.uploads()) == []
        backend.mkdir("/d")
        put(backend, "/committed", b"data")
        backend.abort(written(backend, "/aborted", b"data"))
        abandoned = written(backend, "/d/abandoned", bytes(self.large_size if large else 5))
        other = reopen()
        (found,) = other.uploads()
        assert found.upload.id == abandoned.id
        assert abs(found.touched_at - time.time()) < 3600
        other.abort(found.upload)
        assert list(backend.uploads()) == []
        with pytest.raises(NotFound):
            backend.commit(abandoned, overwrite=False, checksums={})
        assert_holds(backend, "/committed", b"data")


class MaintenanceTests(SuiteBase):
    def test_chores_harm_no_file_or_upload(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        upload = written(backend, "/open", b"open")
        for name, chore in backend.chores().items():
            assert chore() >= 0, name
        commit(backend, upload, b"open")
        assert names_in(backend) == ["file", "open"]
        assert backend.stat("/file").size == 4


class ReportingTests(SuiteBase):
    def test_the_report_is_json(self, backend: Any) -> None:
        put(backend, "/file", b"data")
        report = dict(backend.report())
        assert json.loads(json.dumps(report, allow_nan=False)).keys() == report.keys()
