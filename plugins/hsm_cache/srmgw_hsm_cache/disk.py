"""The bytes in the cache. Each copy has a name of its own that is never used again."""

import errno
import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from srmgw.contract import CHUNK_SIZE, Digester, NoSpace, Unavailable


@contextmanager
def translated() -> Iterator[None]:
    """Worded from the errno alone, since the error's own text may name a path on this host."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno or errno.EIO).lower()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise NoSpace(f"the disk under the cache is full: {cause}") from error
        raise Unavailable(f"the disk cache is unavailable: {cause}") from error


@contextmanager
def locked_directory(path: Path, operation: int) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, operation)
        yield
    finally:
        os.close(descriptor)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def adler32_of(path: Path) -> tuple[int, str]:
    """The file's size and checksum."""
    digester = Digester()
    with translated(), path.open("rb", buffering=0) as file:
        for chunk in iter(partial(file.read, CHUNK_SIZE), b""):
            digester.update(chunk)
    return digester.size, digester.checksums()["adler32"]


def new_name() -> str:
    return uuid.uuid4().hex


class Disk:
    """Raises OSError."""

    def __init__(self, root: Path) -> None:
        self._copies = root / "cache"
        self._work = root / "work"

    def path(self, copy: str) -> Path:
        return self._copies / copy[:2] / copy

    def has_lost(self, copy: str) -> bool:
        try:
            self.path(copy).stat()
        except FileNotFoundError:
            return True
        return False

    def prepare(self, copy: str) -> Path:
        path = self.path(copy)
        if not path.parent.is_dir():
            for directory in (self._copies, path.parent):
                directory.mkdir(exist_ok=True)
                flush(directory.parent)
        return path

    def adopt(self, source: Path, copy: str) -> None:
        flush(source)
        flush(source.rename(self.prepare(copy)).parent)

    def remove(self, copy: str) -> None:
        self.path(copy).unlink(missing_ok=True)

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        """A directory that is locked while it is in use, so that one left by a crash can be told."""
        path = self._work / new_name()
        self._work.mkdir(exist_ok=True)
        with ExitStack() as held:
            with locked_directory(self._work, fcntl.LOCK_SH):
                path.mkdir()
                held.enter_context(locked_directory(path, fcntl.LOCK_EX))
            held.callback(shutil.rmtree, path, ignore_errors=True)
            yield path

    def clear_workspaces(self) -> set[str]:
        """Remove those that nobody holds, and name the others."""
        held = set()
        with suppress(FileNotFoundError), locked_directory(self._work, fcntl.LOCK_EX):
            for path in self._work.iterdir():
                try:
                    with suppress(FileNotFoundError), locked_directory(path, fcntl.LOCK_EX | fcntl.LOCK_NB):
                        shutil.rmtree(path, ignore_errors=True)
                except BlockingIOError:
                    held.add(path.name)
        return held
