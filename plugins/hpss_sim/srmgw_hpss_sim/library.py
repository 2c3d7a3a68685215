"""The simulated library's lasting state: cartridges, drives, counters and faults."""

from pathlib import Path
from typing import NamedTuple

from srmgw_hsm_cache import Catalogue, LocalDatabase

from srmgw.contract import Lost
from srmgw_hpss_sim.mechanics import Head, Motion

_COUNTERS = ("mounts", "seeks", "files_read", "files_written", "bytes_read", "bytes_written", "drive_seconds")

_SCHEMA = f"""
CREATE TABLE cartridges (volume TEXT PRIMARY KEY, family TEXT NOT NULL, used INTEGER NOT NULL);
CREATE TABLE segments (key TEXT PRIMARY KEY, volume TEXT NOT NULL, position INTEGER NOT NULL, size INTEGER NOT NULL);
CREATE TABLE drives (number INTEGER PRIMARY KEY, volume TEXT, position INTEGER NOT NULL, used_at INTEGER NOT NULL);
CREATE TABLE faults (kind TEXT, subject TEXT, PRIMARY KEY (kind, subject));
CREATE TABLE counters ({", ".join(f"{name} NOT NULL DEFAULT 0" for name in _COUNTERS)});
INSERT INTO counters DEFAULT VALUES
"""


class Segment(NamedTuple):
    volume: str
    position: int
    size: int


class Library:
    """Any process may open it, to look or to inject a fault. A fault lasts until it is taken back."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._database = LocalDatabase(root / "library.db", _SCHEMA)

    def set_down(self, down: bool) -> None:
        self._set_fault("down", "", down)

    def set_drive_failed(self, number: int, failed: bool) -> None:
        self._set_fault("drive", str(number), failed)
        # An operator takes the cartridge out.
        self._database.execute("DELETE FROM drives WHERE number = ? AND ?", number, failed)

    def set_unreadable(self, path: str, unreadable: bool) -> None:
        """`path` is within the mount. The gateway learns of it when it next reads the tape."""
        catalogue = Catalogue(self.root)
        try:
            file = catalogue.file(path)
            self._set_fault("unreadable", file.id, unreadable)
            if not unreadable:
                catalogue.set_lost(file, False)
        finally:
            catalogue.database.close()

    def faults(self, kind: str) -> set[str]:
        return {subject for (subject,) in self._database.rows("SELECT subject FROM faults WHERE kind = ?", kind)}

    def heads(self) -> dict[int, Head]:
        """Of the loaded drives, least recently used first."""
        rows = self._database.rows("SELECT number, volume, position FROM drives ORDER BY used_at")
        return {number: Head(volume, position) for number, volume, position in rows}

    def segment(self, key: str) -> Segment:
        rows = self._database.rows("SELECT volume, position, size FROM segments WHERE key = ?", key)
        if not rows:
            raise Lost("no cartridge holds the file")
        return Segment._make(rows[0])

    def allocate(self, key: str, family: str, size: int, tape_size: int) -> Segment:
        """At the end of the family's latest cartridge, or on a blank one. As on real tape, room is never reused."""
        with self._database.writing() as connection:
            query = "SELECT volume, used FROM cartridges WHERE family = ? ORDER BY volume DESC LIMIT 1"
            volume, used = connection.execute(query, (family,)).fetchone() or (None, 0)
            if volume is None or (used and used + size > tape_size):
                (count,) = connection.execute("SELECT count(*) FROM cartridges").fetchone()
                volume, used = f"VT{count + 1:06}", 0
            connection.execute("INSERT OR REPLACE INTO cartridges VALUES (?, ?, ?)", (volume, family, used + size))
            connection.execute("INSERT OR REPLACE INTO segments VALUES (?, ?, ?, ?)", (key, volume, used, size))
        return Segment(volume, used, size)

    def forget(self, key: str) -> None:
        self._database.execute("DELETE FROM segments WHERE key = ?", key)

    def moved(self, drive: int, motion: Motion, direction: str, size: int) -> None:
        with self._database.writing(durable=False) as connection:
            (latest,) = connection.execute("SELECT coalesce(max(used_at), 0) FROM drives").fetchone()
            head = (drive, motion.head.volume, motion.head.position, latest + 1)
            connection.execute("DELETE FROM drives WHERE volume = ?", (motion.head.volume,))
            connection.execute("INSERT OR REPLACE INTO drives VALUES (?, ?, ?, ?)", head)
            connection.execute(
                "UPDATE counters SET mounts = mounts + ?, seeks = seeks + ?, drive_seconds = drive_seconds + ?,"
                f" files_{direction} = files_{direction} + 1, bytes_{direction} = bytes_{direction} + ?",
                (motion.mounts, motion.seeks, motion.seconds, size),
            )

    def report(self) -> dict[str, object]:
        ((cartridges, files),) = self._database.rows("SELECT count(*), (SELECT count(*) FROM segments) FROM cartridges")
        return {
            "simulator": True,
            **dict(zip(_COUNTERS, self._database.rows("SELECT * FROM counters")[0], strict=True)),
            "cartridges": cartridges,
            "files_on_tape": files,
            "mounted": {str(number): head.volume for number, head in sorted(self.heads().items())},
            "down": bool(self.faults("down")),
            "failed_drives": sorted(map(int, self.faults("drive"))),
            "unreadable_files": len(self.faults("unreadable")),
        }

    def close(self) -> None:
        self._database.close()

    def _set_fault(self, kind: str, subject: str, present: bool) -> None:
        add, remove = "INSERT OR IGNORE INTO faults VALUES (?, ?)", "DELETE FROM faults WHERE kind = ? AND subject = ?"
        self._database.execute(add if present else remove, kind, subject)
