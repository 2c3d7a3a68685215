"""System calls that `os` lacks, and what to do on file systems that lack them too."""

import ctypes
import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from srmgw.contract import CHUNK_SIZE

WRITE_BACK_BYTES = 8 << 20
NO_HARD_LINKS = frozenset({errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS})

_RENAME_NOREPLACE = 1
_SYNC_FILE_RANGE_WRITE = 2
_UNSUPPORTED = frozenset({errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP})

_libc = ctypes.CDLL(None, use_errno=True)
_renameat2 = getattr(_libc, "renameat2", None)
_sync_file_range = getattr(_libc, "sync_file_range", None)


class Place(NamedTuple):
    """One name in an open directory. Nothing done to a place follows a symbolic link."""

    directory: int
    name: str

    def status(self) -> os.stat_result:
        return os.stat(self.name, dir_fd=self.directory, follow_symlinks=False)

    def holds(self, file: os.stat_result) -> bool:
        try:
            return os.path.samestat(self.status(), file)
        except FileNotFoundError:
            return False

    def open(self, flags: int, mode: int = 0o666) -> int:
        return os.open(self.name, flags | os.O_NOFOLLOW, mode, dir_fd=self.directory)

    def create(self) -> int:
        return self.open(os.O_WRONLY | os.O_CREAT | os.O_EXCL)

    def discard(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.name, dir_fd=self.directory)

    def link(self, target: "Place") -> None:
        os.link(self.name, target.name, src_dir_fd=self.directory, dst_dir_fd=target.directory, follow_symlinks=False)

    def replace(self, target: "Place") -> None:
        os.rename(self.name, target.name, src_dir_fd=self.directory, dst_dir_fd=target.directory)


@contextmanager
def closing(descriptor: int) -> Iterator[int]:
    try:
        yield descriptor
    finally:
        # What matters has been fsynced, and an error here would hide the one being raised.
        with suppress(OSError):
            os.close(descriptor)


def sync_directory(directory: int) -> None:
    try:
        with closing(os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=directory)) as readable:
            os.fsync(readable)
    except OSError as error:
        # Some file systems have no such call, and a drop box cannot be opened for it.
        if error.errno not in _UNSUPPORTED and error.errno != errno.EACCES:
            raise


def start_write_back(file: int, offset: int, length: int) -> None:
    """A hint, so failure is ignored: the fsync that follows reports any lost write."""
    if _sync_file_range is not None:
        _sync_file_range(file, ctypes.c_int64(offset), ctypes.c_int64(length), _SYNC_FILE_RANGE_WRITE)


def drop_cached(file: int, end: int) -> None:
    """A hint too. Pages that are not yet on disk stay."""
    with suppress(OSError):
        os.posix_fadvise(file, 0, end, os.POSIX_FADV_DONTNEED)


def write_all(file: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file, rest) :]


def copy_file(source: int, target: int) -> None:
    """Copy by reflink or on the file server where that works, and through memory where it does not."""
    done = 0
    try:
        while copied := os.copy_file_range(source, target, 8 * WRITE_BACK_BYTES, offset_src=done):
            start_write_back(target, done, copied)
            done += copied
    except OSError as error:
        if error.errno not in _UNSUPPORTED | {errno.EXDEV, errno.EPERM}:
            raise
    # Also after a clean end, which some file systems report too early.
    while chunk := os.pread(source, CHUNK_SIZE, done):
        write_all(target, chunk)
        done += len(chunk)


def rename_exclusive(source: Place, target: Place) -> None:
    """Rename, or raise FileExistsError, whoever else is creating the target."""
    if _renameat2 is not None:
        old, new = os.fsencode(source.name), os.fsencode(target.name)
        if _renameat2(source.directory, old, target.directory, new, _RENAME_NOREPLACE) == 0:
            return
        number = ctypes.get_errno()
        if number not in _UNSUPPORTED:
            raise OSError(number, os.strerror(number))
    status = source.status()
    if stat.S_ISDIR(status.st_mode):
        _rename_onto_new_directory(source, target)
        return
    try:
        source.link(target)
    except OSError as error:
        if error.errno not in NO_HARD_LINKS:
            raise
        _rename_onto_new_file(source, target)
    else:
        _drop_old_name(source, target)


def _drop_old_name(source: Place, target: Place) -> None:
    linked = target.status()
    try:
        # A file that has taken the old name meanwhile is somebody else's.
        if source.holds(linked):
            source.discard()
    except OSError:
        if source.holds(linked):
            target.discard()
        raise


def _rename_onto_new_directory(source: Place, target: Place) -> None:
    os.mkdir(target.name, 0o700, dir_fd=target.directory)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno == errno.ENOTEMPTY:
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST)) from error
        with suppress(OSError):
            os.rmdir(target.name, dir_fd=target.directory)
        raise


def _rename_onto_new_file(source: Place, target: Place) -> None:
    with closing(target.create()) as file:
        claim = os.fstat(file)
    try:
        source.replace(target)
    except OSError:
        if target.holds(claim):
            target.discard()
        raise
