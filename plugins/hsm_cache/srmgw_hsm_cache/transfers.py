"""Moves files between the cache and tape, and clears what is left over."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from srmgw.contract import Lost, NotFound, StorageError, Unavailable
from srmgw_hsm_cache.catalogue import Catalogue, File
from srmgw_hsm_cache.disk import Disk, adler32_of, translated
from srmgw_hsm_cache.tape import Session, SystemDown, TapeSystem

log = logging.getLogger(__name__)

Results = Iterator[tuple[str, StorageError | None]]

_REMOVE_RETRY_SECONDS = 300


class Transfers:
    def __init__(self, catalogue: Catalogue, disk: Disk, tape: TapeSystem) -> None:
        self._catalogue = catalogue
        self._database = catalogue.database
        self._disk = disk
        self._tape = tape
        self._wanted: dict[object, set[str]] = {}

    def recall(self, paths: Sequence[str]) -> Results:
        def unless_cancelled(session: Session, path: str) -> None:
            if path not in wanted:
                raise Unavailable("the recall was cancelled")
            self._recall(session, self._catalogue.file(path))

        call = object()
        wanted = self._wanted[call] = set(paths)
        try:
            yield from self._each(paths, unless_cancelled)
        finally:
            del self._wanted[call]

    def cancel(self, paths: Sequence[str]) -> None:
        for wanted in self._wanted.copy().values():
            wanted.difference_update(paths)

    def archive(self, paths: Sequence[str]) -> Results:
        return self._each(self._tape.in_writing_order(paths), self._archive)

    def clear_litter(self) -> None:
        while copies := self._database.rows("SELECT copy FROM litter LIMIT 500"):
            with translated():
                for (copy,) in copies:
                    self._disk.remove(copy)
            with self._database.writing(durable=False) as connection:
                connection.executemany("DELETE FROM litter WHERE copy = ?", copies)

    def clear_interrupted(self) -> None:
        """Free the room of recalls whose process has died."""
        begun = {copy for (copy,) in self._database.rows("SELECT copy FROM incoming WHERE upload IS NULL")}
        with translated():
            held = self._disk.clear_workspaces()
        for copy in begun - held:
            self._database.execute("DELETE FROM incoming WHERE copy = ?", copy)
        self.clear_litter()

    def clear_tape(self) -> bool:
        """Remove some tape copies of deleted files. True if there were any."""
        keys = self._database.rows("SELECT key FROM tape_litter WHERE due_at <= ? LIMIT 100", time.time())
        for (key,) in keys:
            try:
                self._tape.remove(key)
            except SystemDown:
                raise
            except StorageError as error:
                log.warning("cannot remove %r from tape yet: %s", key, error)
                due_at = time.time() + _REMOVE_RETRY_SECONDS
                self._database.execute("UPDATE tape_litter SET due_at = ? WHERE key = ?", due_at, key, durable=False)
            else:
                self._database.execute("DELETE FROM tape_litter WHERE key = ?", key, durable=False)
        return bool(keys)

    def _each(self, paths: Sequence[str], move: Callable[[Session, str], None]) -> Results:
        with closing(self._tape.session()) as session:
            for path in paths:
                try:
                    with translated():
                        move(session, path)
                except SystemDown:
                    raise
                except StorageError as error:
                    yield path, error
                else:
                    yield path, None

    def _recall(self, session: Session, file: File) -> None:
        if file.copy:
            self._catalogue.touch(file)
            return
        with self._disk.workspace() as workspace:
            copy, target = workspace.name, workspace / "data"
            statement = "INSERT INTO incoming (copy, size, touched_at) VALUES (?, ?, ?)"
            self._database.execute(statement, copy, file.size, time.time())
            try:
                session.fetch(file, target)
                size, adler32 = adler32_of(target)
                file.check_copy("the recalled copy", size, adler32)
                self._disk.adopt(target, copy)
                self._catalogue.recalled(file, copy, adler32)
            except BaseException as error:
                self._database.execute("DELETE FROM incoming WHERE copy = ?", copy)
                if isinstance(error, Lost):
                    self._catalogue.set_lost(file, True)
                raise
            finally:
                self.clear_litter()

    def _archive(self, session: Session, path: str) -> None:
        file = self._catalogue.file(path)
        if file.archived:
            return
        if not file.copy or self._disk.has_lost(file.copy):
            raise Lost("the file's disk copy was lost before it reached tape")
        if file.key:
            # An earlier attempt may have left part of a copy.
            self._tape.remove(file.key)
        statement = "UPDATE files SET key = id WHERE id = ? AND NOT archived"
        if not self._database.execute(statement, file.id):
            raise NotFound("the file has changed meanwhile")
        file = file._replace(key=file.id)
        try:
            with self._disk.workspace() as scratch:
                tape_copy = session.store(file, self._disk.path(file.copy or ""), scratch)
        except StorageError:
            # If the file went meanwhile, its removal from tape may have come before this write.
            if not self._database.rows("SELECT 1 FROM files WHERE id = ?", file.id):
                self._database.execute("INSERT OR REPLACE INTO tape_litter (key) VALUES (?)", file.id)
            raise
        self._catalogue.archived(file, tape_copy)
