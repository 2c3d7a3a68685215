"""Archive storage classes as tape. The service decides when a restored copy goes, so there is no cache to manage."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from srmgw.contract import (
    CachedFile,
    CacheState,
    InProgress,
    Locality,
    NotSupported,
    PermissionDenied,
    Placement,
    Staging,
    StorageError,
    Unavailable,
)
from srmgw_s3.bucket import Bucket
from srmgw_s3.parts import in_parallel
from srmgw_s3.tree import Tree

T = TypeVar("T")

_CALLS_AT_ONCE = 8


def for_each(call: Callable[[str], T], paths: Sequence[str]) -> list[T | StorageError]:
    """A result for each path. Once the service is found to be down, the rest do not wait to learn it again."""
    outage: list[StorageError] = []

    def attempt(path: str) -> T | StorageError:
        try:
            return outage[0] if outage else call(path)
        except StorageError as error:
            if isinstance(error, Unavailable) and not isinstance(error, InProgress):
                outage.append(error)
            return error

    return in_parallel(attempt, paths, _CALLS_AT_ONCE)


class ArchiveClasses(Staging):
    _bucket: Bucket
    _tree: Tree

    def has_tape(self) -> bool:
        return self._bucket.options.storage_class in self._bucket.options.archive_classes

    def locate(self, paths: Sequence[str]) -> Sequence[Placement | StorageError]:
        return for_each(self._locate, paths)

    def recall(self, paths: Sequence[str]) -> Iterator[tuple[str, StorageError | None]]:
        yield from zip(paths, for_each(self._restore, paths), strict=True)

    def archive(self, paths: Sequence[str]) -> Iterator[tuple[str, StorageError | None]]:
        yield from zip(paths, for_each(self._confirm_archived, paths), strict=True)

    def evict(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        return for_each(self._confirm_evicted, paths)

    def cancel(self, paths: Sequence[str]) -> None:
        """S3 cannot stop a restore."""

    def cache(self) -> CacheState:
        return CacheState(size=None, used=0, drives=_CALLS_AT_ONCE)

    def cached_files(self, *, archived: bool | None = None) -> Iterator[CachedFile]:
        return iter(())

    def resize_cache(self, size: int) -> None:
        raise NotSupported("S3 has no cache to resize")

    def _locate(self, path: str) -> Placement:
        entry, _ = self._tree.file(path)
        return Placement(entry.locality, entry.size)

    def _restore(self, path: str) -> None:
        entry, head = self._tree.file(path)
        if entry.locality is Locality.ONLINE:
            return
        if 'ongoing-request="true"' not in head.get("Restore", ""):
            options = self._bucket.options
            # Intelligent-Tiering moves the object itself, and takes no period. For a restored copy, this renews it.
            period = {} if "ArchiveStatus" in head else {"Days": options.restore_days}
            request = {**period, "GlacierJobParameters": {"Tier": options.restore_tier}}
            self._bucket.call("restore_object", Key=self._tree.key(path), RestoreRequest=request)
        if not entry.locality.readable:
            raise InProgress("the S3 service is restoring the file")

    def _confirm_archived(self, path: str) -> None:
        if self._locate(path).locality is Locality.ONLINE:
            raise NotSupported("only the bucket's lifecycle rules move an existing object to an archive class")

    def _confirm_evicted(self, path: str) -> None:
        match self._locate(path).locality:
            case Locality.ONLINE:
                raise PermissionDenied("the file is not in an archive storage class")
            case Locality.ONLINE_AND_NEARLINE:
                raise NotSupported("a restored copy stays until its restore_days have passed")
