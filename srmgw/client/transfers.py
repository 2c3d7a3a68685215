"""One verified copy between any two ends, through this machine."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

from srmgw.client.local import SPECIAL, LocalRemote
from srmgw.client.remotes import local_path
from srmgw.client.urls import public
from srmgw.contract import Entry, StorageError
from srmgw.remote import Remote
from srmgw.remote.verified import UNKNOWN, Delivered, Fetch, blaming, deliver, fetching, look, look_at_target

OnProgress = Callable[[int, int | None], None]
"""Is given the bytes so far, and the file's size if that is known."""


def transfer(
    reader: Remote,
    source: str,
    writer: Remote,
    target: str,
    *,
    overwrite: bool = False,
    require_checksum: bool = False,
    on_progress: OnProgress | None = None,
) -> Delivered:
    """`verified` in the result says whether every far end had a checksum to compare."""
    from_here, to_here = local_path(source), local_path(target)
    source_side = f"the source {from_here or public(source)}"
    target_side = f"the destination {to_here or public(target)}"
    moved = 0

    def counted(count: int) -> None:
        nonlocal moved
        moved += count
        if on_progress:
            on_progress(moved, fetch.size)

    def source_checksum(algorithm: str) -> str | None:
        with blaming(source_side):
            return reader.checksums(source, [algorithm]).get(algorithm)

    with ExitStack() as stack:
        with blaming(target_side):
            before = _before(writer, target, to_here, overwrite)
        if from_here is None:
            fetch = stack.enter_context(
                fetching(reader, source, source_side, counted, require_checksum=require_checksum)
            )
        else:
            with blaming(source_side):
                fetch = _LocalFetch(stack.enter_context(reader.read(source)), source_side, counted, dict)
        with blaming(target_side):
            delivered = deliver(
                writer,
                target,
                fetch,
                fetch.size,
                fetch.checksums,
                before=before,
                overwrite=overwrite,
                checksum=source_checksum,
                require_checksum=require_checksum and to_here is None,
            )
    verified = (fetch.verified or from_here is not None) and (delivered.verified or to_here is not None)
    return replace(delivered, verified=verified)


class _LocalFetch(Fetch):
    """There is no checksum to hold a local file to, so none is computed."""

    def __iter__(self) -> Iterator[bytes]:
        size = 0
        with blaming(self._side):
            for chunk in self._chunks:
                size += len(chunk)
                if self.size is not None and size > self.size:
                    break
                self._counted(len(chunk))
                yield chunk
            if self.size not in (None, size):
                raise StorageError("it changed while it was being read")


def _before(writer: Remote, target: str, path: str | None, overwrite: bool) -> Entry | None:
    if path is None:
        return look_at_target(writer, target, overwrite=overwrite)
    found = look(LocalRemote(), path)
    if found is None or found.tag != SPECIAL:
        look_at_target(writer, target, overwrite=overwrite)
    # A local write that fails leaves nothing to tidy.
    return UNKNOWN
