"""A backend whose files live in a disk cache, on tape, or in both."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from io import FileIO
from typing import Annotated, TypeVar

from pydantic import Field

from srmgw.contract import (
    CHUNK_SIZE,
    Backend,
    Bulk,
    CachedFile,
    CacheState,
    Context,
    Digester,
    Entry,
    Locality,
    LocalPath,
    Lost,
    Maintenance,
    NotFound,
    NotOnline,
    OpenUpload,
    Options,
    PermissionDenied,
    Placement,
    Reporting,
    Size,
    Staging,
    StorageError,
    Unavailable,
    Upload,
    UploadListing,
)
from srmgw_hsm_cache.catalogue import Catalogue, File
from srmgw_hsm_cache.disk import Disk, flush, new_name, translated
from srmgw_hsm_cache.tape import SystemDown, TapeSystem
from srmgw_hsm_cache.transfers import Results, Transfers

# How far the count of used bytes may lag behind an upload of unknown size.
_COUNT_STEP = 4 * CHUNK_SIZE


class CacheOptions(Options):
    root: LocalPath
    """The directory of the catalogue and the disk cache."""
    cache_size: Annotated[Size, Field(gt=0)]
    """How much the cache may hold."""


OptionsT = TypeVar("OptionsT", bound=CacheOptions)
T = TypeVar("T")


class CacheBackend(Backend[OptionsT], Staging, Bulk, UploadListing, Maintenance, Reporting):
    atomic_move = True

    def __init__(self, options: OptionsT, context: Context, tape: TapeSystem) -> None:
        super().__init__(options, context)
        self.tape = tape
        self._catalogue = Catalogue(options.root)
        self._database = self._catalogue.database
        self._disk = Disk(options.root)
        self._transfers = Transfers(self._catalogue, self._disk, tape)

    def stat(self, path: str) -> Entry:
        return self._checked(self._catalogue.find(path)).entry

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        return _for_each(self.stat, paths)

    def list(self, path: str) -> Iterator[Entry]:
        return (child.entry for child in self._catalogue.children(path))

    def mkdir(self, path: str) -> None:
        self._catalogue.mkdir(path)

    def delete(self, path: str) -> None:
        self._catalogue.delete(path)
        self._tidy()

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        results = _for_each(self._catalogue.delete, paths)
        self._tidy()
        return results

    def move(self, source: str, target: str) -> None:
        self._catalogue.move(source, target)

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        file, opened = self._open(path)
        with opened, translated():
            self._catalogue.touch(file)
            end = file.size if length is None else min(file.size, offset + length)
            while offset < end:
                if not (chunk := os.pread(opened.fileno(), min(CHUNK_SIZE, end - offset), offset)):
                    raise StorageError("the cached copy is shorter than the file")
                offset += len(chunk)
                yield chunk

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        copy, digester, counted = new_name(), Digester(), upload.size or 0
        with self._database.writing() as connection:
            connection.execute("DELETE FROM incoming WHERE upload = ?", (upload.id,))
            row = (copy, upload.id, upload.path, counted, time.time())
            connection.execute("INSERT INTO incoming VALUES (?, ?, ?, ?, NULL, ?)", row)
        self._tidy()
        with translated():
            path = self._disk.prepare(copy)
            file = path.open("xb", buffering=0)
        try:
            with file:
                for chunk in chunks:
                    digester.update(chunk)
                    with translated():
                        _write_all(file, chunk)
                    if digester.size >= counted + _COUNT_STEP:
                        counted = digester.size
                        self._note_written(copy, counted, None)
                with translated():
                    os.fsync(file.fileno())
                    flush(path.parent)
            self._note_written(copy, digester.size, digester.checksums()["adler32"])
        except BaseException:
            # An abort that came before the file was made could not remove it.
            with suppress(OSError):
                self._disk.remove(copy)
            raise

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        self._catalogue.commit(upload.id, upload.path, overwrite=overwrite)
        self._tidy()

    def abort(self, upload: Upload) -> None:
        self._database.execute("DELETE FROM incoming WHERE upload = ?", upload.id)
        self._tidy()

    def uploads(self) -> Iterator[OpenUpload]:
        rows = self._database.rows("SELECT upload, path, touched_at FROM incoming WHERE upload IS NOT NULL")
        return (OpenUpload(Upload(id, path), touched_at) for id, path, touched_at in rows)

    def locate(self, paths: Sequence[str]) -> Sequence[Placement | StorageError]:
        found = _for_each(self._catalogue.file, paths)
        moved = self.tape.relocate(
            [one for one in found if isinstance(one, File) and one.locality is Locality.NEARLINE]
        )
        if moved:
            with self._database.writing(durable=False) as connection:
                rows = [(copy.volume, copy.position, time.time(), id) for id, copy in moved.items()]
                connection.executemany("UPDATE files SET volume = ?, position = ?, located_at = ? WHERE id = ?", rows)

        def placement(file: File) -> Placement:
            copy = moved.get(file.id) or file
            return Placement(file.locality, file.size, copy.volume, copy.position)

        return [placement(one) if isinstance(one, File) else one for one in found]

    def recall(self, paths: Sequence[str]) -> Results:
        return self._transfers.recall(paths)

    def archive(self, paths: Sequence[str]) -> Results:
        return self._transfers.archive(paths)

    def cancel(self, paths: Sequence[str]) -> None:
        self._transfers.cancel(paths)

    def evict(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        def evict_one(path: str) -> None:
            file = self._catalogue.file(path)
            if not file.archived:
                raise PermissionDenied("the file is not on tape yet")
            self._catalogue.drop_copy(file)

        results = _for_each(evict_one, paths)
        self._tidy()
        return results

    def cache(self) -> CacheState:
        ((used, size, configured),) = self._database.rows("SELECT used, size, configured FROM cache")
        # A new size in the settings ends an earlier resize.
        resized = configured == self.options.cache_size
        return CacheState(size if resized else self.options.cache_size, used, self.tape.drives())

    def cached_files(self, *, archived: bool | None = None) -> Iterator[CachedFile]:
        return self._catalogue.cached(archived)

    def resize_cache(self, size: int) -> None:
        self._database.execute("UPDATE cache SET size = ?, configured = ?", size, self.options.cache_size)

    def chores(self) -> Mapping[str, Callable[[], float]]:
        return {
            "clearing the cache's leftovers": self._clear_cache,
            "removing deleted files from tape": self._clear_tape,
        }

    def report(self) -> Mapping[str, object]:
        ((removals,),) = self._database.rows("SELECT count(*) FROM tape_litter")
        return {"pending_removals": removals, **self.tape.report()}

    def close(self) -> None:
        self.tape.close()
        self._database.close()

    def _checked(self, file: File) -> File:
        """A copy that was removed behind the gateway's back is no longer online."""
        with translated():
            gone = file.copy is not None and self._disk.has_lost(file.copy)
        if not gone:
            return file
        if not file.archived:
            # Perhaps it has only been replaced. If not, the record stays, so that putting the bytes back is enough.
            current = self._catalogue.find(file.path)
            return file._replace(copy=None) if current == file else self._checked(current)
        self._catalogue.drop_copy(file)
        return self._checked(self._catalogue.find(file.path))

    def _open(self, path: str) -> tuple[File, FileIO]:
        for _ in range(10):
            file = self._checked(self._catalogue.file(path))
            if file.locality is Locality.LOST:
                raise Lost("no readable copy is left")
            if file.copy is None:
                raise NotOnline("the file is on tape")
            with translated(), suppress(FileNotFoundError):
                return file, FileIO(self._disk.path(file.copy))
        raise Unavailable("the file keeps changing; try again")

    def _note_written(self, copy: str, size: int, adler32: str | None) -> None:
        statement = "UPDATE incoming SET size = ?, adler32 = ?, touched_at = ? WHERE copy = ?"
        if not self._database.execute(statement, size, adler32, time.time(), copy, durable=adler32 is not None):
            raise NotFound("the upload was aborted")

    def _tidy(self) -> None:
        """The change stands whatever happens here, and a chore tries again."""
        with suppress(StorageError):
            self._transfers.clear_litter()

    def _clear_cache(self) -> float:
        self._transfers.clear_interrupted()
        return 2

    def _clear_tape(self) -> float:
        try:
            return 0 if self._transfers.clear_tape() else 1
        except SystemDown:
            return 30


def _for_each(call: Callable[[str], T], paths: Sequence[str]) -> Sequence[T | StorageError]:
    def attempt(path: str) -> T | StorageError:
        try:
            return call(path)
        except StorageError as error:
            return error

    return [attempt(path) for path in paths]


def _write_all(file: FileIO, chunk: bytes) -> None:
    rest = memoryview(chunk)
    while rest:
        rest = rest[file.write(rest) :]
