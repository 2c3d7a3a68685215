"""Everyone's requests and pins, as an admin sees them. No view holds a TURL or a URL as its client spelt it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from srmgw.core import journal, ledger, paths
from srmgw.core.admin.traffic import Traffic
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.ledger import LIVE, FileRow, RequestRow
from srmgw.core.principal import Principal
from srmgw.core.requests import Status
from srmgw.core.states import PIN_KINDS, Kind, Phase, State, Tally
from srmgw.core.store import batches, within
from srmgw.core.store.schema import files, requests

_SHORTEST_PREFIX = 6


@dataclass(frozen=True, slots=True)
class RequestView:
    token: str
    kind: Kind
    user: str
    dn: str | None
    description: str | None
    phase: Phase
    states: dict[State, int]
    """How many of its files are in each."""
    path: str | None
    """Of its first file."""
    cause: str | None
    created_at: float
    finished_at: float | None


@dataclass(frozen=True, slots=True)
class FileView:
    id: int
    request: str
    user: str
    path: str
    source: str | None
    state: State
    size: int | None
    bytes: int
    space: str | None
    attempts: int
    cause: str | None
    started_at: float | None
    expires_at: float | None
    finished_at: float | None


@dataclass(frozen=True, slots=True)
class Inspection:
    request: RequestView
    files: list[FileView]


@dataclass(frozen=True, slots=True)
class Aborted:
    requests: int = 0
    transfers: int = 0
    too_late: int = 0
    """Files that were already stored."""


class Oversight:
    def __init__(self, gateway: Gateway, traffic: Traffic) -> None:
        self._gateway = gateway
        self._store = gateway.store
        self._traffic = traffic

    def requests(
        self, limit: int, which: str = "active", user: str | None = None, kind: Kind | None = None, path: str = "/"
    ) -> list[RequestView]:
        """The latest first. `which` is active, failed or all."""

        def has_file(*conditions: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
            return sa.exists().where(files.c.request_id == requests.c.id, *conditions)

        unfinished = sa.and_(requests.c.finished_at.is_(None), sa.or_(requests.c.node.is_not(None), has_file(LIVE)))
        failed = sa.or_(requests.c.reason != Reason.ABORTED, has_file(files.c.state == State.FAILED))
        conditions = {"active": [unfinished], "failed": [failed], "all": []}[which]
        conditions += [requests.c.owner == user] if user else []
        conditions += [requests.c.kind == kind] if kind else []
        conditions += [has_file(within(files.c.path, paths.normalise(path)))] if path != "/" else []
        query = requests.select().where(*conditions).order_by(requests.c.id.desc()).limit(limit)
        with self._store.reading() as connection:
            found = ledger.select_requests(connection, query)
            return [view for batch in batches(found) for view in self._views(connection, batch)]

    def inspect(self, token: str) -> Inspection:
        request = self._find(token)
        with self._store.reading() as connection:
            rows = ledger.select(connection, files.c.request_id == request.id)
            return Inspection(self._views(connection, [request])[0], [_file_view(row, request.token) for row in rows])

    def abort(self, admin: Principal, token: str) -> Aborted:
        """Unlike its owner's abort, this also cuts off downloads from the request's TURLs."""
        token = self._find(token).token
        under_way = [one for one in self._traffic.transfers() if one.request == token]
        _, too_late = self._gateway.requests.abort(admin, token)
        self._traffic.stop(one for one in under_way if one.kind == "download")
        return Aborted(1, len(under_way), too_late)

    def abort_all_of(self, admin: Principal, name: str) -> Aborted:
        """`name` is a user, DN, group or FQAN. Downloads by path are known by their user alone."""
        query = requests.select().where(requests.c.finished_at.is_(None))
        theirs = [one for one in self._store.read(ledger.select_requests, query) if name in one.principal.names]
        tokens = {request.token for request in theirs}
        stopped = self._traffic.stop(t for t in self._traffic.transfers() if t.user == name or t.request in tokens)
        results = [attempt(self._gateway.requests.abort, admin, token) for token in tokens]
        done = [result for result in results if not isinstance(result, Refusal)]
        return Aborted(len(done), stopped, sum(too_late for _, too_late in done))

    def pins(self, limit: int, user: str | None = None, path: str = "/") -> list[FileView]:
        query = sa.select(files, requests.c.token).join_from(files, requests).where(*self._pinned(user, path))
        with self._store.reading() as connection:
            rows = connection.execute(query.order_by(files.c.path, files.c.id).limit(limit))
            return [_file_view(FileRow._make(row[:-1]), row[-1]) for row in rows]

    def release(self, path: str, user: str | None = None) -> int:
        """The pins on a file, or beneath a directory. Gives their number."""

        def work(connection: sa.Connection) -> int:
            rows = ledger.select(connection, *self._pinned(user, path), limit=5000)
            ledger.move(connection, rows, State.RELEASED, self._store.now())
            return len(rows)

        return sum(iter(lambda: self._store.write(work), 0))

    def live_files(self) -> dict[tuple[Kind, State], int]:
        query = sa.select(files.c.kind, files.c.state, sa.func.count()).where(LIVE)
        with self._store.reading() as connection:
            rows = connection.execute(query.group_by(files.c.state, files.c.kind))
            return {(kind, state): count for kind, state, count in rows}

    def _pinned(self, user: str | None, path: str) -> list[sa.ColumnElement[bool]]:
        unexpired = sa.or_(files.c.expires_at.is_(None), files.c.expires_at > self._store.now())
        pinned = [LIVE, files.c.state == State.PINNED, files.c.kind.in_(PIN_KINDS), unexpired]
        return [*pinned, within(files.c.path, paths.normalise(path)), *([files.c.owner == user] if user else [])]

    def _find(self, token: str) -> RequestRow:
        """By its token, or by the start of it that the log shows."""
        found = []
        if len(token) >= _SHORTEST_PREFIX and token.isalnum() and token.isascii():
            query = requests.select().where(requests.c.token.between(token, token + "z" * 24)).limit(2)
            found = self._store.read(ledger.select_requests, query)
        if len(found) > 1:
            raise Refusal(Reason.INVALID_REQUEST, f"several requests start with {token}; give more of the token")
        if not found:
            raise Refusal(Reason.NOT_FOUND, f"no request has the token {token[:100]!r}")
        return found[0]

    def _views(self, connection: sa.Connection, found: Sequence[RequestRow]) -> list[RequestView]:
        query = sa.select(files.c.request_id, files.c.state, sa.func.count(), sa.func.min(files.c.id))
        query = query.where(files.c.request_id.in_([request.id for request in found]))
        states: dict[int, dict[State, int]] = defaultdict(dict)
        samples: dict[int, list[FileRow]] = defaultdict(list)
        groups = connection.execute(query.group_by(files.c.request_id, files.c.state)).all()
        for request_id, state, count, _ in groups:
            states[request_id][state] = count
        for row in ledger.select_among(connection, files.c.id, (group[-1] for group in groups)):
            samples[row.request_id].append(row)

        def view(request: RequestRow) -> RequestView:
            rows = samples[request.id]
            cause = request.message or next((row.message for row in rows if row.message), None)
            return RequestView(
                token=request.token,
                kind=request.kind,
                user=request.owner,
                dn=request.principal.dn,
                description=request.description,
                phase=Status(request, Tally(request.kind, states[request.id]), self._store.now()).phase,
                states=states[request.id],
                path=rows[0].path if rows else None,
                cause=cause and journal.without_secrets(cause),
                created_at=request.created_at,
                finished_at=request.finished_at,
            )

        return list(map(view, found))


def _file_view(row: FileRow, token: str) -> FileView:
    return FileView(
        id=row.id,
        request=token,
        user=row.owner,
        path=row.path,
        source=row.source,
        state=row.state,
        size=row.size if row.received is None else row.received,
        bytes=row.progress,
        space=row.space,
        attempts=row.attempts,
        cause=row.message and journal.without_secrets(row.message),
        started_at=row.started_at,
        expires_at=row.expires_at,
        finished_at=row.finished_at,
    )
