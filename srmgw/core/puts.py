"""Puts: a name is held, bytes arrive by any door, and the file appears when the put is finished."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import sqlalchemy as sa

from srmgw.core import access, wishes
from srmgw.core.arrivals import pin_end
from srmgw.core.commits import Commits
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.mounts import Mounts
from srmgw.core.principal import Principal
from srmgw.core.requests import Requests, Status, new_row, rows_named
from srmgw.core.settings import Site
from srmgw.core.staging.cache import FULL, Admission, CacheFull, Caches, Room, patiently
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.targets import Targets
from srmgw.core.terms import Terms, Wanted
from srmgw.core.turls import DIRECT, USED_UP, Turls
from srmgw.core.uploads import Uploads

_GIVEN_UP = Refusal(Reason.FAILED, "the upload was not finished")


@dataclass(frozen=True, slots=True)
class Received:
    size: int
    checksums: Mapping[str, str]
    replaced: bool = False


class Puts:
    def __init__(
        self,
        store: Store,
        site: Site,
        mounts: Mounts,
        requests: Requests,
        targets: Targets,
        turls: Turls,
        uploads: Uploads,
        commits: Commits,
        caches: Caches,
    ) -> None:
        self._store = store
        self._site = site
        self._mounts = mounts
        self._requests = requests
        self._targets = targets
        self._turls = turls
        self._uploads = uploads
        self._commits = commits
        self._caches = caches

    def prepare(self, principal: Principal, wanted: Sequence[Wanted], terms: Terms) -> Status:
        request = self._requests.begin(Kind.PUT, principal, len(wanted), terms)
        try:
            self._turls.check_offered(terms.protocols, write=True)
            rows = [self._with_protocol(request, row) for row in self._plan(request, wanted)]
        except Refusal as refusal:
            return self._requests.refuse(request, [new_row(request, one) for one in wanted], refusal)
        return self._requests.first_status(*self._store.write_rows(self._submit, request, *self._caches.prepare(rows)))

    def receive(
        self, ticket: str, chunks: Iterable[bytes], size: int | None = None, checksums: Mapping[str, str] | None = None
    ) -> Received:
        """The bytes for a TURL. The put stays open for another attempt or for `done`, unless it is a managed one."""
        request, row = self._turls.redeem(ticket, write=True)
        mount, promised = self._mounts.named(row.mount), request.terms.extra.get(wishes.CHECKSUMS, {})
        access.check_writer(request.principal, mount)
        with self._uploads.claim(row) as claimed:
            if mount.settings.one_time_turls and claimed.received is not None:
                raise Refusal(Reason.DENIED, USED_UP)
            row = self._uploads.receive(claimed, chunks, size, {**(checksums or {}), **promised})
            if request.terms.extra.get(wishes.MANAGED):
                self._commits.commit(request, row)
        return Received(row.received or 0, row.checksums or {})

    def received(self, ticket: str) -> Received | None:
        """What has arrived at a put's TURL, for clients that verify it before they finish."""
        _, row = self._turls.redeem(ticket, write=True)
        return None if row.received is None else Received(row.received, row.checksums or {})

    def done(
        self, principal: Principal, token: str, names: Sequence[str | Refusal]
    ) -> tuple[RequestRow, list[Refusal | None]]:
        if not names:
            raise Refusal(Reason.INVALID_REQUEST, "name the files that are finished")
        self._site.check_count(len(names))
        request = self._requests.find(principal, token, Kind.PUT)
        return request, [attempt(self._done, request, rows) for rows in self._store.read(rows_named, request, names)]

    @contextmanager
    def opening(
        self, principal: Principal, path: str, size: int | None = None, terms: Terms | None = None
    ) -> Iterator["OpenPut"]:
        """A put for doors with plain paths. Refuses on entry what it can; leaving without a commit undoes it."""
        request = self._requests.begin(Kind.PUT, principal, 1, replace(terms or Terms(), hidden=True, pin_lifetime=60))
        planned = self._plan(request, [Wanted(path, size=size)])
        if planned[0].state is State.FAILED:
            raise planned[0].refusal
        with ExitStack() as claims:

            def submit_claimed(
                connection: sa.Connection, rows: Sequence[FileRow], rooms: Sequence[Room]
            ) -> tuple[RequestRow, FileRow]:
                # In one transaction, so that a crash never leaves the name held by a put that nobody has claimed.
                stored, (row,) = self._submit(connection, request, rows, rooms, self._store.node)
                claims.enter_context(self._store.working_on(row.id))
                return stored, row

            request, row = patiently(
                self._mounts.named(planned[0].mount),
                lambda: self._store.write_rows(submit_claimed, *self._caches.prepare(planned)),
            )
            if row.state is State.FAILED:
                raise row.refusal
            failure = _GIVEN_UP
            try:
                yield OpenPut(self._uploads, self._commits, request, row)
            except Refusal as refusal:
                failure = refusal
                raise
            finally:
                self._uploads.unclaim(row, failure)

    def store(
        self,
        principal: Principal,
        path: str,
        chunks: Iterable[bytes],
        size: int | None = None,
        checksums: Mapping[str, str] | None = None,
        terms: Terms | None = None,
    ) -> Received:
        """A whole put in one call."""
        with self.opening(principal, path, size, terms) as put:
            put.receive(chunks, size, checksums)
            return put.commit()

    def _plan(self, request: RequestRow, wanted: Sequence[Wanted]) -> list[FileRow]:
        space = self._targets.space_of(request)
        lifetime = self._site.pin_lifetime(request.terms.pin_lifetime)
        rows = []
        for one in wanted:
            path = self._targets.invent_name(request, space) if one.path is None else one.path
            row = new_row(request, replace(one, path=path))._replace(size=one.size, lifetime=lifetime)
            rows.append(row.failed(path, request.created_at) if isinstance(path, Refusal) else row)
        return self._targets.plan(request, rows, space)

    def _with_protocol(self, request: RequestRow, row: FileRow) -> FileRow:
        if row.state is State.FAILED:
            return row
        choice = attempt(self._turls.choose, self._mounts.named(row.mount), request.terms, write=True)
        if isinstance(choice, Refusal):
            return row.failed(choice, request.created_at)
        protocol, direct = choice
        return row._replace(protocol=protocol, has_bytes=direct, details={**(row.details or {}), DIRECT: direct})

    def _submit(
        self,
        connection: sa.Connection,
        request: RequestRow,
        planned: Sequence[FileRow],
        rooms: Sequence[Room],
        node: str | None = None,
    ) -> tuple[RequestRow, list[FileRow]]:
        now = self._store.now()
        room = self._requests.turl_room(connection, request)
        admission = Admission(connection, rooms)
        rows = []
        for row in self._targets.claim(connection, request, planned, now):
            if row.state is State.QUEUED and room > 0 and not admission.admits(row):
                if request.hidden:
                    raise CacheFull(self._mounts.named(row.mount))
                row = row._replace(reason=Reason.NO_SPACE, message=FULL)
            elif row.state is State.QUEUED and room > 0:
                room -= 1
                end = pin_end(connection, row, None, now)
                row = row._replace(state=State.OPEN, started_at=now, expires_at=end, node=node)
            rows.append(row)
        return self._requests.add(connection, request, rows)

    def _done(self, request: RequestRow, found: list[FileRow] | Refusal) -> None:
        # A name given twice has one row that holds it, and one that failed.
        row = min(unwrap(found), key=lambda row: row.state is State.FAILED)
        if row.state is State.QUEUED:
            raise Refusal(Reason.INVALID_PATH, f"nothing was uploaded for {row.asked}, which is still queued")
        if row.state is State.COMMITTING:
            raise Refusal(Reason.UNAVAILABLE, f"{row.asked} is being stored; ask again")
        if request.suspended and row.state is State.OPEN:
            raise Refusal(Reason.FAILED, "the request is suspended")
        with self._uploads.claim(row) as row:
            try:
                if row.detail(DIRECT):
                    row = self._uploads.verify_direct(row)
                elif row.received is None:
                    raise Refusal(Reason.INVALID_PATH, f"nothing was uploaded for {row.asked}")
                self._commits.commit(request, row)
            except Refusal as refusal:
                if refusal.reason not in (Reason.UNAVAILABLE, Reason.INVALID_PATH):
                    self._uploads.unclaim(row, refusal)
                raise


class OpenPut:
    def __init__(self, uploads: Uploads, commits: Commits, request: RequestRow, row: FileRow) -> None:
        self._uploads = uploads
        self._commits = commits
        self._request = request
        self._row = row

    def receive(
        self, chunks: Iterable[bytes], size: int | None = None, checksums: Mapping[str, str] | None = None
    ) -> Received:
        """Verifies `size` and `checksums`. An exception from `chunks` passes through."""
        self._row = self._uploads.receive(self._row, chunks, size, checksums)
        return Received(self._row.received or 0, self._row.checksums or {})

    def commit(self) -> Received:
        if self._row.received is None:
            raise Refusal(Reason.FAILED, "nothing was uploaded")
        replaced = self._commits.commit(self._request, self._row)
        return Received(self._row.received, self._row.checksums or {}, replaced)
