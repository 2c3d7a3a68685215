"""A numbered history of a request's changes, from which a listener can resume on any worker.

Listeners write it, by comparing the request with what the history last said. So a request that nobody follows costs
nothing, and a step that begins and ends while nobody listens is left out.
"""

from dataclasses import asdict, dataclass

import sqlalchemy as sa

from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal
from srmgw.core.ledger import RequestRow
from srmgw.core.principal import Principal
from srmgw.core.requests import Requests
from srmgw.core.staging.progress import Progress, Step, progress_of
from srmgw.core.states import Kind
from srmgw.core.store import Store
from srmgw.core.store.schema import changes, requests


@dataclass(frozen=True, slots=True)
class Change:
    path: str
    step: str
    code: str | None
    explanation: str | None

    @classmethod
    def of(cls, progress: Progress) -> "Change":
        return cls(progress.row.asked or progress.row.label or "", progress.step, progress.code, progress.row.message)


class Feed:
    """For one listener."""

    def __init__(
        self, store: Store, access: Access, requests: Requests, principal: Principal, token: str, after: int
    ) -> None:
        self._store = store
        self._access = access
        self._requests = requests
        self._principal = principal
        self.request = requests.find(principal, token)
        self.ended = False
        """Whether all that will ever happen has been handed out."""
        self._last: dict[int, Change] = {}
        self._length = 0
        self._unsent = [one for one in self._read() if one[0] > after]
        if after > self._length:
            raise Refusal(Reason.INVALID_REQUEST, f"the request has no event {after}; its latest is {self._length}")

    def poll(self) -> list[tuple[int, Change]]:
        """The changes since the last call, each with its number."""
        self._unsent += self._read()
        status = self._requests.status_of(self._requests.find(self._principal, self.request.token))
        archived = {id for id, change in self._last.items() if change.step == Step.ARCHIVED}
        current = progress_of(self._access, status, archived)
        new = [(one.row.id, change) for one in current for change in self._changes_of(one)]
        is_recorded = not new or self._store.write(self._append, status.request, new)
        self.ended = is_recorded and status.request.node is None and all(one.is_final for one in current)
        unsent, self._unsent = self._unsent + (self._read() if new else []), []
        return unsent

    def _changes_of(self, progress: Progress) -> list[Change]:
        last, change = self._last.get(progress.row.id), Change.of(progress)
        if change == last:
            return []
        skipped = progress.step is Step.ARCHIVED and progress.row.kind is not Kind.CHANGE_SPACE
        if skipped and (last is None or last.step != Step.STORED):
            return [Change.of(Progress(progress.row, Step.STORED, False)), change]
        return [change]

    def _read(self) -> list[tuple[int, Change]]:
        query = changes.select().where(changes.c.request_id == self.request.id, changes.c.number > self._length)
        with self._store.reading() as connection:
            rows = connection.execute(query.order_by(changes.c.number)).all()
        for row in rows:
            self._last[row.file_id], self._length = Change(**row.change), row.number
        return [(row.number, Change(**row.change)) for row in rows]

    def _append(self, connection: sa.Connection, request: RequestRow, new: list[tuple[int, Change]]) -> bool:
        """Unless another listener has written since this one looked, as what it saw may be newer."""
        later = sa.select(changes.c.number).where(changes.c.request_id == request.id, changes.c.number > self._length)
        exists = sa.select(requests.c.id).where(requests.c.id == request.id)
        if connection.scalar(later.limit(1)) or not connection.scalar(exists):
            return False
        rows = [
            {"request_id": request.id, "number": number, "file_id": file_id, "change": asdict(change)}
            for number, (file_id, change) in enumerate(new, self._length + 1)
        ]
        connection.execute(changes.insert(), rows)
        return True
