"""TURLs: which protocols are on offer, and the signed capabilities that the doors honour."""

import hmac
import re
from collections.abc import Mapping, Sequence
from functools import partial

import sqlalchemy as sa

from srmgw.contract import DirectTransfer
from srmgw.core import journal, ledger, wishes
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.expiry import has_lapsed
from srmgw.core.identities import Identities
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.litter import upload_of
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.policy import seconds_until
from srmgw.core.states import Kind, State
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files
from srmgw.core.terms import Terms

TURL_PREFIX = "/_srmgw/turl/"

_TICKET = re.compile(r"([1-9][0-9]{0,17})-([0-9a-f]{32})")
_READY = {Kind.GET: State.PINNED, Kind.PUT: State.OPEN}
DIRECT = "direct"
_SPENT = "spent"
USED_UP = "the TURL was for one transfer, and has been used"


class Turls:
    def __init__(
        self, store: Store, mounts: Mounts, identities: Identities, doors: Mapping[str, str], key: bytes
    ) -> None:
        """`doors` maps each protocol to its door's URL, in the order of our preference."""
        self._store = store
        self._mounts = mounts
        self._identities = identities
        self.doors = doors
        self._key = key

    def protocols(self, *, write: bool) -> list[str]:
        direct = (protocol for mount in self._mounts for protocol in mount.direct_protocols(write=write))
        return list(dict.fromkeys([*self.doors, *direct]))

    def check_offered(self, wanted: Sequence[str], *, write: bool) -> None:
        _first_offered(wanted, self.protocols(write=write))

    def choose(self, mount: Mount, terms: Terms, *, write: bool) -> tuple[str, bool]:
        """The protocol, and whether the storage serves it itself."""
        needs_door = terms.extra.get(wishes.MANAGED if write else wishes.ONE_TIME)
        direct = () if needs_door else mount.direct_protocols(write=write)
        protocol = _first_offered(terms.protocols, list(dict.fromkeys([*self.doors, *direct])))
        return protocol, protocol in direct

    def url(self, row: FileRow) -> str | None:
        if row.state is not _READY.get(row.kind):
            return None
        if row.detail(DIRECT):
            return row.direct_url
        door = self.doors.get(row.protocol or "")
        return door and f"{door}{TURL_PREFIX}{row.id}-{self._signature(row.id)}{self._binding(row)}"

    def redeem(self, ticket: str, *, write: bool) -> tuple[RequestRow, FileRow]:
        """`ticket` is what follows TURL_PREFIX."""
        match = _TICKET.fullmatch(ticket)
        if match is None or not hmac.compare_digest(match[2][:16], self._signature(int(match[1]))):
            raise Refusal(Reason.DENIED, "the TURL was not issued by this gateway")
        with self._store.reading() as connection:
            row = next(iter(ledger.select(connection, files.c.id == int(match[1]))), None)
            line = journal.current()
            if row is not None:
                line.user, line.path = row.owner, row.path
            # A database that was restored gives out the same ids again, for other files.
            if row and not hmac.compare_digest(match[2][16:], self._binding(row)):
                raise Refusal(Reason.DENIED, "the TURL was not issued for this file")
            if row is None or row.state is not _READY.get(row.kind) or has_lapsed(row, self._store.now()):
                state = "expired" if row is None or row.state in _READY.values() else row.state
                raise Refusal(Reason.DENIED, f"the TURL is no longer valid: its file is {state}")
            request = ledger.request_of(connection, row)
        line.dn, line.request = request.principal.dn, request.token
        if write != (row.kind is Kind.PUT):
            raise Refusal(Reason.DENIED, f"the TURL is for {'reading' if write else 'writing'} only")
        if row.detail(_SPENT):
            raise Refusal(Reason.DENIED, USED_UP)
        if request.suspended:
            raise Refusal(Reason.UNAVAILABLE, "the request is suspended")
        self._identities.check_not_banned(request.principal)
        return request, row

    def spend(self, row: FileRow) -> None:
        """Use up a one-time TURL. Of callers that race, all but one are refused."""

        def mark(connection: sa.Connection) -> None:
            current = ledger.current(connection, row)
            if current.detail(_SPENT):
                raise Refusal(Reason.DENIED, USED_UP)
            ledger.change(connection, [current], details={**(current.details or {}), _SPENT: True})

        self._store.write_rows(mark)

    def release(self, row: FileRow) -> None:
        """For a get whose client will not say that it has finished."""

        def end(connection: sa.Connection) -> None:
            ledger.move(connection, ledger.fresh(connection, [row], State.PINNED), State.RELEASED, self._store.now())

        attempt(self._store.write_rows, end)

    def equip(self, rows: Sequence[FileRow]) -> bool:
        """Ask the storage for the direct TURLs that these rows still lack. True if any did."""
        lacking = [row for row in rows if row.detail(DIRECT) and not row.direct_url and row.state is _READY[row.kind]]
        for mount in self._mounts:
            for batch in batches((row for row in lacking if row.mount == mount.path), 50):
                if refusal := attempt(mount.calls.run, partial(self._fetch, mount, batch)):
                    self._store.write(ledger.fail_each, {row.id: refusal for row in batch}, self._store.now())
        return bool(lacking)

    def _fetch(self, mount: Mount, rows: Sequence[FileRow]) -> None:
        backend = mount.backend
        if not isinstance(backend, DirectTransfer):
            raise Refusal(Reason.NOT_SUPPORTED, f"{mount.name} no longer offers direct transfers")
        urls = {}
        for row in rows:
            terms = (row.protocol or "", max(1, seconds_until(row.expires_at, self._store.now())))
            if row.kind is Kind.PUT:
                urls[row.id] = backend.put_url(upload_of(mount, row), *terms)
            else:
                urls[row.id] = backend.get_url(mount.inner(row.path), *terms)

        def keep(connection: sa.Connection) -> None:
            for row in ledger.fresh(connection, rows, *_READY.values()):
                ledger.change(connection, [row], direct_url=urls[row.id])

        self._store.write(keep)

    def _binding(self, row: FileRow) -> str:
        return self._signature(row.id, row.kind, row.owner, row.asked)

    def _signature(self, *facts: object) -> str:
        return hmac.digest(self._key, "\0".join(map(str, facts)).encode(), "sha256")[:8].hex()


def _first_offered(wanted: Sequence[str], offered: Sequence[str]) -> str:
    for protocol in wanted or offered:
        if protocol.lower() in offered:
            return protocol.lower()
    raise Refusal(Reason.NOT_SUPPORTED, f"no requested protocol is offered; there is {', '.join(offered) or 'none'}")
