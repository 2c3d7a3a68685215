"""The contract's verbs on an XRootD server or cluster."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from srmgw.contract import (
    AlreadyExists,
    Backend,
    Bulk,
    Capacity,
    Context,
    DirectTransfer,
    Entry,
    InvalidName,
    IsADirectory,
    NativeChecksum,
    NotADirectory,
    NotEmpty,
    NotFound,
    NotSupported,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Unavailable,
    Upload,
    UploadListing,
    Usage,
)
from srmgw_xrootd import streams, uploads
from srmgw_xrootd.calls import Call, use_keytab
from srmgw_xrootd.changes import check_directory, check_free, finish_removals, rename
from srmgw_xrootd.claims import Claims
from srmgw_xrootd.cluster import Cluster, Sighting
from srmgw_xrootd.names import check, child_of, is_valid, parent_of, place_of
from srmgw_xrootd.options import Location, XrootdOptions
from srmgw_xrootd.server import Server, capacity_of

T = TypeVar("T")

_BATCH = 200
_METALINKS = (".meta4", ".metalink")


class XrootdBackend(Backend[XrootdOptions], Bulk, DirectTransfer, NativeChecksum, UploadListing, Usage):
    """A directory on an XRootD server, or on a cluster behind a redirector."""

    Options = XrootdOptions
    atomic_move = True

    def __init__(self, options: XrootdOptions, context: Context) -> None:
        super().__init__(options, context)
        if options.keytab:
            use_keytab(options.keytab)
        self._cluster = Cluster(options, context.timeout)
        location = Location(options.url)
        self._claims = Claims(context, location.address + location.root)
        self._public = Location(options.direct_url or options.url)

    def stat(self, path: str) -> Entry:
        return self._find(check(path)).entry

    def list(self, path: str) -> Iterator[Entry]:
        check(path)
        view = self._cluster.view()
        (found,) = view.look(path)
        if not found.entry.is_dir:
            raise NotADirectory("it is a file")
        # Names first: the bindings hold a whole listing at once, and with attributes it is several times as large.
        holders: dict[str, tuple[Server, ...]] = defaultdict(tuple)
        for server in found.certain().copies:
            for name in set(server.names(path)):
                if is_valid(child := child_of(path, name)):
                    holders[child] += (server,)
        children = [*holders]
        for start in range(0, len(children), _BATCH):
            for sighting in view.look_at(
                {child: holders[child] for child in children[start : start + _BATCH]}
            ).values():
                if isinstance(sighting.doubt, Unavailable):
                    raise sighting.doubt
                if sighting.copies:
                    yield sighting.entry

    def mkdir(self, path: str) -> None:
        check(path)
        view = self._cluster.view()
        parent, found = view.look(parent_of(path), path)
        check_directory(parent)
        check_free(found)
        # The same server for every worker, so that of two at once only one makes it.
        holders = sorted(parent.copies, key=lambda server: (server not in view.writable, server.address))
        holders[0].mkdir(path).result()

    def delete(self, path: str) -> None:
        (error,) = self.delete_many([path])
        if error is not None:
            raise error

    def move(self, source: str, target: str) -> None:
        check(target)
        if check(source) == "/":
            raise PermissionDenied("the root cannot be moved")
        view = self._cluster.view()
        with self._claims.holding(target) as check_claim:
            moved, parent, found = view.look(source, parent_of(target), target)
            moved.certain().newest()
            check_directory(parent)
            check_free(found)
            if target.startswith(source + "/"):
                raise InvalidName("a directory cannot be moved into itself")
            check_claim()
            _rename_all([*moved.copies], source, target, parent)

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        server, _ = self._file(check(path))
        yield from streams.download(server, path, offset, length)

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        uploads.write(self._cluster.view(), upload, chunks)

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        uploads.commit(self._cluster.view(), self._claims, upload, overwrite=overwrite)

    def abort(self, upload: Upload) -> None:
        uploads.abort(self._cluster.view(), upload)

    def uploads(self) -> Iterator[OpenUpload]:
        yield from uploads.open_uploads(self._cluster.view())

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        return self._in_batches(paths, lambda _, found: lambda: found.entry, hurry=True)

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        return self._in_batches(paths, _start_removal, hurry=False)

    def usage(self) -> Capacity:
        (root,) = self._cluster.view().look("/")
        shares = [capacity_of(call.result()) for call in [server.space() for server in root.certain().copies]]
        return Capacity(total=sum(share.total for share in shares), free=sum(share.free for share in shares))

    def checksum(self, path: str, algorithm: str) -> str:
        server, entry = self._file(check(path))
        return server.checksum(path, algorithm, entry.size)

    def direct_protocols(self, *, write: bool) -> Sequence[str]:
        offered = self.options.direct == "write" or (self.options.direct == "read" and not write)
        if not offered:
            return []
        return ["roots", "xroots"] if self._public.scheme.endswith("s") else ["root", "xroot"]

    def get_url(self, path: str, protocol: str, lifetime: int) -> str:
        url = self._turl(check(path), protocol, write=False)
        if path.endswith(_METALINKS):
            raise NotSupported("an XRootD client would take this file for a list of other URLs")
        self._file(path)
        return url

    def put_url(self, upload: Upload, protocol: str, lifetime: int) -> str:
        url = self._turl(place_of(upload), protocol, write=True)
        uploads.prepare(self._cluster.view(), upload)
        return url

    def read_upload(self, upload: Upload) -> Iterator[bytes]:
        server, _ = self._file(place_of(upload))
        yield from streams.download(server, place_of(upload), 0, None)

    def _find(self, path: str) -> Sighting:
        return self._cluster.view().look(path, hurry=True)[0]

    def _file(self, path: str) -> tuple[Server, Entry]:
        server, entry = self._find(path).newest()
        if entry.is_dir:
            raise IsADirectory("it is a directory")
        return server, entry

    def _turl(self, path: str, protocol: str, *, write: bool) -> str:
        if protocol not in self.direct_protocols(write=write):
            raise NotSupported(f"this mount offers no {'uploads' if write else 'downloads'} by {protocol}")
        return f"{protocol}://{self._public.address}/{self._public.root}{path}"

    def _in_batches(
        self, paths: Sequence[str], start: Callable[[str, Sighting], Callable[[], T]], *, hurry: bool
    ) -> Sequence[T | StorageError]:
        """`start` begins the work on one path, and returns what finishes it."""
        results: dict[str, T | StorageError] = {}
        valid = []
        for path in dict.fromkeys(paths):
            try:
                valid.append(check(path))
            except InvalidName as error:
                results[path] = error
        for first in range(0, len(valid), _BATCH):
            batch = valid[first : first + _BATCH]
            try:
                found = self._cluster.view().look(*batch, hurry=hurry)
                if all(isinstance(sighting.doubt, Unavailable) and not sighting.copies for sighting in found):
                    found[0].certain()
            except StorageError as error:
                # The rest would each wait for the same server.
                results.update(dict.fromkeys(valid[first:], error))
                break
            started = {path: _outcome(start, path, sighting) for path, sighting in zip(batch, found, strict=True)}
            for path, finish in started.items():
                results[path] = finish if isinstance(finish, StorageError) else _outcome(finish)
        return [results[path] for path in paths]


def _outcome(action: Callable[..., T], *arguments: object) -> T | StorageError:
    try:
        return action(*arguments)
    except StorageError as error:
        return error


def _start_removal(path: str, found: Sighting) -> Callable[[], None]:
    if path == "/":
        raise PermissionDenied("the root cannot be removed")
    directory = found.certain().entry.is_dir
    calls: Sequence[Call] = [server.remove(path, directory=entry.is_dir) for server, entry in found.copies.items()]

    def finish() -> None:
        try:
            finish_removals(calls)
        except AlreadyExists:
            # What newer servers answer for a directory with entries.
            raise NotEmpty("the directory has entries") if directory else Unavailable("the file changed") from None

    return finish


def _rename_all(servers: Sequence[Server], source: str, target: str, parent: Sighting) -> None:
    """Rename on every server that has a share. If one refuses, the others are put back."""
    done: list[Server] = []
    for server in servers:
        try:
            rename(server, source, target, parent)
        except StorageError as error:
            # Servers that share a disk find the work done.
            if done and isinstance(error, NotFound):
                continue
            for earlier in done:
                with suppress(StorageError):
                    earlier.rename(target, source).result()
            raise
        done.append(server)
