"""Uploads: `.srmgw/ID.part` while bytes arrive, `.srmgw/ID` once they are durable, and then their own name."""

import errno
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from srmgw.contract import (
    AlreadyExists,
    InvalidName,
    NotFound,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Upload,
)
from srmgw_posix import syscalls
from srmgw_posix.errors import translated
from srmgw_posix.flusher import flushing
from srmgw_posix.options import PosixOptions
from srmgw_posix.syscalls import Place, closing, sync_directory
from srmgw_posix.tree import HIDDEN, Tree, enter, reading, split

_ID = re.compile("[0-9a-f]{32}")
_PARTIAL = ".part"
_CACHED_BYTES = 64 << 20


def make_directory(place: Place, mode: int | None) -> None:
    os.mkdir(place.name, 0o777 if mode is None else mode, dir_fd=place.directory)
    if mode is not None:
        with closing(place.open(os.O_RDONLY | os.O_DIRECTORY)) as made:
            os.fchmod(made, mode | os.fstat(made).st_mode & stat.S_ISGID)
            sync_directory(made)
    sync_directory(place.directory)


def fill(file: int, chunks: Iterable[bytes]) -> None:
    """Write, with the disk working all along so that the last fsync is short. Errors of `chunks` pass unchanged."""
    started = written = 0
    with flushing(file) as flush:
        for chunk in chunks:
            with translated():
                syscalls.write_all(file, chunk)
            written += len(chunk)
            if written - started >= syscalls.WRITE_BACK_BYTES:
                # Not the last, partly filled page: the next write would wait for it.
                end = written - written % syscalls.WRITE_BACK_BYTES
                syscalls.start_write_back(file, started, end - started)
                started = end
                flush(end)
                # A large upload then goes round in the same memory, and pushes no other file out of the cache.
                if end > _CACHED_BYTES:
                    syscalls.drop_cached(file, end - _CACHED_BYTES)


class Uploads:
    def __init__(self, tree: Tree, options: PosixOptions) -> None:
        self._tree = tree
        self._options = options

    @contextmanager
    def creating(self, upload: Upload) -> Iterator[int]:
        """A new file, which becomes the upload if the block ends well. The block's errors pass unchanged."""
        with ExitStack() as stack:
            with translated():
                self.prepare(upload)
                whole = Place(stack.enter_context(self._hidden()), upload.id)
                _clear(whole)
                partial = Place(whole.directory, whole.name + _PARTIAL)
                file = stack.enter_context(closing(partial.create()))
                identity = os.fstat(file)
            try:
                with translated():
                    self._set_mode(file)
                yield file
                with translated():
                    os.fsync(file)
                    if not partial.holds(identity):
                        raise NotFound("the upload was aborted or started again")
                    partial.replace(whole)
                    sync_directory(whole.directory)
            except BaseException:
                with suppress(OSError):
                    if partial.holds(identity):
                        partial.discard()
                raise

    def prepare(self, upload: Upload) -> None:
        """Make sure that the upload has a place to go."""
        _check(upload)
        split(upload.path)
        with self._tree.directory([]) as root:
            hidden = Place(root, HIDDEN)
            try:
                hidden.status()
            except FileNotFoundError:
                self._make_hidden(hidden)

    @contextmanager
    def written(self, upload: Upload) -> Iterator[tuple[Place, int]]:
        """A complete upload's place, and its file, open for reading."""
        _check(upload)
        with ExitStack() as stack:
            try:
                place = Place(stack.enter_context(self._hidden()), upload.id)
                file = stack.enter_context(reading(place))
            except FileNotFoundError:
                raise NotFound("no complete upload has arrived") from None
            yield place, file

    def commit(self, upload: Upload, *, overwrite: bool) -> None:
        names = split(upload.path)
        with self.written(upload) as (source, file), self._tree.name(names) as target:
            # A commit by hard link that was cut short has given the name already.
            if not target.holds(os.fstat(file)):
                with suppress(FileNotFoundError):
                    if stat.S_ISDIR(self._tree.status(target, names).st_mode):
                        raise AlreadyExists("a directory has that name")
                self._publish(source, file, target, overwrite=overwrite)
            sync_directory(target.directory)
            source.discard()
            sync_directory(source.directory)

    def abort(self, upload: Upload) -> None:
        _check(upload)
        with suppress(OSError, StorageError), self._tree.name(split(upload.path)) as target:
            _beside(target, upload.id).discard()
        with suppress(FileNotFoundError), self._hidden() as hidden:
            _clear(Place(hidden, upload.id))
            sync_directory(hidden)

    def list(self) -> Iterator[OpenUpload]:
        with suppress(FileNotFoundError), self._hidden() as hidden:
            with closing(Place(hidden, ".").open(os.O_RDONLY)) as readable:
                names = os.listdir(readable)
            for name in names:
                upload_id = name.removesuffix(_PARTIAL)
                if _ID.fullmatch(upload_id):
                    with suppress(FileNotFoundError):
                        # Not the mtime, which a client of the site's own servers can set.
                        yield OpenUpload(Upload(upload_id, "/"), Place(hidden, name).status().st_ctime)

    @contextmanager
    def _hidden(self) -> Iterator[int]:
        with self._tree.directory([]) as root, closing(enter(Place(root, HIDDEN))) as hidden:
            yield hidden

    def _make_hidden(self, hidden: Place) -> None:
        shared = any(template.write for template in self._options.turls)
        try:
            with suppress(FileExistsError):
                make_directory(hidden, self._options.directory_mode if shared else 0o700)
        except PermissionError as error:
            raise PermissionDenied(f"the gateway may not make {HIDDEN}, for uploads, in the root directory") from error

    def _publish(self, source: Place, file: int, target: Place, *, overwrite: bool) -> None:
        rename = Place.replace if overwrite else syscalls.rename_exclusive
        self._settle(file, target)
        try:
            rename(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
        else:
            return
        # Another file system or quota project: the last step has to start from within it.
        nearby = _beside(target, source.name)
        nearby.discard()
        try:
            with closing(nearby.create()) as copy:
                self._set_mode(copy)
                syscalls.copy_file(file, copy)
                os.fsync(copy)
            rename(nearby, target)
        finally:
            nearby.discard()

    def _settle(self, file: int, target: Place) -> None:
        """Make the file as if created at `target`, and durable even if another server wrote it."""
        parent = os.fstat(target.directory)
        with suppress(PermissionError):
            self._set_mode(file)
            if parent.st_mode & stat.S_ISGID:
                os.fchown(file, -1, parent.st_gid)
        os.fsync(file)

    def _set_mode(self, file: int) -> None:
        mode = self._options.file_mode
        if mode is not None and stat.S_IMODE(os.fstat(file).st_mode) != mode:
            os.fchmod(file, mode)


def _check(upload: Upload) -> None:
    if not _ID.fullmatch(upload.id):
        raise InvalidName("an upload's id is 32 hex digits")


def _clear(place: Place) -> None:
    # Unlinked and never truncated, since the file may have a second name by now.
    Place(place.directory, place.name + _PARTIAL).discard()
    place.discard()


def _beside(target: Place, upload_id: str) -> Place:
    return Place(target.directory, f"{HIDDEN}-{upload_id}")
