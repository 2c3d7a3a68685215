import os
import shutil

import pytest
from srmgw_sftp import uploads
from srmgw_sftp.packets import Failure
from srmgw_sftp.session import Session

from srmgw.contract import (
    CHUNK_SIZE,
    Capacity,
    InvalidName,
    NoSpace,
    NotEmpty,
    NotSupported,
    PermissionDenied,
    Unavailable,
    Upload,
)
from srmgw.testing import get, names_in, new_upload, open_backend, put, sample
from tests.support.daemons import hand_over
from tests.support.sshd import Sshd


@pytest.fixture
def outside(server):
    directory = server.new_directory()
    (directory / "secret").write_bytes(b"secret")
    return hand_over(directory)


def test_no_verb_follows_a_link(backend, root, outside):
    (root / "dir").symlink_to(outside)
    (root / "file").symlink_to(outside / "secret")
    os.mkfifo(root / "pipe")
    put(backend, "/mine", b"mine")
    verbs = [
        backend.stat,
        backend.mkdir,
        backend.delete,
        lambda path: names_in(backend, path),
        lambda path: get(backend, path),
        lambda path: put(backend, path, b"x"),
        lambda path: put(backend, path, b"x", overwrite=True),
        lambda path: backend.move(path, "/taken"),
        lambda path: backend.move("/mine", path),
        lambda path: backend.link(path, "/taken"),
        lambda path: backend.link("/mine", path),
        lambda path: backend.copy(path, new_upload("/taken")),
    ]
    for path in ("/dir", "/dir/secret", "/dir/new", "/file", "/pipe"):
        for verb in verbs:
            with pytest.raises(PermissionDenied, match="not served"):
                verb(path)
    assert names_in(backend) == ["mine"]
    assert {path.name: path.read_bytes() for path in outside.iterdir()} == {"secret": b"secret"}


def test_uploads_do_not_follow_a_link(backend, root, outside):
    (root / ".srmgw").symlink_to(outside)
    with pytest.raises(PermissionDenied):
        backend.write(new_upload("/file"), [b"data"])
    assert os.listdir(outside) == ["secret"]


def test_the_root_may_be_a_link(options, root, outside, tmp_path):
    (root / "link").symlink_to(outside)
    with open_backend("sftp", options | {"root": f"{root}/link/"}, tmp_path) as backend:
        assert get(backend, "/secret") == b"secret"


@pytest.mark.parametrize("path", ["/..", "/a/../..", "a", "//", "/a\0b", "/.srmgw", "/.srmgw/a", "/" + "n" * 256])
def test_bad_paths_are_refused(backend, path):
    with pytest.raises(InvalidName):
        backend.stat(path)


def test_an_upload_id_is_no_path(backend):
    with pytest.raises(InvalidName):
        backend.abort(Upload("../file", "/file"))


def test_awkward_names_reach_the_disk_exactly(backend, root):
    names = ["x?y=1", "a*", "a\nb", "a\x01", "$(id)", "a\\b", " a "]
    for name in names:
        put(backend, f"/{name}", name.encode())
    assert names_in(backend) == sorted(names)
    assert all((root / name).read_bytes() == name.encode() for name in names)


def test_a_long_listing_survives_a_name_that_is_not_utf8(backend, root):
    names = [f"{number:04}" for number in range(450)]
    for name in (*names, os.fsdecode(b"bad\xff")):
        (root / name).touch()
    assert names_in(backend) == names
    hand_over(root)
    paths = [f"/{name}" for name in names]
    assert [entry.name for entry in backend.stat_many(paths)] == names
    assert backend.delete_many(paths) == [None] * len(names)
    assert len(os.listdir(root)) == 1


def test_a_directory_with_unlisted_entries_stays(backend, root):
    backend.mkdir("/d")
    (root / "d" / "link").symlink_to("nowhere")
    with pytest.raises(NotEmpty, match="not listed"):
        backend.delete("/d")


def test_a_denial_names_no_path_of_the_server(backend, root):
    put(backend, "/file", b"data")
    (root / "file").chmod(0)
    with pytest.raises(PermissionDenied) as raised:
        get(backend, "/file")
    assert root.name not in str(raised.value)


def test_quick_overwrites_of_one_size_all_differ(backend):
    versions = set()
    for number in range(4):
        put(backend, "/file", bytes([number]), overwrite=True)
        versions.add(backend.stat("/file").mtime_ns)
    assert len(versions) == 4


def test_usage_is_the_file_systems(backend, root):
    assert backend.usage().total == shutil.disk_usage(root).total


@pytest.mark.parametrize(("free", "expected"), [(0, NoSpace), (10**9, Unavailable)])
def test_a_failed_write_is_blamed_on_space_only_if_there_is_none(backend, monkeypatch, free, expected):
    def fail(*_):
        raise Failure

    monkeypatch.setattr("srmgw_sftp.streams.upload", fail)
    monkeypatch.setattr(uploads, "capacity", lambda _: Capacity(10**10, free))
    with pytest.raises(expected):
        put(backend, "/file", b"data")


def test_short_reads_are_filled_in(backend, monkeypatch):
    data = sample(2 * CHUNK_SIZE + 5)
    put(backend, "/file", data)
    # More than OpenSSH sends at once.
    monkeypatch.setattr(Session, "read_size", property(lambda _: 400_000, lambda *_: None), raising=False)
    assert get(backend, "/file", 7) == data[7:]


def test_connections_are_reused_and_bounded(server, options, tmp_path):
    logins = server.log().count("Accepted")
    with open_backend("sftp", options | {"max_connections": 2}, tmp_path) as backend:
        put(backend, "/file", bytes(2 * CHUNK_SIZE))
        readers = [backend.read("/file") for _ in range(2)]
        for reader in readers:
            next(reader)
        backend._pool._timeout = 0.05
        with pytest.raises(Unavailable, match="came free"):
            backend.stat("/file")
        readers[0].close()
        assert names_in(backend) == ["file"]
        readers[1].close()
    assert server.log().count("Accepted") == logins + 2


def test_a_restart_between_calls_goes_unnoticed(server, backend):
    put(backend, "/file", b"data")
    server.restart()
    assert get(backend, "/file") == b"data"


def test_a_refused_write_is_not_lost_in_the_pipeline(tmp_path):
    with Sshd(sftp_arguments="-P write") as server, open_backend("sftp", server.new_mount(), tmp_path) as backend:
        with pytest.raises(PermissionDenied):
            put(backend, "/file", b"data")
        assert names_in(backend) == []


def test_a_server_without_extensions_still_serves(tmp_path):
    plain = "-P posix-rename,statvfs,fstatvfs,hardlink,fsync,copy-data"
    data = sample(CHUNK_SIZE + 1)
    with Sshd(sftp_arguments=plain) as server, open_backend("sftp", server.new_mount(), tmp_path) as backend:
        put(backend, "/file", data, overwrite=True)
        for verb in (
            backend.usage,
            lambda: backend.link("/file", "/link"),
            lambda: backend.copy("/file", new_upload("/copy")),
            lambda: put(backend, "/file", b"new", overwrite=True),
        ):
            with pytest.raises(NotSupported):
                verb()
        assert get(backend, "/file") == data
