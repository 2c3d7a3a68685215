"""What all requests share: submission, status, suspension and abort."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from srmgw.core import ledger
from srmgw.core.errors import Problem, Reason, Refusal, attempt
from srmgw.core.expiry import Expiry
from srmgw.core.ledger import LIVE, FileRow, RequestRow
from srmgw.core.litter import Litter
from srmgw.core.principal import Principal
from srmgw.core.settings import Site
from srmgw.core.states import PIN_KINDS, TURL_KINDS, WAITING, Kind, Phase, State, Tally
from srmgw.core.store import Store
from srmgw.core.store.schema import files, requests
from srmgw.core.terms import Terms, Wanted, check_description
from srmgw.core.turls import Turls
from srmgw.sql import has_row_locks, hold_gate

MAX_TOKENS = 10_000
_NEAR_LIMIT = 2000

ABORTED = Refusal(Reason.ABORTED, "the request was aborted")
NOT_IN_REQUEST = Problem(Reason.INVALID_PATH, "it is not in this request")

Estimator = Callable[[Sequence[FileRow]], Mapping[int, int]]
"""Seconds until files are ready, by id, for those of the rows that it knows."""


@dataclass(frozen=True, slots=True)
class Status:
    request: RequestRow
    tally: Tally
    now: float
    files: Sequence[FileRow] = ()
    waits: Mapping[int, int] = field(default_factory=dict)

    @property
    def phase(self) -> Phase:
        request = self.request
        if request.reason is not None:
            return Phase.ABORTED if request.reason is Reason.ABORTED else Phase.ENDED
        if request.node is not None:
            return Phase.IN_PROGRESS
        return Phase.SUSPENDED if request.suspended and self.tally.live else self.tally.phase()


def owned_request(connection: sa.Connection, principal: Principal, token: str, *kinds: Kind) -> RequestRow:
    query = requests.select().where(requests.c.token == token)
    found = ledger.select_requests(connection, query) if token.isprintable() else []
    if not found:
        raise Refusal(Reason.INVALID_REQUEST, f"no request has the token {token[:100]!r}")
    request = found[0]
    if request.owner != principal.user and not principal.admin:
        raise Refusal(Reason.DENIED, "the request belongs to another user")
    if kinds and request.kind not in kinds:
        raise Refusal(Reason.INVALID_REQUEST, f"the token is that of a {request.kind.replace('_', ' ')} request")
    return request


def new_row(request: RequestRow, wanted: Wanted) -> FileRow:
    path = wanted.path if isinstance(wanted.path, str) else ""
    return FileRow(0, 0, request.kind, request.owner, wanted.label, path, path)


def rows_named(
    connection: sa.Connection, request: RequestRow, names: Sequence[str | Refusal]
) -> list[list[FileRow] | Refusal]:
    """For each name, the request's files that the client knows by it. A copy is known by either end."""
    wanted = {name for name in names if isinstance(name, str)}
    by_name: dict[str, list[FileRow]] = {name: [] for name in wanted}
    few = [sa.or_(files.c.asked.in_(wanted), files.c.source.in_(wanted))] if len(wanted) < 400 else []
    for row in ledger.select(connection, files.c.request_id == request.id, *few):
        for name in wanted.intersection((row.asked, row.source)):
            by_name[name].append(row)
    return [name if isinstance(name, Refusal) else by_name[name] or NOT_IN_REQUEST.refusal() for name in names]


class Requests:
    def __init__(self, store: Store, site: Site, turls: Turls, expiry: Expiry, litter: Litter) -> None:
        self._store = store
        self._site = site
        self._turls = turls
        self._expiry = expiry
        self._litter = litter
        self.estimators: list[Estimator] = []

    def begin(self, kind: Kind, principal: Principal, count: int, terms: Terms) -> RequestRow:
        """A request that is not stored yet. What this refuses gets no token."""
        if not count:
            raise Refusal(Reason.INVALID_REQUEST, "the request names no file")
        self._site.check_count(count)
        terms.check()
        return ledger.new_request(kind, principal, terms, self._store.now())

    def refuse(self, request: RequestRow, rows: Sequence[FileRow], refusal: Refusal) -> Status:
        """Store a request that fails as a whole, so that it can still be polled."""
        if refusal.reason is Reason.UNAVAILABLE:
            raise refusal
        failed = [row.failed(Refusal(Reason.FAILED, refusal.message), request.created_at) for row in rows]
        ended = request._replace(reason=refusal.reason, message=refusal.message, credential=None)
        return self.first_status(*self._store.write(self.add, ended, failed))

    def add(
        self, connection: sa.Connection, request: RequestRow, rows: Sequence[FileRow]
    ) -> tuple[RequestRow, list[FileRow]]:
        """Part of the transaction that stores a new request."""
        if waiting := sum(row.state in WAITING for row in rows):
            most = self._site.limits.waiting_per_user
            own = (files.c.owner == request.owner, files.c.kind == request.kind, files.c.state.in_(WAITING))
            if waiting + ledger.count(connection, *own) > most:
                raise Refusal(Reason.UNAVAILABLE, f"{request.owner} may have {most} files waiting; try again later")
            patience = (request.starts_at or request.created_at) + self._site.lifetimes.request
            limit = None if request.deadline else patience
            rows = [row._replace(expires_at=limit) if row.state in WAITING else row for row in rows]
        if rows and request.reason is None and all(row.reason is Reason.NOT_SUPPORTED for row in rows):
            request = request._replace(reason=Reason.NOT_SUPPORTED, message=rows[0].message)
        if all(row.finished_at is not None for row in rows):
            request = request._replace(finished_at=request.created_at, credential=None)
        request = ledger.add_request(connection, request)
        return request, ledger.add_files(connection, request, rows)

    def turl_room(self, connection: sa.Connection, request: RequestRow) -> int:
        """How many more TURLs the owner may have at once. Files that wait for one come first."""
        if request.hidden:
            return self._site.limits.files_per_request
        own = (files.c.owner == request.owner, files.c.kind.in_(TURL_KINDS))
        room = self._site.limits.turls_per_user - ledger.count(connection, *own)
        if room < _NEAR_LIMIT and has_row_locks(connection):
            # Only near the limit do a user's requests take turns.
            hold_gate(connection, f"turls of {request.owner}", alone=True)
            room = self._site.limits.turls_per_user - ledger.count(connection, *own)
        return room

    def first_status(self, request: RequestRow, rows: Sequence[FileRow], *, changed: bool = False) -> Status:
        """Saves reading back what was just written, unless that has `changed`."""
        if changed or self._turls.equip(rows):
            return self.status_of(request)
        return Status(request, Tally.of(request.kind, rows), self._store.now(), rows, self._waits(rows))

    def find(self, principal: Principal, token: str, *kinds: Kind) -> RequestRow:
        """With every expiry that is due already applied."""
        request = self._store.read(owned_request, principal, token, *kinds)
        if request.finished_at is None and self._expiry.apply(files.c.request_id == request.id):
            return self._store.read(owned_request, principal, token)
        return request

    def status(self, principal: Principal, token: str, kind: Kind, only: Collection[str] = ()) -> Status:
        """Of the whole request, with the files that are known by a name in `only`, or all."""
        return self.status_of(self.find(principal, token, kind), only)

    def status_of(self, request: RequestRow, only: Collection[str] = ()) -> Status:
        def read(connection: sa.Connection) -> tuple[Tally, list[FileRow]]:
            if not only:
                rows = ledger.select(connection, files.c.request_id == request.id)
                return Tally.of(request.kind, rows), rows
            # The tally comes first, so that a request never seems further on than its files.
            tally = ledger.tally(connection, request)
            found = rows_named(connection, request, list(only))
            return tally, sorted({row.id: row for one in found if isinstance(one, list) for row in one}.values())

        tally, rows = self._store.read(read)
        if self._turls.equip(rows):
            tally, rows = self._store.read(read)
        return Status(request, tally, self._store.now(), rows, self._waits(rows))

    def summaries(self, principal: Principal, tokens: Sequence[str]) -> list[Status | Refusal]:
        def summary(token: str) -> Status:
            request = self.find(principal, token)
            return Status(request, self._store.read(ledger.tally, request), self._store.now())

        self._site.check_count(len(tokens))
        return [attempt(summary, token) for token in tokens]

    def tokens(self, principal: Principal, description: str | None) -> list[tuple[str, float]]:
        """The caller's latest requests, each with the time it was made."""
        check_description(description)
        query = sa.select(requests.c.token, requests.c.created_at).order_by(requests.c.id.desc()).limit(MAX_TOKENS)
        query = query.where(requests.c.owner == principal.user, sa.not_(requests.c.hidden))
        if description:
            query = query.where(requests.c.description == description)
        with self._store.reading() as connection:
            found = [(token, created_at) for token, created_at in connection.execute(query)]
        if description and not found:
            raise Refusal(Reason.INVALID_REQUEST, f"no request of {principal.user} has that description")
        return found[::-1]

    def suspend(self, principal: Principal, token: str) -> None:
        request = self.find(principal, token)

        def work(connection: sa.Connection) -> None:
            live = ledger.select(connection, files.c.request_id == request.id, LIVE)
            if not live:
                raise Refusal(Reason.FAILED, "the request has no file left to suspend")
            ledger.change_request(connection, request.id, suspended=True)
            ledger.move(
                connection, [row for row in live if row.state is State.STAGING], State.QUEUED, self._store.now()
            )

        self._store.write(work)

    def resume(self, principal: Principal, token: str) -> None:
        self._store.write(ledger.change_request, self.find(principal, token).id, suspended=False)

    def abort(self, principal: Principal, token: str) -> tuple[int, int]:
        """Gives the number of files that are now not stored, and of those that it was too late for."""
        request = self.find(principal, token)

        def work(connection: sa.Connection) -> list[FileRow]:
            rows = ledger.select(connection, files.c.request_id == request.id)
            now = self._store.now()
            stopped = _abort(connection, rows, now)
            is_pending = owned_request(connection, principal, token).node is not None
            if is_pending and request.kind is not Kind.LS:
                raise Refusal(Reason.FAILED, "the change is already being made; poll for its result")
            if is_pending:
                ledger.change_request(connection, request.id, node=None, finished_at=now)
            if stopped or is_pending or (request.kind in PIN_KINDS and request.reason is None):
                ledger.change_request(connection, request.id, reason=ABORTED.reason, message=ABORTED.message)
            return rows

        rows = self._store.write(work)
        self._discard(rows)
        too_late = sum(map(_is_irrevocable, rows))
        return len(rows) - too_late, too_late

    def abort_files(self, principal: Principal, token: str, names: Sequence[str | Refusal]) -> list[Refusal | None]:
        self._site.check_count(len(names))
        request = self.find(principal, token)

        def work(connection: sa.Connection) -> tuple[list[list[FileRow] | Refusal], list[FileRow]]:
            found = rows_named(connection, request, names)
            rows = list({row.id: row for one in found if isinstance(one, list) for row in one}.values())
            _abort(connection, rows, self._store.now())
            return found, rows

        found, rows = self._store.write(work)
        self._discard(rows)
        stored = Refusal(Reason.FAILED, "the file is already stored; remove it if it is not wanted")
        return [
            one if isinstance(one, Refusal) else stored if any(map(_is_irrevocable, one)) else None for one in found
        ]

    def forget(self, principal: Principal, token: str) -> None:
        """Abort a request for pins, and remove all trace of it."""
        request = self.find(principal, token, *PIN_KINDS)
        self._store.execute(requests.delete().where(requests.c.id == request.id))

    def _discard(self, rows: Sequence[FileRow]) -> None:
        self._litter.discard([row for row in rows if not _is_irrevocable(row)])

    def _waits(self, rows: Sequence[FileRow]) -> dict[int, int]:
        waiting = [row for row in rows if row.finished_at is None and row.state is not State.PINNED]
        return {id: wait for estimate in self.estimators if waiting for id, wait in estimate(waiting).items()}


def _is_irrevocable(row: FileRow) -> bool:
    return row.state in (State.COMMITTING, State.DONE)


def _abort(connection: sa.Connection, rows: Sequence[FileRow], now: float) -> bool:
    pinned = [row for row in rows if row.state is State.PINNED]
    unfinished = [row for row in rows if row.state in (*WAITING, State.OPEN)]
    ledger.move(connection, pinned, State.RELEASED, now)
    ledger.end(connection, unfinished, State.ABORTED, ABORTED, now)
    return bool(pinned or unfinished)
