"""Takes the bytes of an open put to a hidden place: counted, hashed, and within its space."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Catalog, Digester, DirectTransfer, StorageError, Upload, compare_checksums
from srmgw.core import ledger
from srmgw.core.errors import Reason, Refusal, attempt, refusal_for
from srmgw.core.events import Events
from srmgw.core.expiry import has_lapsed
from srmgw.core.flows import Flows
from srmgw.core.ledger import FileRow
from srmgw.core.litter import Litter, upload_of
from srmgw.core.meter import Meter, not_open
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.pipe import pump
from srmgw.core.spaces import Spaces
from srmgw.core.staging.cache import Caches
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.store.schema import files
from srmgw.core.wishes import wishes_of

_LATE_GRACE_SECONDS = 60
_MOST_CRASHES = 5
_INTERRUPTED = Refusal(Reason.FAILED, "the gateway stopped during the transfer")


class Uploads:
    """All but `claim` and `recover` need the row to be claimed."""

    def __init__(
        self, store: Store, mounts: Mounts, spaces: Spaces, caches: Caches, litter: Litter, flows: Flows, events: Events
    ) -> None:
        self._store = store
        self._mounts = mounts
        self._spaces = spaces
        self._caches = caches
        self._litter = litter
        self._flows = flows
        self._events = events

    @contextmanager
    def claim(self, row: FileRow) -> Iterator[FileRow]:
        """Be the only one to move this open file's bytes."""

        def take(connection: sa.Connection) -> FileRow:
            current = ledger.current(connection, row)
            if current.state is not State.OPEN or has_lapsed(current, self._store.now()):
                raise not_open(current)
            if current.node is not None:
                raise Refusal(Reason.BUSY, f"an upload of {row.asked} is under way")
            ledger.change(connection, [row], node=self._store.node)
            return current._replace(node=self._store.node)

        with self._store.working_on(row.id):
            claimed = self._store.write_rows(take)
            try:
                yield claimed
            finally:
                self.unclaim(row)

    def unclaim(self, row: FileRow, failure: Refusal | None = None) -> None:
        """With `failure`, a file that is still open fails. If the store is down, `recover` does this later."""

        def let_go(connection: sa.Connection) -> list[FileRow]:
            now = self._store.now()
            current = ledger.current(connection, row)
            # A repair may open a COMMITTING file again, and `recover` must then find it claimed.
            if current.node != self._store.node or current.state is State.COMMITTING:
                return []
            if current.state is State.OPEN and failure:
                ledger.end(connection, [current], State.FAILED, failure, now)
            elif current.state is State.OPEN and current.kind is Kind.PUT:
                ends = (current.expires_at, ledger.request_of(connection, current).deadline)
                if current.received is not None and any(end is not None and end <= now for end in ends):
                    ledger.change(connection, [current], not_before=now + _LATE_GRACE_SECONDS)
            ledger.change(connection, [current], node=None)
            return ledger.select(connection, files.c.id == row.id, sa.not_(ledger.LIVE))

        with suppress(Refusal):
            if self._store.read(ledger.current, row).node == self._store.node:
                self._litter.discard(self._store.write_rows(let_go))

    def receive(
        self, row: FileRow, chunks: Iterable[bytes], size: int | None = None, checksums: Mapping[str, str] | None = None
    ) -> FileRow:
        """Replace any earlier attempt. Refusals that need no byte come before the first is taken.

        An exception from `chunks` passes through.
        """
        mount = self._mounts.named(row.mount)
        if size is not None and row.size not in (None, size):
            raise Refusal(Reason.SIZE_MISMATCH, f"the upload has {size} bytes, and {row.size} were promised")
        size = row.size if size is None else size
        digester = Digester({*mount.settings.checksums, *(checksums or ())})

        if size is None and mount.has_cache:
            chunks = self._caches.watching(mount, chunks)

        def write(upload: Upload, meter: Meter) -> tuple[int, dict[str, str]]:
            pump(mount, upload, _verified(meter.counted(chunks), digester, size, checksums or {}))
            return digester.size, digester.checksums()

        return self.fill(row, size, write)

    def fill(
        self, row: FileRow, size: int | None, write: Callable[[Upload, Meter], tuple[int, dict[str, str]]]
    ) -> FileRow:
        """`write` stores the bytes, and gives their number and checksums."""
        mount = self._mounts.named(row.mount)
        started = time.monotonic()
        with mount.transfer_slot():
            meter = Meter(self._store, row, None if row.space else self._spaces.ceiling(mount))
            # Each attempt has its own id, so that a hung earlier one cannot write into it.
            earlier = self._store.read(ledger.current, row)
            if earlier.has_bytes:
                mount.calls.run(partial(mount.backend.abort, upload_of(mount, earlier)))
            self._caches.secure(mount, row, size)
            upload = Upload(uuid.uuid4().hex, mount.inner(row.path), size)
            if isinstance(mount.backend, Catalog):
                upload = replace(upload, wishes=wishes_of(self._store.read(ledger.request_of, row).terms))
            self._store.write_rows(meter.begin, upload)
            try:
                with self._flows.watching("upload", row.owner, mount.path, row.path, size, lambda: meter.bytes):
                    received, checksums = write(upload, meter)
                if size is None and mount.has_cache:
                    self._caches.settle(mount, received)
                row = self._store.write_rows(meter.finish, received, checksums)
            except BaseException as error:
                attempt(self._store.write_rows, meter.reset)
                self._report(row, meter.bytes, started, error)
                raise
        self._report(row, received, started, None)
        return row

    def verify_direct(self, row: FileRow) -> FileRow:
        """Count and hash what the client sent straight to the storage."""
        mount = self._mounts.named(row.mount)
        meter = Meter(self._store, row, None)
        try:
            size, checksums = read_back(mount, upload_of(mount, row), iter, {})
        except Refusal as refusal:
            if refusal.reason is Reason.NOT_FOUND:
                raise Refusal(Reason.INVALID_PATH, f"nothing was uploaded for {row.asked}") from None
            raise
        return self._store.write_rows(meter.finish, size, checksums)

    def recover(self) -> None:
        """Free the files whose writer has gone."""

        def abandoned(connection: sa.Connection) -> list[FileRow]:
            claimed = ledger.select(connection, files.c.node.is_not(None))
            return [row for row in claimed if self._store.is_abandoned(connection, row.node, row.id)]

        def free(connection: sa.Connection) -> None:
            now = self._store.now()
            for row in abandoned(connection):
                if row.state is State.COMMITTING:
                    continue
                ledger.change(connection, [row], node=None, progress=0)
                if row.state is not State.OPEN:
                    continue
                if ledger.request_of(connection, row).hidden or row.attempts > _MOST_CRASHES:
                    ledger.end(connection, [row], State.FAILED, _INTERRUPTED, now)
                elif row.kind is Kind.COPY:
                    ledger.move(connection, [row], State.QUEUED, now)
                elif row.received is None:
                    ledger.reallocate(connection, row, row.size or 0)

        if any(row.state is not State.COMMITTING for row in self._store.read(abandoned)):
            self._store.write(free)

    def _report(self, row: FileRow, size: int, started: float, error: BaseException | None) -> None:
        failure = None if error is None else str(error) or type(error).__name__
        seconds = time.monotonic() - started
        self._events.emit("uploaded", row.path, row.owner, bytes=size, seconds=seconds, error=failure)


def read_back(
    mount: Mount, upload: Upload, counted: Callable[[Iterable[bytes]], Iterator[bytes]], checksums: Mapping[str, str]
) -> tuple[int, dict[str, str]]:
    """The size and checksums of an upload whose bytes did not pass through the gateway."""
    backend, digester = mount.backend, Digester({*mount.settings.checksums, *checksums})
    if not isinstance(backend, DirectTransfer):
        raise Refusal(Reason.NOT_SUPPORTED, f"{mount.name} cannot read an upload back")
    stored = mount.streams.run(partial(backend.read_upload, upload))
    chunks = iter(partial(mount.streams.run, partial(next, stored, b"")), b"")
    for _ in _verified(counted(chunks), digester, upload.size, checksums):
        pass
    return digester.size, digester.checksums()


def _verified(
    chunks: Iterable[bytes], digester: Digester, size: int | None, checksums: Mapping[str, str]
) -> Iterator[bytes]:
    for chunk in chunks:
        digester.update(chunk)
        if size is not None and digester.size > size:
            raise Refusal(Reason.SIZE_MISMATCH, f"the upload is longer than the {size} bytes promised")
        yield chunk
    if size is not None and digester.size < size:
        raise Refusal(Reason.SIZE_MISMATCH, f"the upload has {digester.size} of the {size} bytes promised")
    try:
        compare_checksums(checksums, digester.checksums())
    except StorageError as error:
        raise refusal_for(error) from None
