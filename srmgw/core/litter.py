"""Clears the bytes of uploads that will never be committed."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from srmgw.contract import NotSupported, StorageError, Upload, UploadListing
from srmgw.core import ledger
from srmgw.core.errors import attempt
from srmgw.core.ledger import FileRow
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files

UNKNOWN_UPLOAD_SECONDS = 7 * 86400
"""How long an upload that the store does not know is left alone. Another gateway may share the storage."""


def upload_of(mount: Mount, row: FileRow) -> Upload:
    return Upload(row.upload or "", mount.inner(row.path), row.size)


class Litter:
    def __init__(self, store: Store, mounts: Mounts) -> None:
        self._store = store
        self._mounts = mounts

    def discard(self, ended: Sequence[FileRow]) -> None:
        """At once if the storage lets us. Otherwise `sweep` will."""
        for mount in self._mounts:
            for batch in batches((row for row in ended if row.has_bytes and row.mount == mount.path), 50):
                if attempt(mount.calls.run, partial(self.discard_unguarded, mount, batch)):
                    break

    def discard_unguarded(self, mount: Mount, ended: Sequence[FileRow]) -> None:
        cleared = []
        with suppress(StorageError):
            # An upload under way is cleared by its writer.
            for row in ended:
                if row.has_bytes and row.node is None:
                    mount.backend.abort(upload_of(mount, row))
                    cleared.append(row)
        if cleared:
            self._store.write_rows(ledger.change, cleared, has_bytes=False)

    def sweep(self, mount: Mount) -> None:
        ended = (ledger.HAS_BYTES, files.c.mount == mount.path, sa.not_(ledger.LIVE))
        self.discard(self._store.read(ledger.select, *ended, limit=1000))

    def sweep_unknown(self, mount: Mount) -> None:
        backend = mount.backend
        if not isinstance(backend, UploadListing) or mount.read_only:
            return

        def find() -> list[Upload]:
            with suppress(NotSupported):
                before = self._store.now() - UNKNOWN_UPLOAD_SECONDS
                return [found.upload for found in backend.uploads() if found.touched_at < before]
            return []

        if old := mount.calls.run(find):
            known = {row.upload for row in self._store.read(ledger.select, ledger.HAS_BYTES)}
            for upload in old:
                if upload.id not in known:
                    mount.calls.run(partial(backend.abort, upload))
