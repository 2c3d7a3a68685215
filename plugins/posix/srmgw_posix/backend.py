"""The contract's verbs on a POSIX directory."""

import errno
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from srmgw.contract import (
    CHUNK_SIZE,
    AlreadyExists,
    Backend,
    Bulk,
    Capacity,
    Context,
    DirectTransfer,
    Entry,
    InvalidName,
    Linking,
    NativeCopy,
    NotADirectory,
    NotEmpty,
    NotSupported,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Unavailable,
    Upload,
    UploadListing,
    Usage,
)
from srmgw_posix import syscalls
from srmgw_posix.errors import storage_error, translated
from srmgw_posix.options import PosixOptions
from srmgw_posix.root import Root
from srmgw_posix.syscalls import Place, closing, sync_directory
from srmgw_posix.tree import HIDDEN, Tree, is_visible, reading, regular, split
from srmgw_posix.turls import Turls
from srmgw_posix.uploads import Uploads, fill, make_directory

T = TypeVar("T")


class PosixBackend(Backend[PosixOptions], Bulk, DirectTransfer, Linking, NativeCopy, UploadListing, Usage):
    """A directory on a local or network file system."""

    Options = PosixOptions
    atomic_move = True

    def __init__(self, options: PosixOptions, context: Context) -> None:
        super().__init__(options, context)
        self._tree = Tree(Root(options.root, options.mount_point), follow_symlinks=options.follow_symlinks)
        self._uploads = Uploads(self._tree, options)
        self._turls = Turls(options.turls)

    def stat(self, path: str) -> Entry:
        names = split(path)
        # The commonest call, so it does without context managers, which would double its cost.
        try:
            place = self._tree.open_name(names)
            try:
                return self._describe(place, names)
            finally:
                os.close(place.directory)
        except OSError as error:
            raise storage_error(error) from error

    def list(self, path: str) -> Iterator[Entry]:
        names = split(path)
        with translated(), self._tree.target(names) as place:
            if not self._describe(place, names).is_dir:
                raise NotADirectory("it is a file")
            with closing(place.open(os.O_RDONLY | os.O_DIRECTORY)) as directory, os.scandir(directory) as children:
                for child in children:
                    if entry := self._listed(Place(directory, child.name), names):
                        yield entry

    def mkdir(self, path: str) -> None:
        with translated(), self._tree.name(split(path)) as place:
            make_directory(place, self.options.directory_mode)

    def delete(self, path: str) -> None:
        names = split(path)
        with translated(), self._tree.name(names) as place:
            self._remove(place, names)
            sync_directory(place.directory)

    def move(self, source: str, target: str) -> None:
        old_names, new_names = split(source), split(target)
        if not old_names:
            raise PermissionDenied("the root cannot be moved")
        with translated(), self._tree.name(old_names) as old, self._tree.name(new_names) as new:
            self._tree.status(old, old_names)
            if not new_names:
                raise AlreadyExists("that is the root")
            if target.startswith(source + "/"):
                raise InvalidName("a directory cannot be moved into itself")
            syscalls.rename_exclusive(old, new)
            sync_directory(new.directory)
            if old_names[:-1] != new_names[:-1]:
                sync_directory(old.directory)

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        with translated(), self._tree.target(split(path)) as place, reading(place) as file:
            yield from _chunks(file, offset, length)

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        with self._uploads.creating(upload) as file:
            fill(file, chunks)

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        with translated():
            self._uploads.commit(upload, overwrite=overwrite)

    def abort(self, upload: Upload) -> None:
        with translated():
            self._uploads.abort(upload)

    def uploads(self) -> Iterator[OpenUpload]:
        with translated():
            yield from self._uploads.list()

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        return self._by_directory(paths, self._describe, sync=False)

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        return self._by_directory(paths, self._remove, sync=True)

    def usage(self) -> Capacity:
        with translated(), self._tree.directory([]) as root:
            space = os.fstatvfs(root)
        return Capacity(total=space.f_blocks * space.f_frsize, free=space.f_bavail * space.f_frsize)

    def copy(self, source: str, upload: Upload) -> None:
        with translated(), self._tree.target(split(source)) as place, reading(place) as original:
            before = os.fstat(original)
            with self._uploads.creating(upload) as file:
                syscalls.copy_file(original, file)
                _check_unchanged(original, before)

    def link(self, source: str, target: str) -> None:
        # The two names never affect each other, since an upload replaces a file and never changes it.
        with translated(), self._tree.target(split(source)) as old, self._tree.name(split(target)) as new:
            regular(old.status())
            try:
                old.link(new)
            except OSError as error:
                if error.errno not in syscalls.NO_HARD_LINKS:
                    raise
                raise NotSupported("the file system allows no second name for this file") from error
            sync_directory(new.directory)

    def direct_protocols(self, *, write: bool) -> Sequence[str]:
        return self._turls.protocols(write=write)

    def get_url(self, path: str, protocol: str, lifetime: int) -> str:
        with translated():
            names = self._tree.resolve(split(path))
            with self._tree.name(names) as place:
                regular(place.status())
        return self._turls.url("/" + "/".join(names), protocol, write=False)

    def put_url(self, upload: Upload, protocol: str, lifetime: int) -> str:
        url = self._turls.url(f"/{HIDDEN}/{upload.id}", protocol, write=True)
        with translated():
            self._uploads.prepare(upload)
        return url

    def read_upload(self, upload: Upload) -> Iterator[bytes]:
        with translated(), self._uploads.written(upload) as (_, file):
            yield from _chunks(file, 0, None)

    def _describe(self, place: Place, names: Sequence[str]) -> Entry:
        status = self._tree.status(place, names)
        name = names[-1] if names else ""
        if stat.S_ISDIR(status.st_mode):
            return Entry(name, is_dir=True, mtime_ns=status.st_mtime_ns)
        return Entry(name, size=status.st_size, mtime_ns=status.st_mtime_ns, tag=str(status.st_ino))

    def _listed(self, place: Place, parents: Sequence[str]) -> Entry | None:
        """None for what is hidden, not served, or gone since the directory was read."""
        if is_visible(place.name):
            try:
                return self._describe(place, [*parents, place.name])
            except PermissionDenied:
                pass
            except OSError as error:
                # A link that leads nowhere spoils no listing; a directory that cannot be searched does.
                with suppress(FileNotFoundError):
                    if not isinstance(error, FileNotFoundError) and not stat.S_ISLNK(place.status().st_mode):
                        raise
        return None

    def _remove(self, place: Place, names: Sequence[str]) -> None:
        if not names:
            raise PermissionDenied("the root cannot be removed")
        if not self._describe(place, names).is_dir or stat.S_ISLNK(place.status().st_mode):
            os.unlink(place.name, dir_fd=place.directory)
            return
        try:
            os.rmdir(place.name, dir_fd=place.directory)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
            raise NotEmpty("the directory has entries, counting links and special files that are not listed") from error

    def _by_directory(
        self, paths: Sequence[str], action: Callable[[Place, Sequence[str]], T], *, sync: bool
    ) -> Sequence[T | StorageError]:
        """Act on each path, with one walk and one fsync for all that share a directory."""
        results: dict[int, T | StorageError] = {}
        groups: dict[tuple[str, ...], dict[int, Sequence[str]]] = defaultdict(dict)
        for index, path in enumerate(paths):
            try:
                names = split(path)
                groups[tuple(names[:-1])][index] = names
            except InvalidName as error:
                results[index] = error
        for parents, members in groups.items():
            try:
                with translated(), self._tree.directory(parents) as directory:
                    for index, member in members.items():
                        results[index] = _outcome(action, Place(directory, member[-1] if member else "."), member)
                    if sync:
                        sync_directory(directory)
            except StorageError as error:
                results.update(dict.fromkeys(members, error))
        return [results[index] for index in range(len(paths))]


def _outcome(action: Callable[[Place, Sequence[str]], T], place: Place, names: Sequence[str]) -> T | StorageError:
    try:
        return action(place, names)
    except OSError as error:
        return storage_error(error)
    except StorageError as error:
        return error


def _chunks(file: int, offset: int, length: int | None) -> Iterator[bytes]:
    before = os.fstat(file)
    end = before.st_size if length is None else min(before.st_size, offset + length)
    while offset < end:
        chunk = os.pread(file, min(CHUNK_SIZE, end - offset), offset)
        if not chunk:
            raise Unavailable("the file shrank while it was being read")
        offset += len(chunk)
        if offset == end:
            # Before the last chunk, so that no client gets a full-length mix of two versions.
            _check_unchanged(file, before)
        yield chunk


def _check_unchanged(file: int, before: os.stat_result) -> None:
    now = os.fstat(file)
    if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        raise Unavailable("the file changed while it was being read")
