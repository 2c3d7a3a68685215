import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from srmgw_xrootd import claims
from srmgw_xrootd.errors import storage_error
from srmgw_xrootd.options import Location, XrootdOptions
from srmgw_xrootd.server import capacity_of

from srmgw.contract import (
    Capacity,
    InvalidName,
    NoSpace,
    NotFound,
    NotSupported,
    PermissionDenied,
    Unavailable,
    Upload,
)
from srmgw.testing import get, names_in, new_upload, open_backend, put
from tests.support.clients import Clients
from tests.support.daemons import hand_over
from tests.support.xrootd import Xrootd


@pytest.mark.parametrize("name", ["x?y=1", "x?", "x\ny", "x\0y", "x/../y", ".srmgw", "n" * 255, "d/" * 600 + "x"])
def test_a_name_that_xrootd_would_misread_touches_nothing(backend, root, name):
    put(backend, "/x", b"kept")
    verbs = [
        backend.stat,
        backend.mkdir,
        backend.delete,
        lambda path: names_in(backend, path),
        lambda path: get(backend, path),
        lambda path: put(backend, path, b"new", overwrite=True),
        lambda path: backend.move(path, "/other"),
        lambda path: backend.move("/x", path),
        lambda path: backend.checksum(path, "adler32"),
        lambda path: backend.get_url(path, "root", 60),
    ]
    for verb in verbs:
        with pytest.raises(InvalidName):
            verb(f"/{name}")
    assert sorted(os.listdir(root)) == [".srmgw", "x"]
    assert (root / "x").read_bytes() == b"kept"


def test_an_upload_id_is_no_path(backend):
    with pytest.raises(InvalidName):
        backend.abort(Upload("../file", "/file"))


@pytest.mark.parametrize("name", ["a b", "a ", "a&b=c", "a#b", "a@b:c", "a%3Fb", "*", "a.zip", "é", "n" * 254])
def test_an_awkward_name_is_exact_on_disk_and_in_a_checksum(backend, root, name):
    put(backend, f"/{name}", b"a")
    assert (root / name).read_bytes() == b"a"
    assert names_in(backend) == [name]
    assert backend.checksum(f"/{name}", "adler32") == "00620062"


@pytest.mark.parametrize("odd", [b"bad\xff", b"fine\nother", b"fine?x=1", b"a\x01"])
def test_a_listing_shows_the_rest_beside_a_name_it_cannot(backend, root, odd):
    for name in ("fine", "é", os.fsdecode(odd)):
        (root / name).touch()
    (root / "dangling").symlink_to("nowhere")
    os.mkfifo(root / "pipe")
    assert names_in(backend) == ["fine", "é"]


def test_many_files_that_were_there_before(backend, root):
    names = [f"{number:04}" for number in range(450)]
    for name in names:
        (root / name).touch()
    hand_over(root)
    paths = [f"/{name}" for name in names]
    assert names_in(backend) == [entry.name for entry in backend.stat_many(paths)] == names
    assert backend.delete_many(paths) == [None] * len(names)
    assert os.listdir(root) == []


@pytest.mark.parametrize("name", ["list.meta4", "list.metalink"])
def test_a_metalink_is_only_a_file(server, options, tmp_path, name):
    elsewhere = server.new_directory()
    (elsewhere / "secret").write_bytes(b"secret")
    url = server.url(f"/{elsewhere.name}/secret")
    text = f'<metalink xmlns="urn:ietf:params:xml:ns:metalink"><file name="f"><url>{url}</url></file></metalink>'
    with open_backend("xrootd", options | {"direct": "read"}, tmp_path) as backend:
        put(backend, f"/{name}", text.encode())
        assert get(backend, f"/{name}") == text.encode()
        with pytest.raises(NotSupported):
            backend.get_url(f"/{name}", "root", 60)


def test_reading_drops_no_reference_to_true(backend):
    put(backend, "/file", b"data")
    before = sys.getrefcount(True)
    for _ in range(100):
        get(backend, "/file")
    assert sys.getrefcount(True) > before - 50


def test_a_fork_does_not_wait_for_the_library(backend):
    put(backend, "/file", bytes(8 << 20))
    for _ in range(10):
        reading = backend.read("/file")
        next(reading)
        # With preexec_fn it is a real fork, made while answers are arriving.
        assert subprocess.run(["true"], preexec_fn=int).returncode == 0
        reading.close()


def test_the_server_computes_each_checksum(backend):
    put(backend, "/file", b"a")
    found = [backend.checksum("/file", name) for name in ("adler32", "crc32c", "md5")]
    assert found == ["00620062", "c1d04330", "0cc175b9c0f1b6a831c399e269772661"]


@pytest.mark.parametrize("checksums", ["", "md5", "md5 crc32"])
def test_a_checksum_that_the_server_lacks_is_not_supported(tmp_path, checksums):
    with Xrootd(checksums=checksums) as server, open_backend("xrootd", server.new_mount(), tmp_path) as backend:
        put(backend, "/file", b"a")
        with pytest.raises(NotSupported):
            backend.checksum("/file", "adler32")


def test_usage_is_the_file_systems_or_the_quota(backend, root):
    assert backend.usage().total == shutil.disk_usage(root).total
    assert capacity_of(b"oss.space=100&oss.free=50&oss.used=7&oss.quota=10\0junk") == Capacity(10, 3)
    with pytest.raises(NotSupported):
        capacity_of(b"something else")


def test_a_refused_write_is_not_lost_in_the_pipeline(tmp_path):
    with Xrootd("oss.maxsize 1m") as server, open_backend("xrootd", server.new_mount(), tmp_path) as backend:
        with pytest.raises(NoSpace):
            put(backend, "/file", bytes(3 << 20))
        assert names_in(backend) == list(backend.uploads()) == []


def test_a_denial_names_no_path_of_the_server(backend, root):
    put(backend, "/file", b"data")
    (root / "file").chmod(0)
    with pytest.raises(PermissionDenied) as raised:
        get(backend, "/file")
    assert root.name not in str(raised.value)


@given(st.integers(1, 500), st.integers(3000, 3040))
def test_only_the_servers_word_makes_a_file_missing(code, number):
    for status in (SimpleNamespace(code=which, errno=number, message="") for which in (code, 400)):
        assert isinstance(storage_error(status), NotFound) == ((status.code, number) == (400, 3011))


def test_the_claim_of_a_dead_worker_runs_out(backend, options, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_release", lambda *_: None)
    put(backend, "/file", b"old")
    with (
        open_backend("xrootd", options, tmp_path, timeout=0.05) as other,
        pytest.raises(Unavailable, match="under way"),
    ):
        other._claims.holding("/file").__enter__()
    later = SimpleNamespace(time=lambda: time.time() + 121, monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(claims, "time", later)
    put(backend, "/file", b"new", overwrite=True)
    assert get(backend, "/file") == b"new"


@pytest.mark.parametrize(
    ("direct", "reads", "writes"), [("none", False, False), ("read", True, False), ("write", True, True)]
)
def test_turls_are_offered_only_as_asked(options, tmp_path, direct, reads, writes):
    with open_backend("xrootd", options | {"direct": direct}, tmp_path) as backend:
        assert ["root" in backend.direct_protocols(write=write) for write in (False, True)] == [reads, writes]


def test_a_turl_can_name_the_public_address(options, tmp_path):
    public = {"direct": "read", "direct_url": "roots://me@se.example.org//store/"}
    with open_backend("xrootd", options | public, tmp_path) as backend:
        put(backend, "/a b", b"data")
        assert backend.get_url("/a b", "roots", 60) == "roots://se.example.org//store/a b"


def test_gfal_uses_the_turls(options, tmp_path):
    (tmp_path / "sent").write_bytes(b"data")
    clients, upload = Clients(tmp_path, tmp_path / "no-proxy", tmp_path), new_upload("/file")
    with open_backend("xrootd", options | {"direct": "write"}, tmp_path) as backend:
        clients.gfal("copy", f"file://{tmp_path}/sent", backend.put_url(upload, "root", 60))
        backend.commit(upload, overwrite=False, checksums={})
        assert clients.gfal("cat", backend.get_url("/file", "root", 60)).stdout == "data"


@pytest.mark.parametrize(
    ("url", "address", "root"),
    [("root://h", "h", ""), ("xroots://u@h:1//", "h:1", ""), ("root://[::1]:1094//a//b c/", "[::1]:1094", "/a/b c")],
)
def test_urls(url, address, root):
    assert (Location(url).address, Location(url).root) == (address, root)


@pytest.mark.parametrize(
    "url",
    ["root://h/a", "http://h//a", "root://u:hunter2@h//a", "root://h//a?authz=hunter2", "root://h:0//", "root://h//.."],
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(ValidationError) as raised:
        XrootdOptions(url=url)
    assert "hunter2" not in str(raised.value)
