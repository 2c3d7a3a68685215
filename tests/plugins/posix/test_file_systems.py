"""File systems that are full, failing, missing or limited; modes; and durability."""

import errno
import os
import resource
import stat
import threading
from pathlib import Path

import pytest
from pydantic import ValidationError
from srmgw_posix import syscalls
from srmgw_posix.flusher import FLUSH_BYTES

from srmgw.contract import CHUNK_SIZE, AlreadyExists, InvalidName, NoSpace, NotSupported, Unavailable
from srmgw.testing import get, names_in, new_upload, put
from srmgw.testing.harness import commit, written


def failing(number):
    def call(*_, **__):
        raise OSError(number, os.strerror(number), "/path/on/this/host")

    return call


def files_in(root):
    return {str(path.relative_to(root)): path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
@pytest.mark.parametrize("call", ["write", "fsync", "rename"])
def test_a_full_disk_leaves_no_partial_file_and_harms_no_old_one(posix, root, monkeypatch, call, number):
    put(posix, "/file", b"old")
    with monkeypatch.context() as patch:
        patch.setattr(os, call, failing(number))
        with pytest.raises(NoSpace):
            posix.write(new_upload("/file"), [b"new"])
    assert files_in(root) == {"file": b"old"}


@pytest.mark.parametrize("size", [FLUSH_BYTES, 3 * FLUSH_BYTES])
def test_a_loss_that_only_an_early_sync_reports_fails_the_upload(posix, root, monkeypatch, size):
    reports = iter([failing(errno.ENOSPC)])
    posix.write(new_upload("/other"), [b"other"])
    before = files_in(root)
    monkeypatch.setattr(os, "fsync", lambda file: next(reports, id)(file))
    with pytest.raises(NoSpace):
        posix.write(new_upload("/file"), [bytes(CHUNK_SIZE)] * (size // CHUNK_SIZE))
    assert files_in(root) == before


def test_a_large_upload_goes_on_during_a_sync_and_its_file_stays_open_for_it(posix, monkeypatch):
    put(posix, "/other", b"")
    syncing, given_up, sizes = threading.Event(), threading.Event(), []

    def slow_sync(file):
        syncing.set()
        given_up.wait(30)
        threading.Event().wait(0.1)
        sizes.append(os.fstat(file).st_size)

    def chunks():
        yield from [bytes(CHUNK_SIZE)] * (FLUSH_BYTES // CHUNK_SIZE)
        assert syncing.wait(30)
        yield b"more"
        given_up.set()
        raise KeyError

    monkeypatch.setattr(os, "fsync", slow_sync)
    with pytest.raises(KeyError):
        posix.write(new_upload("/file"), chunks())
    assert sizes == [FLUSH_BYTES + 4]


def test_a_write_that_the_kernel_cuts_short_is_noticed(posix, root):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (CHUNK_SIZE - 1, limits[1]))
    try:
        with pytest.raises(NoSpace):
            put(posix, "/file", bytes(CHUNK_SIZE))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files_in(root) == {}


@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO, errno.EMFILE])
def test_a_failing_file_system_is_retryable_and_names_no_local_path(posix, root, monkeypatch, number):
    (root / "file").touch()
    with monkeypatch.context() as patch:
        patch.setattr(syscalls.Place, "status", failing(number))
        for call in (lambda: posix.stat("/file"), lambda: names_in(posix), lambda: get(posix, "/file")):
            with pytest.raises(Unavailable) as raised:
                call()
            assert "/path" not in str(raised.value)


def test_a_missing_root_is_an_outage_that_passes(posix, root):
    upload = written(posix, "/file", b"data")
    root.rename(root.with_name("away"))
    for call in (lambda: posix.stat("/file"), lambda: posix.abort(upload), lambda: commit(posix, upload, b"data")):
        with pytest.raises(Unavailable):
            call()
    root.with_name("away").rename(root)
    commit(posix, upload, b"data")
    assert get(posix, "/file") == b"data"


def test_an_empty_mount_point_is_not_an_empty_tree(open_posix, root, tmp_path, monkeypatch):
    with pytest.raises(Unavailable, match="not mounted"):
        open_posix(mount_point=root).stat("/file")
    fstab = tmp_path / "fstab"
    monkeypatch.setattr("srmgw_posix.root._FSTAB", fstab)
    fstab.write_text(f"# server:/ {root} nfs defaults\nserver:/ {root} nfs noauto 0 0\n")
    assert names_in(open_posix()) == []
    fstab.write_text(f"server:/export {root.resolve()} nfs defaults 0 0\n")
    with pytest.raises(Unavailable, match="not mounted"):
        names_in(open_posix())


def test_bytes_and_then_the_name_are_synced_before_commit_returns(posix, root, monkeypatch):
    posix.mkdir("/d")
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, (root / "d/f").exists())))
    put(posix, "/d/f", b"data")
    assert ((root / "d/f").stat().st_ino, False) in synced
    assert ((root / "d").stat().st_ino, True) in synced


def test_a_commit_into_another_file_system_is_still_one_step(posix, root, monkeypatch):
    rename = syscalls.Place.replace

    def within_one_directory(source, target):
        if not os.path.sameopenfile(source.directory, target.directory):
            failing(errno.EXDEV)()
        assert get(posix, "/file") == b"old"
        assert names_in(posix) == ["file"]
        rename(source, target)

    put(posix, "/file", b"old")
    monkeypatch.setattr(syscalls.Place, "replace", within_one_directory)
    put(posix, "/file", b"new", overwrite=True)
    assert files_in(root) == {"file": b"new"}


def test_without_hard_links_or_renameat2_nothing_is_replaced(posix, root, monkeypatch):
    monkeypatch.setattr(syscalls, "_renameat2", None)
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    put(posix, "/a", b"a")
    put(posix, "/b", b"b")
    for call in (lambda: put(posix, "/a", b"new"), lambda: posix.move("/b", "/a")):
        with pytest.raises(AlreadyExists):
            call()
    with pytest.raises(NotSupported):
        posix.link("/a", "/c")
    assert files_in(root) == {"a": b"a", "b": b"b"}


def test_a_commit_by_hard_link_that_was_cut_short_can_be_repeated(posix, root):
    upload = written(posix, "/file", b"data")
    os.link(root / ".srmgw" / upload.id, root / "file")
    commit(posix, upload, b"data")
    assert files_in(root) == {"file": b"data"}


@pytest.mark.parametrize("size", [CHUNK_SIZE, 3 * CHUNK_SIZE])
def test_a_file_changed_in_place_is_not_read_to_its_end(posix, root, size):
    (root / "file").write_bytes(bytes(2 * CHUNK_SIZE))
    reading = posix.read("/file")
    next(reading)
    os.truncate(root / "file", size)
    with pytest.raises(Unavailable):
        next(reading)


def test_a_name_too_long_is_refused(posix):
    with pytest.raises(InvalidName):
        put(posix, "/" + "n" * 256, b"")


def test_no_descriptor_leaks(posix, root):
    def exercise():
        put(posix, "/file", bytes(2 * CHUNK_SIZE), overwrite=True)
        for iterator in (posix.read("/file"), posix.list("/")):
            next(iterator)
            iterator.close()
        assert len(posix.stat_many(["/file/below/x", "/missing/x"])) == 2

    def open_here():
        return [link for link in Path("/proc/self/fd").iterdir() if link.resolve().is_relative_to(root.resolve())]

    exercise()
    assert open_here() == []


def test_modes_are_set_whatever_the_umask(open_posix, root):
    posix = open_posix(file_mode="0666", directory_mode="2777")
    posix.mkdir("/d")
    put(posix, "/d/file", b"")
    modes = [stat.S_IMODE((root / name).stat().st_mode) for name in ("d", "d/file", ".srmgw")]
    assert modes == [0o2777, 0o666, 0o700]


@pytest.mark.parametrize("key", ["file_mode", "directory_mode"])
@pytest.mark.parametrize("mode", [644, 640, 660, 600, 755, 750, 770, 700, 775, "4755", "rw"])
def test_a_mode_that_is_not_meant_is_refused(open_posix, key, mode):
    with pytest.raises(ValidationError):
        open_posix(**{key: mode})
