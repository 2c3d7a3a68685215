"""The contract's verbs on an SFTP server."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from srmgw.contract import (
    Backend,
    Bulk,
    Capacity,
    Context,
    Entry,
    InvalidName,
    Linking,
    NativeCopy,
    NotADirectory,
    NotEmpty,
    NotFound,
    NotSupported,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Upload,
    UploadListing,
    Usage,
)
from srmgw_sftp import streams, uploads
from srmgw_sftp.options import SftpOptions
from srmgw_sftp.packets import NO_ATTRIBUTES, Attributes, Failure, Kind, Open
from srmgw_sftp.pool import Pool
from srmgw_sftp.session import Disconnected
from srmgw_sftp.tree import HIDDEN, Found, Names, Tree, regular, required, split
from srmgw_sftp.uploads import check_directory, check_free, create, places

_BATCH = 200

_Visit = tuple[Tree, list[Found]]
_Results = list[StorageError | None]


class SftpBackend(Backend[SftpOptions], Bulk, Linking, NativeCopy, UploadListing, Usage):
    """A directory on an SFTP server."""

    Options = SftpOptions
    atomic_move = True

    def __init__(self, options: SftpOptions, context: Context) -> None:
        super().__init__(options, context)
        self._pool = Pool(options, context.timeout)

    def stat(self, path: str) -> Entry:
        with self._visit(split(path)) as (_, (found,)):
            return _entry(path, required(found))

    def list(self, path: str) -> Iterator[Entry]:
        names = split(path)
        with self._visit(names) as (tree, (found,)):
            if not required(found).is_dir:
                raise NotADirectory("it is a file")
            for name, attributes in tree.children(names):
                if names or name != HIDDEN:
                    yield _entry(name, attributes)

    def mkdir(self, path: str) -> None:
        names = split(path)
        with self._visit(names[:-1], names) as (tree, (parent, found)):
            check_directory(parent)
            check_free(found)
            create(tree, names, lambda: tree.session.call(Kind.MKDIR, tree.remote(names), NO_ATTRIBUTES))
            tree.sync([names[:-1]])

    def delete(self, path: str) -> None:
        (error,) = self.delete_many([path])
        if error is not None:
            raise error

    def move(self, source: str, target: str) -> None:
        old, new = split(source), split(target)
        if not old:
            raise PermissionDenied("the root cannot be moved")
        with self._visit(old, new[:-1], new) as (tree, (moved, parent, found)):
            required(moved)
            check_directory(parent)
            check_free(found)
            if new[: len(old)] == old:
                raise InvalidName("a directory cannot be moved into itself")
            create(tree, new, lambda: tree.session.call(Kind.RENAME, tree.remote(old), tree.remote(new)))
            tree.sync([new[:-1], old[:-1]])

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        names = split(path)
        with self._visit(names) as (tree, (found,)):
            regular(found)
            with tree.session.opened(tree.remote(names), Open.READ) as handle:
                yield from streams.download(tree.session, handle, offset, length)

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        split(upload.path)
        with self._visit((HIDDEN,), *places(upload)) as (tree, earlier):
            uploads.store(tree, upload, earlier, lambda handle: streams.upload(tree.session, handle, chunks))

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        target, (whole, _) = split(upload.path), places(upload)
        with self._visit(whole, target[:-1], target) as (tree, found):
            uploads.publish(tree, whole, target, found, overwrite=overwrite)

    def abort(self, upload: Upload) -> None:
        with self._visit(*places(upload)) as (tree, found):
            uploads.discard(tree, upload, found)
            tree.sync([(HIDDEN,)])

    def close(self) -> None:
        self._pool.close()

    def uploads(self) -> Iterator[OpenUpload]:
        with self._visit((HIDDEN,)) as (tree, (hidden,)):
            if not isinstance(hidden, NotFound):
                check_directory(hidden)
                yield from uploads.open_uploads(tree)

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        results: dict[str, Entry | StorageError] = {}
        failed: dict[str, StorageError] = {}
        for batch, _, found in self._batches(paths, failed):
            for path, item in zip(batch, found, strict=True):
                results[path] = item if isinstance(item, StorageError) else _entry(path, item)
        return [failed.get(path) or results[path] for path in paths]

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        results: dict[str, StorageError | None] = {}
        failed: dict[str, StorageError] = {}
        for batch, tree, found in self._batches(paths, failed):
            try:
                results.update(zip(batch, _remove(tree, [*batch.values()], found), strict=True))
            except StorageError as error:
                results.update(dict.fromkeys(batch, error))
        return [failed.get(path) or results[path] for path in paths]

    def usage(self) -> Capacity:
        with self._visit(()) as (tree, _):
            return uploads.capacity(tree)

    def copy(self, source: str, upload: Upload) -> None:
        names = split(source)
        split(upload.path)
        with self._visit(names, (HIDDEN,), *places(upload)) as (tree, (found, *earlier)):
            regular(found)
            if streams.COPY not in tree.session.extensions:
                raise NotSupported("the SFTP server cannot copy a file by itself")
            with tree.session.opened(tree.remote(names), Open.READ) as original:
                uploads.store(tree, upload, earlier, lambda handle: streams.copy(tree.session, original, handle))

    def link(self, source: str, target: str) -> None:
        old, new = split(source), split(target)
        with self._visit(old, new[:-1], new) as (tree, (original, parent, found)):
            regular(original)
            check_directory(parent)
            check_free(found)
            try:
                paths = tree.remote(old), tree.remote(new)
                create(tree, new, lambda: tree.session.extended("hardlink@openssh.com", *paths))
            except (Failure, PermissionDenied) as error:
                raise NotSupported("the SFTP server allows no second name for this file") from error
            tree.sync([new[:-1]])

    @contextmanager
    def _visit(self, *paths: Names) -> Iterator[_Visit]:
        """A connection, and what these paths lead to. Looking changes nothing, so it is tried on a second one."""
        with ExitStack() as stack:
            try:
                visit = self._look(stack, paths)
            except Disconnected:
                stack.close()
                visit = self._look(stack, paths)
            yield visit

    def _look(self, stack: ExitStack, paths: Sequence[Names]) -> _Visit:
        tree = Tree(stack.enter_context(self._pool.session()), self.options.root)
        return tree, tree.look(*paths)

    def _batches(
        self, paths: Sequence[str], failed: dict[str, StorageError]
    ) -> Iterator[tuple[dict[str, Names], Tree, Sequence[Found]]]:
        """Visit the paths, many at a time. Those that cannot be visited go into `failed`."""
        valid = []
        for path in dict.fromkeys(paths):
            try:
                valid.append((path, split(path)))
            except InvalidName as error:
                failed[path] = error
        for start in range(0, len(valid), _BATCH):
            batch = dict(valid[start : start + _BATCH])
            try:
                with self._visit(*batch.values()) as (tree, found):
                    yield batch, tree, found
            except StorageError as error:
                # The rest would each wait for the same server.
                failed.update({path: error for path, _ in valid[start:]})
                return


def _entry(path: str, attributes: Attributes) -> Entry:
    size = 0 if attributes.is_dir else attributes.size
    return Entry(path.rpartition("/")[2], attributes.is_dir, size, attributes.mtime * 10**9)


def _remove(tree: Tree, paths: Sequence[Names], found: Sequence[Found]) -> _Results:
    requests: list[int | StorageError] = []
    for names, item in zip(paths, found, strict=True):
        if isinstance(item, StorageError):
            requests.append(item)
        elif not names:
            requests.append(PermissionDenied("the root cannot be removed"))
        else:
            requests.append(tree.session.send(Kind.RMDIR if item.is_dir else Kind.REMOVE, tree.remote(names)))
    results = [
        request if isinstance(request, StorageError) else _removal(tree, request, required(item))
        for request, item in zip(requests, found, strict=True)
    ]
    tree.sync([names[:-1] for names, error in zip(paths, results, strict=True) if error is None])
    return results


def _removal(tree: Tree, request: int, removed: Attributes) -> StorageError | None:
    try:
        tree.session.reply(request)
    except StorageError as error:
        if isinstance(error, Failure) and removed.is_dir:
            return NotEmpty("the directory has entries, counting links and special files that are not listed")
        return error
    return None
