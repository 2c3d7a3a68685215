"""The contract's verbs on an S3 bucket."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from srmgw.contract import (
    AlreadyExists,
    Backend,
    Bulk,
    Context,
    DirectTransfer,
    Entry,
    InvalidName,
    NativeChecksum,
    NativeCopy,
    NotEmpty,
    NotFound,
    NotOnline,
    NotSupported,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Upload,
    UploadListing,
)
from srmgw_s3.archive import ArchiveClasses, for_each
from srmgw_s3.bucket import Bucket, Reply
from srmgw_s3.claims import Claims
from srmgw_s3.labels import checksums_in, read_tags, stamp_of
from srmgw_s3.moves import Moves
from srmgw_s3.options import S3Options
from srmgw_s3.reading import stream
from srmgw_s3.tree import Tree, parent
from srmgw_s3.uploads import Uploads

_LONGEST_SIGNATURE = 7 * 24 * 3600


class S3Backend(Backend[S3Options], ArchiveClasses, Bulk, DirectTransfer, NativeChecksum, NativeCopy, UploadListing):
    """A bucket, or a prefix of one, on Amazon S3 or a compatible service."""

    Options = S3Options

    def __init__(self, options: S3Options, context: Context) -> None:
        super().__init__(options, context)
        self._bucket = Bucket(options, context.timeout)
        self._tree = Tree(self._bucket)
        self._uploads = Uploads(self._bucket)
        self._moves = Moves(self._bucket, self._uploads)
        self._claims = Claims(context, f"{options.endpoint_url or ''}/{options.bucket}")

    def stat(self, path: str) -> Entry:
        return self._tree.existing(path)[0]

    def list(self, path: str) -> Iterator[Entry]:
        yield from self._tree.children(path)

    def mkdir(self, path: str) -> None:
        with self._claims.holding(self._tree.key(path)):
            self._need_free_name(path)
            self._bucket.put(self._tree.prefix(path))

    def delete(self, path: str) -> None:
        if path == "/":
            raise PermissionDenied("the root cannot be removed")
        key, prefix = self._tree.key(path), self._tree.prefix(path)
        with self._claims.holding(key):
            entry, head = self._tree.existing(path)
            if entry.is_dir and self._bucket.first_keys(prefix, 2) != [prefix]:
                raise NotEmpty("the directory has entries, counting keys that no path can spell")
            self._tree.keep_directory(parent(path))
            if head:
                self._bucket.delete(key)
            if entry.is_dir:
                self._bucket.delete(prefix)

    def move(self, source: str, target: str) -> None:
        if source == "/":
            raise PermissionDenied("the root cannot be moved")
        old, new = self._tree.key(source), self._tree.key(target)
        with self._claims.holding(old, new):
            entry, head = self._tree.existing(source)
            self._need_free_name(target)
            if target.startswith(source + "/"):
                raise InvalidName("a directory cannot be moved into itself")
            _need_online(entry)
            self._tree.keep_directory(parent(source))
            if head and not entry.is_dir:
                self._moves.file(old, head, new)
                return
            self._moves.tree(f"{old}/", f"{new}/")
            if head:
                self._bucket.delete(old)

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        if path != "/" and length != 0:
            chunk = None
            with suppress(NotFound):
                for chunk in stream(self._bucket, self._tree.key(path), offset, length):
                    yield chunk
            if chunk is not None:
                return
        # No bytes came, which is right only for a file that has none there.
        entry, _ = self._readable(path)
        if length != 0 and entry.size > offset:
            raise NotFound("the file appeared only after the read had begun")

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        self._uploads.write(upload, self._tree.key(upload.path), chunks)

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        key = self._tree.key(upload.path)
        with self._claims.holding(key):
            entry, head = self._tree.find(upload.path)
            written = self._uploads.find(upload.id)
            if written is None or not written.etags or written.key not in ("", key):
                raise NotFound("no complete upload has arrived for this path")
            # A commit that was cut short may have given the name already.
            if stamp_of(head) != written.stamp:
                if entry is None:
                    self._tree.need_parent(upload.path)
                elif entry.is_dir or not overwrite:
                    raise AlreadyExists(f"a {'directory' if entry.is_dir else 'file'} has that name")
                self._uploads.publish(upload.id, written, key, overwrite=overwrite, checksums=checksums)
            self._uploads.forget(upload.id)

    def abort(self, upload: Upload) -> None:
        self._uploads.abort(upload.id)

    def close(self) -> None:
        self._bucket.close()

    def uploads(self) -> Iterator[OpenUpload]:
        return self._uploads.all()

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        return for_each(self.stat, paths)

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        parents = sorted({parent(path) for path in paths})
        kept = dict(zip(parents, for_each(self._tree.keep_directory, parents), strict=True))
        keys: list[str | StorageError] = []
        for path in paths:
            try:
                refusal = PermissionDenied("the root cannot be removed") if path == "/" else kept[parent(path)]
                keys.append(refusal or self._tree.key(path))
            except InvalidName as error:
                keys.append(error)
        failures = self._bucket.delete_all([key for key in keys if isinstance(key, str)])
        return [failures.get(key) if isinstance(key, str) else key for key in keys]

    def checksum(self, path: str, algorithm: str) -> str:
        entry, head = self._tree.file(path)
        known = entry.checksums
        if not known and stamp_of(head):
            known = checksums_in(head, read_tags(self._bucket, self._tree.key(path)))
        if algorithm not in known:
            raise NotSupported(f"no {algorithm} is kept with the object")
        return known[algorithm]

    def copy(self, source: str, upload: Upload) -> None:
        _, head = self._readable(source)
        self._uploads.copy(upload.id, self._tree.key(upload.path), self._tree.key(source), head)

    def direct_protocols(self, *, write: bool) -> Sequence[str]:
        # No uploads: a presigned PUT could be used again after its bytes were verified.
        return [urlsplit(self.options.endpoint_url or "https:").scheme] if self.options.presign and not write else []

    def get_url(self, path: str, protocol: str, lifetime: int) -> str:
        if protocol not in self.direct_protocols(write=False):
            raise NotSupported(f"the mount has no {protocol} TURLs of its own")
        self._readable(path)
        return self._bucket.presign(self._tree.key(path), max(1, min(lifetime, _LONGEST_SIGNATURE)))

    def put_url(self, upload: Upload, protocol: str, lifetime: int) -> str:
        raise NotSupported("uploads to S3 pass through the gateway")

    def read_upload(self, upload: Upload) -> Iterator[bytes]:
        raise NotSupported("uploads to S3 pass through the gateway")

    def _need_free_name(self, path: str) -> None:
        if self._tree.find(path)[0] is not None:
            raise AlreadyExists("something has that name")
        self._tree.need_parent(path)

    def _readable(self, path: str) -> tuple[Entry, Reply]:
        entry, head = self._tree.file(path)
        _need_online(entry)
        return entry, head


def _need_online(entry: Entry) -> None:
    if not entry.locality.readable:
        raise NotOnline("the file is in an archive storage class, and must be restored first")
