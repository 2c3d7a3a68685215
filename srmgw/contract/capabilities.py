"""What a backend may add by inheriting from these. The gateway has a fallback for each.

A backend whose storage turns out to lack a declared ability raises NotSupported, and the fallback is used.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence

from srmgw.contract.errors import StorageError
from srmgw.contract.values import Acl, CachedFile, CacheState, Capacity, Entry, OpenUpload, Placement, Upload


class Capability(ABC):  # noqa: B024
    """The base of every optional ability."""


class Bulk(Capability):
    """Many items in one call, with a result for each, in order."""

    @abstractmethod
    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]: ...

    @abstractmethod
    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        """Remove files that the gateway has just seen. One that is already gone may count as removed."""


class Usage(Capability):
    @abstractmethod
    def usage(self) -> Capacity: ...


class NativeChecksum(Capability):
    @abstractmethod
    def checksum(self, path: str, algorithm: str) -> str:
        """The storage's own checksum of the file's present bytes. Raises NotSupported if it has none."""


class NativeCopy(Capability):
    @abstractmethod
    def copy(self, source: str, upload: Upload) -> None:
        """Like `write`, with the bytes of another file of this backend, copied within the storage."""


class NativeAcl(Capability):
    @abstractmethod
    def change_acl(self, path: str, acl: Acl) -> None:
        """Keep the ACL with the entry too. The gateway still records and enforces it."""


class Linking(Capability):
    @abstractmethod
    def link(self, source: str, target: str) -> None:
        """Give a file a second name. Raises NotFound, AlreadyExists."""


class DirectTransfer(Capability):
    """TURLs on the storage itself, so that bytes need not pass through the gateway."""

    @abstractmethod
    def direct_protocols(self, *, write: bool) -> Sequence[str]:
        """The URL schemes on offer with these options; often none. Answers without calling the storage."""

    @abstractmethod
    def get_url(self, path: str, protocol: str, lifetime: int) -> str: ...

    @abstractmethod
    def put_url(self, upload: Upload, protocol: str, lifetime: int) -> str:
        """A URL for the upload's hidden place. `commit` and `abort` follow as after `write`."""

    @abstractmethod
    def read_upload(self, upload: Upload) -> Iterator[bytes]:
        """Yield what a client sent to `put_url`, to be verified. Raises NotFound if nothing arrived.

        A native copy is verified this way too. Raise NotSupported if no upload can be read.
        """


class UploadListing(Capability):
    @abstractmethod
    def uploads(self) -> Iterator[OpenUpload]:
        """Uploads neither committed nor aborted, each fit for `abort`, so that abandoned ones can be cleared."""


class Maintenance(Capability):
    @abstractmethod
    def chores(self) -> Mapping[str, Callable[[], float]]:
        """Background work by name. Each does a short step and returns the seconds until its next.

        Every chore has its own thread, on one of the gateway's workers at a time.
        """


class Reporting(Capability):
    @abstractmethod
    def report(self) -> Mapping[str, object]:
        """Facts for admins, as JSON values."""


class Staging(Capability):
    """Tape behind a disk cache. The backend moves files when told; the gateway decides which and when.

    `Entry.locality` tells where each file is. A call raises Unavailable when the whole tape system is down.
    """

    def has_tape(self) -> bool:
        """Whether, with these options, new files go to tape. Otherwise files are only ever recalled."""
        return True

    @abstractmethod
    def locate(self, paths: Sequence[str]) -> Sequence[Placement | StorageError]: ...

    @abstractmethod
    def recall(self, paths: Sequence[str]) -> Iterator[tuple[str, StorageError | None]]:
        """Bring files of one volume into the cache, in this order, and yield each result as it is known."""

    @abstractmethod
    def archive(self, paths: Sequence[str]) -> Iterator[tuple[str, StorageError | None]]:
        """Copy files to tape, verify them by checksum, and yield each result as it is known."""

    @abstractmethod
    def evict(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        """Drop cached copies. A file that is not on tape stays, with PermissionDenied."""

    @abstractmethod
    def cancel(self, paths: Sequence[str]) -> None:
        """Skip these files in recalls under way, where that is still possible."""

    @abstractmethod
    def cache(self) -> CacheState: ...

    @abstractmethod
    def cached_files(self, *, archived: bool | None = None) -> Iterator[CachedFile]:
        """The cache's files, least recently used first; only those on tape, or not on tape, if asked."""

    @abstractmethod
    def resize_cache(self, size: int) -> None:
        """Change the cache's size for every worker, until changed again. Evicts nothing by itself."""


def capabilities_of(backend: type) -> list[str]:
    return sorted(base.__name__ for base in backend.__mro__ if Capability in base.__bases__)
