"""Ends pins, TURLs and requests on time, and forgets finished requests."""

import sqlalchemy as sa

from srmgw.core import ledger
from srmgw.core.errors import Reason, Refusal
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.states import WAITING, Kind, State
from srmgw.core.store import Store
from srmgw.core.store.schema import files, requests

GRACE_SECONDS = 2
"""After a request's total time, for a srmPutDone that is on its way."""

_BATCH = 2000
_TIMED_OUT = Refusal(Reason.TIMED_OUT, "the request's total time ran out")
_WAITED_TOO_LONG = Refusal(Reason.TIMED_OUT, "the file waited longer than this site allows")
_NEVER_FINISHED = Refusal(Reason.EXPIRED, "the TURL's lifetime ran out before the put was finished")
_PIN_OVER = Refusal(Reason.EXPIRED, "the pin's lifetime is over")


def has_lapsed(row: FileRow, now: float) -> bool:
    """True from the moment of expiry, though the row may not show it yet."""
    return row.expires_at is not None and row.expires_at <= now and not _is_spared(row, now)


def _is_spared(row: FileRow, now: float) -> bool:
    # An upload that began in time may end, and then has a moment for its srmPutDone.
    uploading = row.kind is Kind.PUT and (row.node is not None or (row.not_before or 0) > now)
    return uploading or row.state is State.COMMITTING


def end_lapsed(connection: sa.Connection, rows: list[FileRow], now: float) -> None:
    lapsed = [row for row in rows if has_lapsed(row, now)]
    ledger.end(connection, [row for row in lapsed if row.state is State.PINNED], State.EXPIRED, _PIN_OVER, now)
    ledger.end(connection, [row for row in lapsed if row.state is State.OPEN], State.FAILED, _NEVER_FINISHED, now)
    ledger.end(connection, [row for row in lapsed if row.state in WAITING], State.FAILED, _WAITED_TOO_LONG, now)


class Expiry:
    def __init__(self, store: Store) -> None:
        self._store = store

    def apply(self, *scope: sa.ColumnElement[bool]) -> bool:
        """End every file within `scope` whose time is up. True if there was one."""
        ended = False
        while any(self._store.read(self._due, scope)):
            self._store.write(self._end, scope)
            ended = True
        return ended

    def close_finished(self) -> None:
        """Note the end of each request with no live file, and erase its credential."""
        busy = sa.exists().where(files.c.request_id == requests.c.id, LIVE)
        over = (requests.c.finished_at.is_(None), requests.c.node.is_(None), sa.not_(busy))
        self._in_batches(requests.update().values(finished_at=self._store.now(), credential=None), *over)

    def prune(self, history: int) -> None:
        littered = sa.exists().where(files.c.request_id == requests.c.id, files.c.has_bytes)
        self._in_batches(requests.delete(), requests.c.finished_at < self._store.now() - history, sa.not_(littered))

    def _in_batches(self, statement: sa.Update | sa.Delete, *conditions: sa.ColumnElement[bool]) -> None:
        query = sa.select(requests.c.id).where(*conditions).limit(200)
        while ids := self._store.read(lambda connection: connection.scalars(query).all()):
            self._store.execute(statement.where(requests.c.id.in_(ids)))

    def _due(
        self, connection: sa.Connection, scope: tuple[sa.ColumnElement[bool], ...]
    ) -> tuple[list[FileRow], list[FileRow]]:
        now = self._store.now()
        overdue = sa.select(requests.c.id).where(
            requests.c.finished_at.is_(None), requests.c.deadline <= now - GRACE_SECONDS
        )
        unfinished = (files.c.request_id.in_(overdue), files.c.finished_at.is_(None), files.c.state != State.PINNED)
        late = ledger.select(connection, *unfinished, *scope, limit=_BATCH)
        lapsed = ledger.select(connection, LIVE, files.c.expires_at <= now, *scope, limit=_BATCH)
        late = [row for row in late if not _is_spared(row, now)]
        late_ids = {row.id for row in late}
        return late, [row for row in lapsed if row.id not in late_ids and has_lapsed(row, now)]

    def _end(self, connection: sa.Connection, scope: tuple[sa.ColumnElement[bool], ...]) -> None:
        late, lapsed = self._due(connection, scope)
        now = self._store.now()
        ledger.end(connection, late, State.FAILED, _TIMED_OUT, now)
        for request_id in {row.request_id for row in late}:
            ledger.change_request(connection, request_id, reason=_TIMED_OUT.reason, message=_TIMED_OUT.message)
        end_lapsed(connection, lapsed, now)
