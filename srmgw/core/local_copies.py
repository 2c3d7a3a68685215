"""Copies one file or directory within the gateway's namespace."""

import uuid
from contextlib import closing
from functools import partial

from srmgw.contract import NativeCopy, Upload
from srmgw.core.access import Access
from srmgw.core.commits import Commits
from srmgw.core.copy_sources import CopySources
from srmgw.core.downloads import Download, Downloads, check_same
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.meter import Meter
from srmgw.core.mounts import Mount, extra_seconds
from srmgw.core.namespace import Namespace
from srmgw.core.policy import Overwrite
from srmgw.core.targets import IN_NEW_TREE
from srmgw.core.uploads import Uploads, read_back

DIRECTORY = "directory"
"""The detail of a row that only makes a directory."""


class LocalCopies:
    def __init__(
        self,
        access: Access,
        namespace: Namespace,
        sources: CopySources,
        downloads: Downloads,
        uploads: Uploads,
        commits: Commits,
    ) -> None:
        self._access = access
        self._namespace = namespace
        self._sources = sources
        self._downloads = downloads
        self._uploads = uploads
        self._commits = commits

    def copy(self, request: RequestRow, row: FileRow) -> None:
        if row.detail(DIRECTORY) or row.detail(IN_NEW_TREE):
            self._namespace.make_parents(request.principal, row.path)
        if row.detail(DIRECTORY):
            self._namespace.ensure_directory(request.principal.unrestricted(), row.path)
            return
        source = self._sources.open(request, row)
        if request.terms.overwrite is Overwrite.WHEN_FILES_ARE_DIFFERENT and self._is_same(request, row, source):
            return
        filled = self._copy_natively(row, source)
        if filled is None:
            with closing(self._sources.read(source)) as chunks:
                filled = self._uploads.receive(row, chunks, source.info.size, source.info.checksums)
        self._commits.commit(request, filled)

    def _is_same(self, request: RequestRow, row: FileRow, source: Download) -> bool:
        target = self._access.look_up_one(request.principal, row.path).without_put()
        if target.entry is None or target.entry.size != source.info.size:
            return False
        return attempt(self._downloads.checksum, target, "adler32") == source.checksum("adler32")

    def _copy_natively(self, row: FileRow, source: Download) -> FileRow | None:
        mount, entry = source.place.stored_file()
        backend = mount.backend
        # Storage that keeps checksums with its files vouches for its copies. Any other's is read back.
        vouches = entry.checksums.keys() >= set(mount.settings.checksums)
        if mount.path != row.mount or not isinstance(backend, NativeCopy):
            return None
        if not vouches and not _reads_uploads(mount, row):
            return None

        def write(upload: Upload, meter: Meter) -> tuple[int, dict[str, str]]:
            copy = partial(backend.copy, mount.inner(source.place.path), upload)
            mount.streams.run(copy, extra_seconds(entry.size))
            mount.calls.run(partial(check_same, mount, source.place.path, entry))
            if vouches:
                return entry.size, dict(source.info.checksums)
            return read_back(mount, upload, meter.counted, source.info.checksums)

        try:
            return self._uploads.fill(row, entry.size, write)
        except Refusal as refusal:
            if refusal.reason is Reason.NOT_SUPPORTED:
                return None
            raise


def _reads_uploads(mount: Mount, row: FileRow) -> bool:
    """Asked of an upload that does not exist, so that no copy is made in vain."""
    answer = attempt(read_back, mount, Upload(uuid.uuid4().hex, mount.inner(row.path)), iter, {})
    return isinstance(answer, Refusal) and answer.reason is Reason.NOT_FOUND
