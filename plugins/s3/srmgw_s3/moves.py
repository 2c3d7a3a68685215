"""A move is a copy of every object, and only then a delete, so that no failure or crash loses one."""

import itertools
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from srmgw.contract import AlreadyExists, InvalidName, NotFound, NotSupported, StorageError, Unavailable
from srmgw_s3.bucket import Bucket, Reply
from srmgw_s3.errors import ConditionFailed
from srmgw_s3.labels import CHECKSUMS, checksums_in, labels, metadata_of, read_tags, write_tags
from srmgw_s3.parts import in_parallel
from srmgw_s3.tree import LONGEST_KEY
from srmgw_s3.uploads import Uploads

MOST_OBJECTS = 100_000

_KEPT = ("CacheControl", "ContentDisposition", "ContentEncoding", "ContentLanguage", "ContentType", "StorageClass")


class _Object(NamedTuple):
    key: str
    etag: str
    size: int
    storage_class: str


class Moves:
    def __init__(self, bucket: Bucket, uploads: Uploads) -> None:
        self._bucket = bucket
        self._uploads = uploads

    def file(self, source: str, head: Reply, target: str) -> None:
        original = _Object(source, head["ETag"], head["ContentLength"], head.get("StorageClass", "STANDARD"))
        self._copy_all([original], source, target)
        now = self._bucket.head(source)
        # What another tool has written meanwhile stays.
        if now and now["ETag"] == original.etag:
            try:
                self._bucket.delete(source)
            except StorageError as error:
                # Only after a clear refusal: a delete that went unanswered may still happen.
                if not error.retryable:
                    self._bucket.delete_all([target])
                raise

    def tree(self, source: str, target: str) -> None:
        objects = [
            _Object(item["Key"], item["ETag"], item["Size"], item.get("StorageClass", "STANDARD"))
            for item in itertools.islice(self._bucket.objects(source), MOST_OBJECTS + 1)
        ]
        if len(objects) > MOST_OBJECTS:
            raise NotSupported(f"S3 moves a directory object by object; move at most {MOST_OBJECTS:,} at a time")
        if any(len((target + item.key.removeprefix(source)).encode()) >= LONGEST_KEY for item in objects):
            raise InvalidName("a path in the directory would become too long for S3")
        self._copy_all(objects, source, target)
        copied = {item.key: item.etag for item in objects}
        unchanged = [item["Key"] for item in self._bucket.objects(source) if copied.get(item["Key"]) == item["ETag"]]
        for error in self._bucket.delete_all(unchanged).values():
            raise type(error)(f"the directory was copied, but some of it remains under the old name: {error}")

    def _copy_all(self, objects: Sequence[_Object], source: str, target: str) -> None:
        made: list[str] = []

        def copy(original: _Object) -> None:
            key = target + original.key.removeprefix(source)
            try:
                self._copy(original, key)
            except (ConditionFailed, NotFound):
                if self._bucket.head(key):
                    raise AlreadyExists("a file has taken the new name meanwhile") from None
                raise Unavailable("a file changed while it was being moved") from None
            made.append(key)

        try:
            in_parallel(copy, objects, self._bucket.options.parallel_parts)
        except StorageError:
            self._bucket.delete_all(made)
            raise

    def _copy(self, original: _Object, key: str) -> None:
        if original.key.endswith("/") and not original.size:
            self._bucket.put(key)
        elif original.size <= self._bucket.options.copy_part_size:
            kept = {} if original.storage_class == "STANDARD" else {"StorageClass": original.storage_class}
            source = self._bucket.source(original.key, original.etag)
            self._bucket.create("copy_object", overwrite=False, Key=key, **source, **kept)
        else:
            self._copy_in_parts(original, key)

    def _copy_in_parts(self, original: _Object, key: str) -> None:
        """Unlike a copy in one call, this carries nothing over by itself."""
        head = self._bucket.head(original.key)
        if head is None or head["ETag"] != original.etag:
            raise ConditionFailed("the file changed")
        upload_id, tags = uuid.uuid4().hex, read_tags(self._bucket, original.key)
        checksums = checksums_in(head) or checksums_in(head, tags)
        attributes = {name: head[name] for name in _KEPT if name in head}
        attributes["Metadata"] = metadata_of(head) | labels(upload_id, original.size, checksums)
        tags.pop(CHECKSUMS, None)
        try:
            written = self._uploads.copy_in_parts(upload_id, key, original.key, head, attributes)
            self._uploads.publish(upload_id, written, key, overwrite=False, checksums={})
        except StorageError:
            with suppress(StorageError):
                self._uploads.abort(upload_id)
            raise
        if tags:
            write_tags(self._bucket, key, tags)
        self._uploads.forget(upload_id)
