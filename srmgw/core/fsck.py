"""Finds differences between the store and the backends. The backends are right: a repair never changes a file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from srmgw.contract import NotSupported, Upload, UploadListing
from srmgw.core import accounting, ledger
from srmgw.core.errors import Refusal, passes
from srmgw.core.fsck_files import FileCheck, Finding, Kind, Orders
from srmgw.core.gateway import Gateway
from srmgw.core.mounts import Mount
from srmgw.core.states import State
from srmgw.core.store.schema import controls, entries, files, intents, requests, spaces

_RECOUNTS = "fsck:recounts"
_COUNTERS = ("used", "files", "allocated")


class Fsck:
    """Safe beside running gateways: what they are working on is no finding."""

    def __init__(self, gateway: Gateway, orders: Orders) -> None:
        self._gateway = gateway
        self._store = gateway.store
        self._orders = orders
        self.files = FileCheck(gateway, orders)

    def run(self) -> Iterator[Finding]:
        # In this order, since each repair changes what the later checks see.
        yield from self._stuck_rows()
        for mount in self._gateway.mounts:
            try:
                yield from self.files.check(mount)
                yield from self._uploads(mount)
            except Refusal as refusal:
                yield Finding(Kind.UNCHECKED, mount.path, refusal.message)
        yield from self._counters()

    def _stuck_rows(self) -> Iterator[Finding]:
        stuck = self._find_stuck()
        if stuck and self._orders.repair:
            for mount in self._gateway.mounts:
                passes(self._gateway.intents.repair, mount)
            self._store.write(self._reopen_orphans)
            self._gateway.uploads.recover()
            self._gateway.jobs.recover()
        left = self._find_stuck() if stuck else {}
        for key, finding in stuck.items():
            if key in left or self._orders.repair:
                yield finding._replace(repaired=key not in left)

    def _find_stuck(self) -> dict[object, Finding]:
        found: dict[object, Finding] = {}
        with self._store.snapshot() as connection:
            abandoned = partial(self._store.is_abandoned, connection)
            for intent in connection.execute(intents.select()).all():
                if abandoned(intent.node, intent.id):
                    found[intent.id] = Finding(Kind.STUCK, intent.paths[0], f"its {intent.action} was interrupted")
            for row in ledger.select(connection, files.c.node.is_not(None)):
                if row.state is not State.COMMITTING and abandoned(row.node, row.id):
                    found[row.id] = Finding(Kind.STUCK, row.path, "its transfer is claimed by a node that has gone")
            for row in _orphans(connection):
                found[row.id] = Finding(Kind.STUCK, row.path, "its put is being finished, by nobody")
            running = requests.select().where(requests.c.finished_at.is_(None), requests.c.node.is_not(None))
            for job in connection.execute(running).all():
                if abandoned(job.node, job.token):
                    found[job.token] = Finding(Kind.STUCK, f"request {job.token}", "its node has gone")
        return found

    def _reopen_orphans(self, connection: sa.Connection) -> None:
        ledger.move(connection, _orphans(connection), State.OPEN, self._store.now(), node=None)

    def _uploads(self, mount: Mount) -> Iterator[Finding]:
        before = self._store.now() - self._orders.upload_seconds
        ended = (ledger.HAS_BYTES, files.c.mount == mount.path, files.c.finished_at <= before, files.c.node.is_(None))
        for row in self._store.read(ledger.select, *ended):
            if self._orders.repair:
                self._gateway.litter.discard([row])
            left = self._store.read(ledger.select, files.c.id == row.id, ledger.HAS_BYTES)
            yield Finding(Kind.UPLOAD, row.path, f"its {row.state} put has left bytes behind", repaired=not left)

        # The storage is asked first, since an upload is in the store before it has any bytes.
        old = mount.calls.run(partial(_uploads_before, mount, before))
        known = {row.upload for row in self._store.read(ledger.select, ledger.HAS_BYTES)} if old else set()
        for upload in old:
            if upload.id not in known:
                discard = partial(mount.calls.run, partial(mount.backend.abort, upload))
                detail = f"the upload {upload.id} belongs to no put"
                yield Finding(Kind.UPLOAD, mount.path, detail, self._repairs(discard, not mount.read_only))

    def _counters(self) -> Iterator[Finding]:
        with self._store.snapshot() as connection:
            recounts = _recounts(connection)
            errors = _miscounts(connection)

        # Counters and rows change together, so an error stays the same size until somebody corrects it.
        def correct(connection: sa.Connection) -> bool:
            if _recounts(connection) != recounts:
                return False
            for space, truth in errors:
                accounting.count(connection, space.token, **{n: truth[n] - getattr(space, n) for n in _COUNTERS})
            connection.execute(controls.delete().where(controls.c.name == _RECOUNTS))
            connection.execute(controls.insert().values(name=_RECOUNTS, value=recounts + 1))
            return True

        repaired = bool(errors) and self._orders.repair and self._store.write(correct)
        for space, truth in errors:
            wrong = (f"{n} is {getattr(space, n)}, not {truth[n]}" for n in _COUNTERS if getattr(space, n) != truth[n])
            yield Finding(Kind.COUNTERS, f"space {space.description or space.token}", "; ".join(wrong), repaired)

    def _repairs(self, repair: Callable[[], object], allowed: bool) -> bool:
        return self._orders.repair and allowed and passes(repair)


def _orphans(connection: sa.Connection) -> list[ledger.FileRow]:
    journalled = {details.get("file") for details in connection.scalars(sa.select(intents.c.details))}
    committing = ledger.select(connection, ledger.LIVE, files.c.state == State.COMMITTING)
    return [row for row in committing if row.id not in journalled]


def _uploads_before(mount: Mount, moment: float) -> list[Upload]:
    if isinstance(mount.backend, UploadListing):
        with suppress(NotSupported):
            return [found.upload for found in mount.backend.uploads() if found.touched_at <= moment]
    return []


def _recounts(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(controls.c.value).where(controls.c.name == _RECOUNTS)) or 0


def _miscounts(connection: sa.Connection) -> list[tuple[accounting.Space, dict[str, int]]]:
    """Each space whose counters are wrong, with the right ones. One that left the settings may come back."""
    errors = []
    kept = spaces.select().where(sa.or_(sa.not_(spaces.c.released), spaces.c.owner.is_(None)))
    for space in map(accounting.Space._make, connection.execute(kept).all()):
        stored = sa.select(sa.func.sum(entries.c.size), sa.func.count()).where(entries.c.space == space.token)
        used, count = connection.execute(stored).one()
        held = sa.select(sa.func.sum(files.c.allocated)).where(ledger.LIVE, files.c.space == space.token)
        truth = {"used": int(used or 0), "files": count, "allocated": int(connection.scalar(held) or 0)}
        if any(getattr(space, name) != truth[name] for name in _COUNTERS):
            errors.append((space, truth))
    return errors
