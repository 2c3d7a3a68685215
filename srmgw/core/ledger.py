"""The rows of requests and their files. Every change of a file's state passes through `move`."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import TypeAdapter

from srmgw.core import accounting
from srmgw.core.errors import Reason, Refusal
from srmgw.core.principal import Principal
from srmgw.core.states import NEXT, Kind, State, Tally
from srmgw.core.store import batches
from srmgw.core.store.lookups import Lookup
from srmgw.core.store.schema import files, requests
from srmgw.core.terms import Terms
from srmgw.sql import has_row_locks

# Spelt as the partial indexes spell them, or SQLite would not use those.
LIVE = files.c.finished_at.is_(None)
HOLDS_NAME = files.c.holds_name == sa.literal_column("TRUE")
HAS_BYTES = files.c.has_bytes == sa.literal_column("TRUE")

_PRINCIPAL = TypeAdapter(Principal)
_TERMS = TypeAdapter(Terms)


class RequestRow(NamedTuple):
    id: int
    token: str
    kind: Kind
    owner: str
    principal: Principal
    description: str | None
    hidden: bool
    terms: Terms
    result: Any
    credential: bytes | None
    """Sealed. Erased when the request finishes."""
    reason: Reason | None
    """Why the request ended as a whole, if it did."""
    message: str | None
    suspended: bool
    node: str | None
    created_at: float
    starts_at: float | None
    deadline: float | None
    finished_at: float | None


class FileRow(NamedTuple):
    id: int
    request_id: int
    kind: Kind
    owner: str
    label: str | None
    """As the client spelt it. None where the gateway found or chose the name."""
    asked: str
    """The path that the client knows the file by."""
    path: str
    """Follows a pinned file when its directory moves."""
    mount: str | None = None
    source_label: str | None = None
    source: str | None = None
    state: State = State.QUEUED
    reason: Reason | None = None
    message: str | None = None
    size: int | None = None
    """Of the file, or the one promised for an upload."""
    protocol: str | None = None
    direct_url: str | None = None
    lifetime: int | None = None
    """Of the pin or TURL, from when it is ready."""
    expires_at: float | None = None
    holds_name: bool = False
    """While true, the path is busy."""
    upload: str | None = None
    has_bytes: bool = False
    """While true, the backend may hold bytes of `upload`."""
    received: int | None = None
    """Set once a whole upload has arrived."""
    checksums: dict[str, str] | None = None
    space: str | None = None
    allocated: int = 0
    progress: int = 0
    node: str | None = None
    """The one that is moving the file's bytes."""
    attempts: int = 0
    not_before: float | None = None
    details: dict[str, Any] | None = None
    started_at: float | None = None
    finished_at: float | None = None

    @property
    def refusal(self) -> Refusal:
        return Refusal(self.reason or Reason.FAILED, self.message or f"the file is {self.state}")

    def detail(self, name: str) -> Any:
        return self.details.get(name) if self.details else None

    def failed(self, refusal: Refusal, now: float) -> "FileRow":
        """For a row that is not stored yet."""
        return self._replace(
            state=State.FAILED,
            reason=refusal.reason,
            message=refusal.message,
            size=None,
            holds_name=False,
            upload=None,
            allocated=0,
            finished_at=now,
        )


def new_request(kind: Kind, principal: Principal, terms: Terms, now: float) -> RequestRow:
    return RequestRow(
        id=0,
        token=secrets.token_hex(12),
        kind=kind,
        owner=principal.user,
        principal=principal,
        description=terms.description or None,
        hidden=terms.hidden,
        terms=terms,
        result=None,
        credential=None,
        reason=None,
        message=None,
        suspended=False,
        node=None,
        created_at=now,
        starts_at=now + terms.deferred_start if terms.deferred_start else None,
        deadline=now + terms.total_time if terms.total_time else None,
        finished_at=None,
    )


def add_request(connection: sa.Connection, request: RequestRow) -> RequestRow:
    values = request._asdict()
    del values["id"]
    values["principal"] = _PRINCIPAL.dump_python(request.principal, mode="json")
    values["terms"] = _TERMS.dump_python(request.terms, mode="json", exclude_defaults=True)
    return request._replace(id=connection.execute(requests.insert().returning(requests.c.id), values).scalar_one())


def add_files(connection: sa.Connection, request: RequestRow, rows: Sequence[FileRow]) -> list[FileRow]:
    """Store files of a request, and count what they allocate."""
    if not rows:
        return []
    names = FileRow._fields[2:]
    connection.execute(files.insert(), [dict(zip(names, row[2:], strict=True), request_id=request.id) for row in rows])
    _allocate(connection, rows, +1)
    newest = sa.select(files.c.id).where(files.c.request_id == request.id).order_by(files.c.id.desc())
    ids = sorted(connection.scalars(newest.limit(len(rows))))
    return [FileRow(id, request.id, *row[2:]) for id, row in zip(ids, rows, strict=True)]


def select_requests(connection: sa.Connection, query: sa.Select[Any]) -> list[RequestRow]:
    rows = map(RequestRow._make, connection.execute(query))
    return [
        row._replace(principal=_PRINCIPAL.validate_python(row.principal), terms=_TERMS.validate_python(row.terms))
        for row in rows
    ]


def request_of(connection: sa.Connection, row: FileRow) -> RequestRow:
    found = select_requests(connection, requests.select().where(requests.c.id == row.request_id))
    if not found:
        raise Refusal(Reason.INVALID_REQUEST, "the request is gone")
    return found[0]


def change_request(connection: sa.Connection, /, request_id: int, **values: Any) -> None:
    connection.execute(requests.update().where(requests.c.id == request_id).values(**values))


def select(connection: sa.Connection, *conditions: sa.ColumnElement[bool], limit: int | None = None) -> list[FileRow]:
    """In the order of submission. With a limit, which rows come is not defined."""
    query = files.select().where(*conditions).limit(limit)
    return sorted(map(FileRow._make, connection.execute(_locking(connection, query))))


def _locking(connection: sa.Connection, query: sa.Select[Any]) -> sa.Select[Any]:
    return query.order_by(files.c.id).with_for_update() if has_row_locks(connection) else query


def select_among(
    connection: sa.Connection, column: sa.ColumnElement[Any], values: Iterable[Any], *conditions: sa.ColumnElement[bool]
) -> list[FileRow]:
    return sorted(row for batch in batches(set(values)) for row in select(connection, column.in_(batch), *conditions))


def fresh(connection: sa.Connection, rows: Iterable[FileRow], *states: State) -> list[FileRow]:
    """The rows as they are now; only those in one of `states`, if any is given."""
    found = select_among(connection, files.c.id, (row.id for row in rows))
    return [row for row in found if not states or row.state in states]


def current(connection: sa.Connection, row: FileRow) -> FileRow:
    found = select(connection, files.c.id == row.id)
    if not found:
        raise Refusal(Reason.INVALID_REQUEST, "the request is gone")
    return found[0]


HOLDERS = Lookup(files.c.path, HOLDS_NAME)


def holders(connection: sa.Connection, paths: Iterable[str]) -> dict[str, FileRow]:
    """The open put on each of these paths that has one."""
    query = _locking(connection, HOLDERS.query)
    found = (row for batch in batches(paths) for row in connection.execute(query, {"keys": batch}))
    return {row.path: row for row in map(FileRow._make, found)}


def tally(connection: sa.Connection, request: RequestRow) -> Tally:
    query = sa.select(files.c.state, sa.func.count()).where(files.c.request_id == request.id).group_by(files.c.state)
    return Tally(request.kind, dict(connection.execute(query).all()))


def count(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(files).where(LIVE, *conditions)).scalar_one()


def change(connection: sa.Connection, /, rows: Iterable[FileRow], **values: Any) -> None:
    """Change anything but the state and the allocation."""
    for batch in batches(row.id for row in rows):
        connection.execute(files.update().where(files.c.id.in_(batch)).values(**values))


def reallocate(connection: sa.Connection, row: FileRow, size: int, **values: Any) -> None:
    """Make a current row hold `size` bytes of its space."""
    size = size if row.space else 0
    accounting.count(connection, row.space, allocated=size - row.allocated)
    change(connection, [row], allocated=size, **values)


def move(connection: sa.Connection, rows: Sequence[FileRow], state: State, now: float, **values: Any) -> None:
    """`rows` must have been read in this transaction."""
    for row in rows:
        if state not in NEXT.get(row.state, ()):
            raise AssertionError(f"file {row.id} cannot go from {row.state} to {state}")
    if state not in NEXT:
        _allocate(connection, rows, -1)
        values = {"finished_at": now, "holds_name": False, "allocated": 0, "direct_url": None, **values}
    change(connection, rows, state=state, **{"reason": None, "message": None, **values})


def end(connection: sa.Connection, rows: Sequence[FileRow], state: State, why: Refusal, now: float) -> None:
    move(connection, rows, state, now, reason=why.reason, message=why.message)


def fail_each(connection: sa.Connection, refusals: Mapping[int, Refusal], now: float) -> None:
    """Fail the files with these ids, unless they have ended or cannot fail any more."""
    for row in select_among(connection, files.c.id, refusals):
        if State.FAILED in NEXT.get(row.state, ()) and row.state is not State.COMMITTING:
            end(connection, [row], State.FAILED, refusals[row.id], now)


def _allocate(connection: sa.Connection, rows: Iterable[FileRow], sign: int) -> None:
    sizes: Counter[str | None] = Counter()
    for row in rows:
        if row.allocated:
            sizes[row.space] += row.allocated
    for token, size in sizes.items():
        accounting.count(connection, token, allocated=sign * size)
