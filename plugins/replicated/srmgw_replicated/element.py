"""A Storage Element: another backend, used as a flat store of replicas and their labels.

The methods here call the storage directly. Callers run them through `calls`, which bounds the wait.
"""

import re
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from srmgw.contract import (
    AlreadyExists,
    Backend,
    Capacity,
    ChecksumMismatch,
    Digester,
    Entry,
    NotFound,
    NotSupported,
    Upload,
    UploadListing,
    Usage,
)
from srmgw_replicated.blocks import reblocked
from srmgw_replicated.calls import Calls
from srmgw_replicated.store import new_id

MARKER = "/element.label"
LABEL = ".label"

_REPLICAS = "/replicas"
_STORED_NAME = re.compile(r"[0-9a-f]{32}(\.label)?")
_LARGEST_DOCUMENT = 256 << 20
_SHUN_SECONDS = 30


def data_path(reference: str) -> str:
    return f"{_REPLICAS}/{reference[:2]}/{reference}"


def label_path(reference: str) -> str:
    return data_path(reference) + LABEL


class Element:
    def __init__(self, name: str, backend: Backend[Any], timeout: float) -> None:
        self.name = name
        self.backend = backend
        self.calls = Calls(f"element {name}", timeout)
        self._shunned_until = 0.0

    @property
    def shunned(self) -> bool:
        """Whether it has just failed this process, which then tries the others first."""
        return time.monotonic() < self._shunned_until

    def note(self, *, working: bool) -> None:
        self._shunned_until = 0 if working else time.monotonic() + _SHUN_SECONDS

    def stream(self, reference: str, offset: int, length: int) -> Generator[bytes, None, None]:
        """Blocks, unverified. This one bounds its own waits."""
        chunks = self.calls.run(lambda: iter(self.backend.read(data_path(reference), offset, length)))
        following = partial(next, reblocked(chunks), None)
        pending = self.calls.start(following)
        try:
            while (block := self.calls.result(pending)) is not None:
                # The next block is fetched while this one is verified and sent.
                pending = self.calls.start(following)
                yield block
        finally:
            pending.add_done_callback(lambda _: self.calls.start(getattr(chunks, "close", lambda: None)))

    def store(self, reference: str, blocks: Iterable[bytes], size: int | None, whole: Digester) -> None:
        """`whole` has summed the blocks by the time they end."""
        upload = Upload(reference, data_path(reference), size)
        self.backend.write(upload, blocks)
        self._commit(upload, whole, overwrite=False)
        if (stored := self.backend.stat(upload.path).size) != whole.size:
            raise ChecksumMismatch(f"element {self.name} kept {stored} of {whole.size} bytes")

    def size_of(self, reference: str) -> int:
        return self.backend.stat(data_path(reference)).size

    def get(self, path: str) -> bytes:
        """A label or the marker; empty if it is missing."""
        try:
            return b"".join(self.backend.read(path, 0, _LARGEST_DOCUMENT))
        except NotFound:
            return b""

    def put(self, path: str, data: bytes, *, overwrite: bool = True) -> None:
        upload, whole = Upload(new_id(), path, len(data)), Digester()
        whole.update(data)
        try:
            self.backend.write(upload, reblocked([data]))
            self._commit(upload, whole, overwrite=overwrite)
        except Exception:
            with suppress(Exception):
                self.backend.abort(upload)
            raise

    def remove(self, reference: str) -> None:
        """The label goes first, so that a label without data always means a loss."""
        with suppress(NotFound):
            self.backend.delete(label_path(reference))
        try:
            self.backend.delete(data_path(reference))
        except NotFound:
            self.backend.abort(Upload(reference, data_path(reference)))

    def capacity(self) -> Capacity | None:
        with suppress(NotSupported):
            return self.backend.usage() if isinstance(self.backend, Usage) else None
        return None

    def uploads_before(self, moment: float) -> list[Upload]:
        with suppress(NotSupported):
            if isinstance(self.backend, UploadListing):
                return [found.upload for found in self.backend.uploads() if found.touched_at < moment]
        return []

    def shelves(self) -> Iterator[dict[str, int]]:
        """The sizes of replicas and labels by name, one directory at a time. This one bounds its own waits."""
        for shelf in self._listing(_REPLICAS):
            if shelf.is_dir:
                found = self._listing(f"{_REPLICAS}/{shelf.name}")
                yield {one.name: one.size for one in found if _STORED_NAME.fullmatch(one.name) and not one.is_dir}

    def close(self) -> None:
        with suppress(Exception):
            self.calls.run(self.backend.close)
        self.calls.close()

    def _listing(self, path: str) -> Iterator[Entry]:
        with suppress(NotFound):
            entries = self.calls.run(lambda: iter(self.backend.list(path)))
            yield from iter(partial(self.calls.run, partial(next, entries, None)), None)

    def _commit(self, upload: Upload, whole: Digester, *, overwrite: bool) -> None:
        commit = partial(self.backend.commit, upload, overwrite=overwrite, checksums=whole.checksums())
        try:
            commit()
        except NotFound:
            if upload.path == MARKER:
                raise
            for directory in (_REPLICAS, upload.path.rpartition("/")[0]):
                with suppress(AlreadyExists):
                    self.backend.mkdir(directory)
            commit()
