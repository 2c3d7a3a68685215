"""The namespace, and where each file's copies are.

Bytes are named in `incoming` before they are written and in `litter` before they are removed, so a crash at any point
leaves none that the catalogue does not know. Triggers keep the count of used bytes and fill `litter`.
"""

import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from srmgw.contract import (
    AlreadyExists,
    CachedFile,
    ChecksumMismatch,
    Entry,
    IsADirectory,
    Locality,
    NotADirectory,
    NotEmpty,
    NotFound,
    PermissionDenied,
)
from srmgw_hsm_cache.database import LocalDatabase
from srmgw_hsm_cache.disk import new_name

_PAGE = 1000

_SCHEMA = """
CREATE TABLE files (
    path TEXT PRIMARY KEY, parent TEXT, mtime_ns INTEGER NOT NULL,
    id TEXT UNIQUE, size INTEGER NOT NULL DEFAULT 0, adler32 TEXT, copy TEXT, used_at REAL NOT NULL DEFAULT 0,
    key TEXT, archived INTEGER NOT NULL DEFAULT 0, volume TEXT NOT NULL DEFAULT '',
    position INTEGER NOT NULL DEFAULT 0, located_at REAL NOT NULL DEFAULT 0, lost INTEGER NOT NULL DEFAULT 0
);
CREATE UNIQUE INDEX by_key ON files (key) WHERE key IS NOT NULL;
CREATE INDEX children ON files (parent, path);
CREATE INDEX by_use ON files (used_at, id) WHERE copy IS NOT NULL AND size > 0;
CREATE INDEX by_need ON files (archived, used_at, id) WHERE copy IS NOT NULL AND size > 0;
CREATE TABLE incoming (
    copy TEXT PRIMARY KEY, upload TEXT UNIQUE, path TEXT, size INTEGER NOT NULL, adler32 TEXT, touched_at REAL NOT NULL
);
CREATE TABLE litter (copy TEXT PRIMARY KEY);
CREATE TABLE tape_litter (key TEXT PRIMARY KEY, due_at REAL NOT NULL DEFAULT 0);
CREATE TABLE cache (used INTEGER NOT NULL, size INTEGER, configured INTEGER);
INSERT INTO cache (used) VALUES (0);
INSERT INTO files (path, mtime_ns) VALUES ('/', strftime('%s') * 1000000000);

CREATE TRIGGER file_added AFTER INSERT ON files WHEN new.copy IS NOT NULL BEGIN
    UPDATE cache SET used = used + new.size;
END;
CREATE TRIGGER copy_changed AFTER UPDATE OF copy ON files BEGIN
    UPDATE cache SET used = used + new.size * (new.copy IS NOT NULL) - old.size * (old.copy IS NOT NULL);
    INSERT OR IGNORE INTO litter SELECT old.copy WHERE old.copy IS NOT NULL;
END;
CREATE TRIGGER file_removed AFTER DELETE ON files BEGIN
    UPDATE cache SET used = used - old.size * (old.copy IS NOT NULL);
    INSERT OR IGNORE INTO litter SELECT old.copy WHERE old.copy IS NOT NULL;
    INSERT OR IGNORE INTO tape_litter (key) SELECT old.key WHERE old.key IS NOT NULL;
END;
CREATE TRIGGER incoming_added AFTER INSERT ON incoming BEGIN
    UPDATE cache SET used = used + new.size;
END;
CREATE TRIGGER incoming_grown AFTER UPDATE OF size ON incoming BEGIN
    UPDATE cache SET used = used + new.size - old.size;
END;
CREATE TRIGGER incoming_removed AFTER DELETE ON incoming BEGIN
    UPDATE cache SET used = used - old.size;
    INSERT OR IGNORE INTO litter VALUES (old.copy);
END
"""


@dataclass(frozen=True, slots=True)
class TapeCopy:
    key: str
    """What the tape system knows it by."""
    volume: str = ""
    position: int = 0


class File(NamedTuple):
    path: str
    parent: str | None
    mtime_ns: int
    id: str
    """Of this version of the file. A directory has none."""
    size: int
    adler32: str | None
    """Missing only for a file that was on tape before the gateway, until its first recall."""
    copy: str | None
    """The name of its bytes in the cache."""
    used_at: float
    key: str | None
    """Set from the first attempt to archive it."""
    archived: bool
    volume: str
    position: int
    located_at: float
    lost: bool

    @property
    def locality(self) -> Locality:
        if self.copy:
            return Locality.ONLINE_AND_NEARLINE if self.archived else Locality.ONLINE
        return Locality.NEARLINE if self.archived and not self.lost else Locality.LOST

    @property
    def entry(self) -> Entry:
        name = self.path.rpartition("/")[2]
        if not self.id:
            return Entry(name, is_dir=True, mtime_ns=self.mtime_ns)
        checksums = {"adler32": self.adler32} if self.adler32 else {}
        return Entry(name, False, self.size, self.mtime_ns, self.id, self.locality, checksums)

    def check_copy(self, what: str, size: int, adler32: str) -> None:
        if size != self.size:
            raise ChecksumMismatch(f"{what} has {size} bytes, and should have {self.size}")
        if self.adler32 not in (None, adler32):
            raise ChecksumMismatch(f"{what} has adler32 {adler32}, and should have {self.adler32}")


class Catalogue:
    def __init__(self, root: Path) -> None:
        self.database = LocalDatabase(root / "catalogue.db", _SCHEMA)

    def find(self, path: str) -> File:
        with self.database.reading() as connection:
            return _require(connection, path)

    def file(self, path: str) -> File:
        found = self.find(path)
        if not found.id:
            raise IsADirectory("it is a directory")
        return found

    def children(self, path: str) -> Iterator[File]:
        if self.find(path).id:
            raise NotADirectory("it is a file")
        query, after = "SELECT * FROM files WHERE parent = ? AND path > ? ORDER BY path LIMIT ?", ""
        while page := self.database.rows(query, path, after, _PAGE):
            yield from map(File._make, page)
            after = page[-1][0]

    def mkdir(self, path: str) -> None:
        with self.database.writing() as connection:
            _check_free(connection, path)
            _insert(connection, path)

    def delete(self, path: str) -> None:
        with self.database.writing() as connection:
            if _require(connection, path).parent is None:
                raise PermissionDenied("the root cannot be removed")
            if connection.execute("SELECT 1 FROM files WHERE parent = ? LIMIT 1", (path,)).fetchone():
                raise NotEmpty("the directory is not empty")
            connection.execute("DELETE FROM files WHERE path = ?", (path,))

    def move(self, source: str, target: str) -> None:
        with self.database.writing() as connection:
            _require(connection, source)
            _check_free(connection, target)
            if target.startswith(source.rstrip("/") + "/"):
                raise PermissionDenied("a directory cannot be moved into itself")
            connection.execute(
                "UPDATE files SET path = :new || substr(path, :cut), parent = :new || substr(parent, :cut)"
                " WHERE path > :old || '/' AND path < :old || '0'",
                {"old": source, "new": target, "cut": len(source) + 1},
            )
            connection.execute(
                "UPDATE files SET path = ?, parent = ? WHERE path = ?", (target, _parent(target), source)
            )

    def commit(self, upload: str, path: str, *, overwrite: bool) -> None:
        with self.database.writing() as connection:
            query = "SELECT copy, size, adler32 FROM incoming WHERE upload = ? AND adler32 IS NOT NULL"
            if not (written := connection.execute(query, (upload,)).fetchone()):
                raise NotFound("the upload is gone")
            if overwrite:
                connection.execute("DELETE FROM files WHERE path = ? AND id IS NOT NULL", (path,))
            _check_free(connection, path)
            copy, size, adler32 = written
            _keep_incoming(connection, copy)
            _insert(connection, path, id=new_name(), size=size, adler32=adler32, copy=copy, used_at=time.time())

    def register(self, path: str, size: int, adler32: str | None, tape: TapeCopy) -> None:
        """Add a file that is already on tape, with the directories above it."""
        with self.database.writing(durable=False) as connection:
            names = path.split("/")
            for directory in ("/".join(names[:depth]) for depth in range(2, len(names))):
                if _find(connection, directory) is None:
                    _check_free(connection, directory)
                    _insert(connection, directory)
            _check_free(connection, path)
            # Removing either name would take the other's only copy with it.
            query = "SELECT 1 FROM files WHERE key = ?1 UNION ALL SELECT 1 FROM tape_litter WHERE key = ?1"
            if connection.execute(query, (tape.key,)).fetchone():
                raise AlreadyExists("the key belongs to another file, or to one that is being removed")
            placement = {"key": tape.key, "volume": tape.volume, "position": tape.position}
            _insert(connection, path, id=new_name(), size=size, adler32=adler32, archived=True, **placement)

    def archived(self, file: File, tape: TapeCopy) -> None:
        with self.database.writing() as connection:
            kept = connection.execute(
                "UPDATE files SET archived = 1, key = ?, volume = ?, position = ?, located_at = ? WHERE id = ?",
                (tape.key, tape.volume, tape.position, time.time(), file.id),
            ).rowcount
            if not kept:
                connection.execute("INSERT OR REPLACE INTO tape_litter (key) VALUES (?)", (tape.key,))
        if not kept:
            raise NotFound("the file was removed or replaced while it was being archived")

    def recalled(self, file: File, copy: str, adler32: str) -> None:
        with self.database.writing() as connection:
            statement = "UPDATE files SET copy = ?, adler32 = ?, used_at = ?, lost = 0 WHERE id = ?"
            if not connection.execute(statement, (copy, adler32, time.time(), file.id)).rowcount:
                raise NotFound("the file was removed or replaced while it was being recalled")
            _keep_incoming(connection, copy)

    def set_lost(self, file: File, lost: bool) -> None:
        self.database.execute("UPDATE files SET lost = ? WHERE id = ?", lost, file.id)

    def touch(self, file: File) -> None:
        self.database.execute("UPDATE files SET used_at = ? WHERE id = ?", time.time(), file.id, durable=False)

    def drop_copy(self, file: File) -> None:
        self.database.execute("UPDATE files SET copy = NULL WHERE id = ? AND copy = ?", file.id, file.copy)

    def cached(self, archived: bool | None) -> Iterator[CachedFile]:
        only = "" if archived is None else f"AND archived = {archived:d}"
        query = (
            f"SELECT path, size, archived, used_at, id FROM files WHERE copy IS NOT NULL AND size > 0 {only}"
            " AND (used_at, id) > (?, ?) AND used_at <= ? ORDER BY used_at, id LIMIT ?"
        )
        # A file that is used meanwhile goes to the end, and must not come a second time.
        ((until,),) = self.database.rows("SELECT max(used_at) FROM files WHERE copy IS NOT NULL AND size > 0")
        after = (-1.0, "")
        while page := self.database.rows(query, *after, until, _PAGE):
            yield from (CachedFile(path, size, bool(on_tape), used_at) for path, size, on_tape, used_at, _ in page)
            after = page[-1][3:]


def _parent(path: str) -> str:
    return path.rpartition("/")[0] or "/"


def _find(connection: sqlite3.Connection, path: str) -> File | None:
    row = connection.execute("SELECT * FROM files WHERE path = ?", (path,)).fetchone()
    return File._make(row) if row else None


def _require(connection: sqlite3.Connection, path: str) -> File:
    found = _find(connection, path)
    if found is None:
        raise NotFound("no such file or directory")
    return found


def _check_free(connection: sqlite3.Connection, path: str) -> None:
    if _find(connection, path):
        raise AlreadyExists("the name is taken")
    if _require(connection, _parent(path)).id:
        raise NotFound("a file stands where the path needs a directory")


def _insert(connection: sqlite3.Connection, path: str, **values: object) -> None:
    values.update(path=path, parent=_parent(path), mtime_ns=time.time_ns())
    connection.execute(f"INSERT INTO files ({', '.join(values)}) VALUES (:{', :'.join(values)})", values)


def _keep_incoming(connection: sqlite3.Connection, copy: str) -> None:
    if not connection.execute("DELETE FROM incoming WHERE copy = ?", (copy,)).rowcount:
        raise NotFound("the bytes were discarded meanwhile")
    connection.execute("DELETE FROM litter WHERE copy = ?", (copy,))
