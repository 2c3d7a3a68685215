"""Sorted copies of directories on disk, so that paging a huge one is stable, linear and small in memory."""

import marshal
import sqlite3
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable, Iterable

from srmgw.contract import Entry, Locality
from srmgw.core.errors import Reason, Refusal

_KEEP_SECONDS = 120
_MOST_KEPT = 32


class Snapshot:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self._lock = threading.Lock()
        self.used_at = time.monotonic()
        # An empty name gives a private temporary file, which goes when the connection does.
        self._database = sqlite3.connect("", check_same_thread=False)
        try:
            self._database.executescript("PRAGMA journal_mode=OFF; CREATE TABLE found (name TEXT, entry BLOB)")
            self._database.executemany("INSERT INTO found VALUES (?, ?)", map(_packed, entries))
            self._database.execute("CREATE TABLE sorted AS SELECT entry FROM found GROUP BY name ORDER BY name")
        except sqlite3.OperationalError as error:
            raise Refusal(Reason.UNAVAILABLE, f"the listing cannot be sorted in a temporary file: {error}") from error

    def page(self, offset: int, count: int) -> list[Entry]:
        with self._lock:
            self.used_at = time.monotonic()
            query = "SELECT entry FROM sorted WHERE rowid > ? ORDER BY rowid LIMIT ?"
            return [_unpacked(blob) for (blob,) in self._database.execute(query, (offset, count))]


class Snapshots:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: OrderedDict[Hashable, Snapshot] = OrderedDict()

    def get(self, key: Hashable) -> Snapshot | None:
        self.drop_old()
        with self._lock:
            return self._kept.get(key)

    def keep(self, key: Hashable, snapshot: Snapshot | None) -> None:
        with self._lock:
            self._kept.pop(key, None)
            if snapshot is not None:
                self._kept[key] = snapshot
            while len(self._kept) > _MOST_KEPT:
                self._kept.popitem(last=False)

    def drop_old(self) -> None:
        with self._lock:
            for key in [key for key, kept in self._kept.items() if time.monotonic() - kept.used_at > _KEEP_SECONDS]:
                del self._kept[key]


def _packed(entry: Entry) -> tuple[str, bytes]:
    fields = (entry.name, entry.is_dir, entry.size, entry.mtime_ns, entry.tag, str(entry.locality))
    return entry.name, marshal.dumps((*fields, dict(entry.checksums)))


def _unpacked(blob: bytes) -> Entry:
    name, is_dir, size, mtime_ns, tag, locality, checksums = marshal.loads(blob)
    return Entry(name, is_dir, size, mtime_ns, tag, Locality(locality), checksums)
