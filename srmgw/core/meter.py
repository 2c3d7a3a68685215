"""Counts an upload against its space while the bytes arrive."""

import time
from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from srmgw.contract import Upload
from srmgw.core import accounting, ledger
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.ledger import FileRow
from srmgw.core.states import State
from srmgw.core.store import Store

_REPORT_SECONDS = 1
_LARGEST_STEP = 256 << 20


def not_open(row: FileRow) -> Refusal:
    if row.state in (State.COMMITTING, State.DONE):
        return Refusal(Reason.EXISTS, f"the put of {row.asked} is already finished")
    if row.state is State.OPEN:
        return Refusal(Reason.EXPIRED, "the TURL's lifetime is over")
    return row.refusal


class Meter:
    """Keeps a row's allocation ahead of its bytes, and notices when the put has ended."""

    def __init__(self, store: Store, row: FileRow, ceiling: int | None) -> None:
        self._store = store
        self._row = row
        self._ceiling = ceiling
        self._allocated = 0
        self.bytes = 0

    def begin(self, connection: sa.Connection, upload: Upload) -> None:
        self._check_ceiling(upload.size or 0)
        fresh = {"upload": upload.id, "has_bytes": True, "received": None, "checksums": None, "progress": 0}
        self._allocate(connection, upload.size or 0, 0, started_at=self._store.now(), **fresh)

    def counted(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        reported = time.monotonic()
        for chunk in chunks:
            self.bytes += len(chunk)
            self._check_ceiling(self.bytes)
            if self._row.space and self.bytes > self._allocated:
                self._store.write_rows(self._allocate, self.bytes, min(self.bytes, _LARGEST_STEP))
            if time.monotonic() - reported > _REPORT_SECONDS:
                refusal = attempt(self._store.write_rows, self._note_progress)
                if refusal and refusal.reason is not Reason.UNAVAILABLE:
                    raise refusal
                reported = time.monotonic()
            yield chunk

    def finish(self, connection: sa.Connection, size: int, checksums: dict[str, str]) -> FileRow:
        self._allocate(connection, size, 0, received=size, progress=size, checksums=checksums)
        return ledger.current(connection, self._row)

    def reset(self, connection: sa.Connection) -> None:
        row = self._open_row(connection)
        ledger.reallocate(connection, row, min(row.allocated, row.size or 0), progress=0)

    def _note_progress(self, connection: sa.Connection) -> None:
        ledger.change(connection, [self._open_row(connection)], progress=self.bytes)

    def _allocate(self, connection: sa.Connection, /, needed: int, ahead: int, **values: object) -> None:
        row = self._open_row(connection)
        space = accounting.find(connection, row.space, lock=True) if needed + ahead > row.allocated else None
        self._allocated = needed
        if space is not None:
            most = row.allocated + space.unused
            if needed > most:
                raise accounting.too_full(space, needed, most)
            # Only half of what is left is taken ahead, so that other uploads of unknown size still find room.
            self._allocated += min(ahead, (most - needed) // 2)
        ledger.reallocate(connection, row, self._allocated, **values)
        self._row = row

    def _open_row(self, connection: sa.Connection) -> FileRow:
        row = ledger.current(connection, self._row)
        if row.state is not State.OPEN:
            raise not_open(row)
        if row.node != self._store.node:
            raise Refusal(Reason.FAILED, "another node has taken over the transfer")
        return row

    def _check_ceiling(self, size: int) -> None:
        if self._ceiling is not None and size > self._ceiling:
            raise Refusal(Reason.NO_SPACE, f"only {self._ceiling} bytes are free outside reserved spaces")
