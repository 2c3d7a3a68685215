"""Keeps the scheduler in step with one mount's STAGING rows, and turns its results into theirs.

The rows are the queue. All that is here is rebuilt from them after a restart.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from srmgw.contract import InProgress, Locality, NoSpace, NotFound, Placement, StorageError, Unavailable
from srmgw.core import ledger
from srmgw.core.arrivals import Arrivals
from srmgw.core.errors import Reason, Refusal, attempt, refusal_for
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.mounts import Mount
from srmgw.core.staging.cache import Room
from srmgw.core.staging.drives import Result, back_off
from srmgw.core.staging.pace import Pace
from srmgw.core.staging.scheduler import Batch, Scheduler
from srmgw.core.states import State
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files

VOLUME = "volume"
"""The detail of a waiting file that says which tape it waits for."""

_LOCATE_BATCH = 250


class Recalls:
    def __init__(self, store: Store, mount: Mount, arrivals: Arrivals) -> None:
        self._store = store
        self._mount = mount
        self._arrivals = arrivals
        self._here = (LIVE, files.c.state == State.STAGING, files.c.mount == mount.path)
        self.scheduler = Scheduler()
        self._pace = Pace(2e-5)
        self._known: dict[int, str] = {}
        self._owners: dict[str, dict[int, str]] = {}
        """Of the rows that want each path."""
        self._retry_at: dict[str, float] = {}
        self._failures: dict[str, int] = {}
        self._explained: tuple[Reason | None, str | None] | None = None

    @property
    def is_idle(self) -> bool:
        return not self._known

    def sync(self, under_way: Collection[str]) -> list[str]:
        """Take in new rows, and those whose retry is due. Gives the paths that nobody wants any more."""
        if not self._pace.is_due:
            return []
        with self._store.reading() as connection:
            current = dict(connection.execute(sa.select(files.c.id, files.c.path).where(*self._here)).all())
        unwanted = self._forget([id for id, path in self._known.items() if current.get(id) != path])
        now = self._store.now()
        due = [path for path, retry_at in self._retry_at.items() if retry_at <= now]
        for path in due:
            del self._retry_at[path]
        for ids in batches(sorted({*(current.keys() - self._known.keys()), *self._ids(due)}), 2000):
            self._take_in(self._store.read(ledger.select_among, files.c.id, ids, *self._here), under_way)
        self._pace.looked_at(len(current))
        return [path for path in unwanted if path not in self._owners]

    def begin(self, batch: Batch, room: Room | None) -> bool:
        """Show the files as under way, which promises them the room. False if a put has taken it meanwhile."""

        def work(connection: sa.Connection) -> bool:
            if room is not None and room.free_now(connection) < batch.size:
                return False
            ids = self._ids(recall.path for recall in batch.recalls)
            self._update(connection, ids, {"started_at": self._store.now(), "reason": None, "message": None})
            return True

        return self._store.write_rows(work)

    def requeue(self, paths: Iterable[str]) -> None:
        self._change(paths, started_at=None, reason=None, message=None)
        self._explained = None

    def settle(self, results: Sequence[Result]) -> None:
        arrived, failed = [], {}
        for result in results:
            self.scheduler.remove(result.path)
            if result.error is None or isinstance(result.error, NotFound):
                arrived.append(result.path)
            elif _is_final(result.error):
                failed[result.path] = refusal_for(result.error)
        self.fail(failed)
        rows = self._store.read(self._rows_of, arrived) if arrived else []
        left = {row.path for row in self._arrivals.confirm(self._mount, rows)}
        self._forget([row.id for row in rows if row.path not in left])
        ended = {*failed, *arrived} - left
        self._postpone({result.path: result.error for result in results if result.path not in ended})

    def fail(self, refusals: Mapping[str, Refusal]) -> None:
        def work(connection: sa.Connection) -> None:
            for row in self._rows_of(connection, refusals):
                why = refusals[row.path]
                named = Refusal(why.reason, f"{row.asked} cannot be brought online: {why.message}")
                ledger.end(connection, [row], State.FAILED, named, self._store.now())

        if refusals:
            self._store.write(work)
            self._forget([id for path in refusals for id in self._owners.get(path, ())])

    def explain(self, reason: Reason | None, message: str | None) -> None:
        """Tell every queued row why it waits."""
        if self.scheduler.recalls and self._explained != (reason, message):
            queued = (files.c.started_at.is_(None), files.c.not_before.is_(None))
            stale = (*self._here, *queued, files.c.message.is_distinct_from(message))
            if self._store.read(ledger.select, *stale, limit=1):
                self._store.execute(files.update().where(*stale).values(reason=reason, message=message))
            self._explained = reason, message

    def _take_in(self, rows: Sequence[FileRow], under_way: Collection[str]) -> None:
        waiting = self._arrivals.confirm(self._mount, rows)
        new = [path for path in dict.fromkeys(row.path for row in waiting) if path not in self.scheduler.recalls]
        found = self._locate([path for path in new if path not in self._retry_at])
        on_tape = {path: one for path, one in found.items() if isinstance(one, Placement)}
        queued = []
        for row in waiting:
            self._known[row.id] = row.path
            self._owners.setdefault(row.path, {})[row.id] = row.owner
            if place := self.scheduler.recalls.get(row.path) or on_tape.get(row.path):
                self.scheduler.add(row.owner, row.path, place.volume, place.position, place.size)
                queued.append(row)
        if queued:
            self._store.write(self._note_queued, queued, under_way)
        self._explained = None
        errors = {path: one for path, one in found.items() if not isinstance(one, Placement)}
        self.fail({path: refusal_for(error) for path, error in errors.items() if error and _is_final(error)})
        self._postpone(errors)

    def _locate(self, paths: Sequence[str]) -> dict[str, Placement | StorageError | None]:
        """None for a file that is not simply on tape, such as one that is being changed."""
        found: dict[str, Placement | StorageError | None] = {}
        for batch in batches(paths, _LOCATE_BATCH):
            locate = partial(self._mount.tape().locate, [self._mount.inner(path) for path in batch])
            answers = attempt(self._mount.calls.run, locate)
            if isinstance(answers, Refusal):
                return dict.fromkeys(paths, Unavailable(answers.message)) | found
            for path, one in zip(batch, answers, strict=True):
                found[path] = one if isinstance(one, StorageError) or one.locality is Locality.NEARLINE else None
        return found

    def _note_queued(self, connection: sa.Connection, rows: Sequence[FileRow], under_way: Collection[str]) -> None:
        alike = defaultdict(list)
        for row in rows:
            # One that the storage is restoring by itself goes on showing that.
            if row.path not in self._failures or not row.started_at:
                details = {**(row.details or {}), VOLUME: self.scheduler.recalls[row.path].volume}
                alike[json.dumps(details), row.path in under_way].append(row.id)
        for (text, started), ids in alike.items():
            values = {"details": json.loads(text), "started_at": self._store.now() if started else None}
            self._update(connection, ids, {**values, "not_before": None})

    def _postpone(self, errors: Mapping[str, StorageError | None]) -> None:
        now, alike = self._store.now(), defaultdict(list)
        for path, error in errors.items():
            if path in self._owners:
                self._failures[path] = self._failures.get(path, 0) + 1
                self._retry_at[path] = now + back_off(self._failures[path], self._mount.settings.tape.retry_seconds)
                alike[self._retry_at[path], type(error), str(error)].append(path)
        for (due, _, _), paths in alike.items():
            error = errors[paths[0]]
            if error is None or isinstance(error, InProgress):
                self._change(paths, not_before=due, reason=None, message=error and str(error))
            else:
                why = {"reason": refusal_for(error).reason, "message": f"will be tried again: {error}"}
                self._change(paths, not_before=due, started_at=None, **why)

    def _forget(self, ids: Iterable[int]) -> list[str]:
        """Gives the paths that have no row left."""
        unwanted = []
        for id in ids:
            if (path := self._known.pop(id, None)) is None:
                continue
            owners = self._owners[path]
            if (owner := owners.pop(id)) not in owners.values():
                self.scheduler.withdraw(owner, path)
            if not owners:
                del self._owners[path]
                self._retry_at.pop(path, None)
                self._failures.pop(path, None)
                unwanted.append(path)
        return unwanted

    def _rows_of(self, connection: sa.Connection, paths: Collection[str]) -> list[FileRow]:
        rows = ledger.select_among(connection, files.c.id, self._ids(paths))
        wanted = set(paths)
        return [row for row in rows if row.state is State.STAGING and row.path in wanted]

    def _ids(self, paths: Iterable[str]) -> list[int]:
        return [id for path in paths for id in self._owners.get(path, ())]

    def _change(self, paths: Iterable[str], **values: Any) -> None:
        if ids := self._ids(paths):
            self._store.write(self._update, ids, values)

    def _update(self, connection: sa.Connection, ids: Sequence[int], values: Mapping[str, Any]) -> None:
        for batch in batches(ids):
            connection.execute(
                files.update().where(files.c.id.in_(batch), files.c.state == State.STAGING).values(values)
            )


def _is_final(error: StorageError) -> bool:
    """A file that is not found may only have moved, or been replaced. Its rows will tell."""
    return not error.retryable and not isinstance(error, NotFound | NoSpace)
