"""Runs queued copies: a bounded number, fairly between users, with retries."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import sqlalchemy as sa

from srmgw.core import journal, ledger
from srmgw.core.arrivals import is_due, may_start
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.ledger import LIVE, FileRow, RequestRow
from srmgw.core.settings import Site
from srmgw.core.staging.cache import CacheFull
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.store.schema import files
from srmgw.core.uploads import Uploads
from srmgw.core.workers import as_refusal

log = logging.getLogger(__name__)

MODE = "mode"
"""The detail that names a copy's Mover."""

Mover = Callable[[RequestRow, FileRow], None]
"""Copies one claimed, OPEN file. Raises a Refusal, or NotYet."""

_LONGEST_PAUSE = 600
_COPIES = (LIVE, files.c.kind == Kind.COPY)


def _ready(now: float) -> tuple[sa.ColumnElement[bool], ...]:
    return (*_COPIES, files.c.state == State.QUEUED, files.c.node.is_(None), is_due(now), may_start(now))


class NotYet(Exception):
    """The copy goes back to the queue for a while. This is no failure."""

    def __init__(self, why: str, seconds: float) -> None:
        super().__init__(why)
        self.seconds = seconds


class CopyRunner:
    def __init__(self, store: Store, site: Site, uploads: Uploads) -> None:
        self._store = store
        self._site = site
        self._uploads = uploads
        self.movers: dict[str | None, Mover] = {}
        self.woken = store.signals.event("copies")
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def wake(self) -> None:
        self.woken.set()

    def start_due(self) -> None:
        """Called from one thread only."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        while len(self._threads) < self._site.limits.copies and not self.stopping.is_set():
            with ExitStack() as claim:
                row = self._claim_next(claim)
                if row is None:
                    return
                thread = threading.Thread(target=self._work, args=(row, claim.pop_all()), name="copy", daemon=True)
            thread.start()
            self._threads.append(thread)

    def join(self, seconds: float | None = None) -> None:
        for thread in self._threads:
            thread.join(seconds)

    def estimates(self, rows: Sequence[FileRow]) -> dict[int, int]:
        """From each running copy's own rate."""
        now = self._store.now()
        running = (row for row in rows if row.kind is Kind.COPY and row.state is State.OPEN and row.progress)
        return {
            row.id: max(1, round((now - row.started_at) * (row.size - row.progress) / row.progress))
            for row in running
            if row.size and row.started_at
        }

    def _claim_next(self, claim: ExitStack) -> FileRow | None:
        owner = self._store.read(self._next_owner)
        return None if owner is None else self._store.write_rows(self._take, owner, claim)

    def _next_owner(self, connection: sa.Connection) -> str | None:
        """The user who has the fewest copies running, and then the oldest waiting. Nobody gets the last quarter."""
        ready = _ready(self._store.now())
        oldest = connection.execute(
            sa.select(files.c.owner, sa.func.min(files.c.id)).where(*ready).group_by(files.c.owner)
        ).all()
        if not oldest:
            return None
        under_way = connection.execute(
            sa.select(files.c.owner, files.c.node).where(*_COPIES, files.c.state == State.OPEN)
        ).all()
        running = Counter(owner for owner, _ in under_way)
        here = Counter(owner for owner, node in under_way if node == self._store.node)
        share = self._site.limits.copies - self._site.limits.copies // 4
        turns = [(running[owner], first, str(owner)) for owner, first in oldest if here[owner] < share]
        return min(turns)[2] if turns else None

    def _take(self, connection: sa.Connection, owner: str, claim: ExitStack) -> FileRow | None:
        now = self._store.now()
        oldest = files.select().where(*_ready(now), files.c.owner == owner).order_by(files.c.id).limit(1)
        found = connection.execute(oldest.with_for_update(skip_locked=True, of=files)).first()
        if found is None:
            return None
        row = FileRow._make(found)
        claim.enter_context(self._store.working_on(row.id))
        claimed = {"node": self._store.node, "attempts": row.attempts + 1, "expires_at": None}
        ledger.move(connection, [row], State.OPEN, now, started_at=now, **claimed)
        return ledger.current(connection, row)

    def _work(self, first: FileRow, claim: ExitStack) -> None:
        row: FileRow | None = first
        try:
            while row is not None:
                with claim, journal.Line("copy", "copy", path=row.path, user=row.owner, result="waiting") as line:
                    self._run(row, line)
                row = None if self.stopping.is_set() else self._claim_next(claim)
        except Refusal as refusal:
            log.warning("a copy was interrupted: %s", refusal.message)
        finally:
            claim.close()

    def _run(self, row: FileRow, line: journal.Line) -> None:
        request = self._store.read(ledger.request_of, row)
        line.dn, line.request, line.source, line.quiet = request.principal.dn, request.token, row.source, True
        failure = None
        try:
            self.movers[row.detail(MODE)](request, row)
            self._store.write(self._finish, row)
            line.result, line.quiet = "done", False
        except NotYet as delay:
            self._store.write(self._requeue, row, str(delay), delay.seconds, row.attempts - 1)
        except CacheFull as full:
            self._store.write(self._requeue, row, full.message, 2, row.attempts - 1)
        except Exception as error:
            failure = as_refusal(error, "the copy")
            line.result, line.cause, line.failed = failure.reason, failure.message, True
            once = request.terms.total_time == 0
            if failure.reason is Reason.UNAVAILABLE and row.attempts < self._site.limits.copy_attempts and not once:
                why = f"will be tried again: {failure.message}"
                pause = min(3 ** (row.attempts - 1), _LONGEST_PAUSE)
                attempt(self._store.write, self._requeue, row, why, pause, row.attempts)
        self._uploads.unclaim(row, failure)

    def _finish(self, connection: sa.Connection, row: FileRow) -> None:
        ledger.move(connection, ledger.fresh(connection, [row], State.OPEN), State.DONE, self._store.now())

    def _requeue(self, connection: sa.Connection, row: FileRow, why: str, seconds: float, attempts: int) -> None:
        now = self._store.now()
        values = {"message": why, "not_before": now + seconds, "attempts": attempts, "node": None, "progress": 0}
        ledger.move(connection, ledger.fresh(connection, [row], State.OPEN), State.QUEUED, now, **values)
