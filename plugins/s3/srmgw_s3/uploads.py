"""Uploads, each found by the hidden key `.srmgw/ID`.

For a file of one part that object holds the bytes, and the commit copies it. For a larger one it records a multipart
upload to the file's own key, which nobody sees until the commit completes it; so no commit copies much.
"""

import dataclasses
import itertools
import json
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import TypeVar

from srmgw.contract import AlreadyExists, InvalidName, NotFound, OpenUpload, StorageError, Upload
from srmgw_s3.bucket import Bucket, Reply
from srmgw_s3.errors import ConditionFailed
from srmgw_s3.labels import CHECKSUMS, labels, metadata_of, stamp_of, write_tags
from srmgw_s3.parts import Memory, Part, cut, in_parallel, part_sizes
from srmgw_s3.reading import stream
from srmgw_s3.tree import HIDDEN

T = TypeVar("T")

_ID = re.compile("[0-9a-f]{32}")
_RECORD = "srmgw-record"


@dataclasses.dataclass(frozen=True, slots=True)
class Written:
    """An upload as the bucket has it."""

    stamp: str
    """New for each attempt, and kept with the file, so that a commit whose reply was lost is recognised."""
    size: int
    etags: list[str]
    """Of each part; empty until all have arrived."""
    key: str = ""
    multipart_id: str = ""


class Uploads:
    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._options = bucket.options
        self._prefix = f"{self._options.prefix}{HIDDEN}/"
        self._class = {"StorageClass": self._options.storage_class} if self._options.storage_class else {}
        self._memory = Memory(self._options.buffer_memory)

    def write(self, upload: Upload, key: str, chunks: Iterable[bytes]) -> None:
        self.abort(upload.id)
        metadata = labels(uuid.uuid4().hex)
        with cut(chunks, part_sizes(self._options.part_size, upload.size), self._memory) as parts:
            first = next(parts)
            if first.last:
                self._bucket.call("put_object", Key=self._hidden(upload.id), Metadata=metadata, **first.parameters())
            else:
                attributes = {"Metadata": metadata, **self._class}
                self._assemble(upload.id, key, attributes, self._send_part, itertools.chain([first], parts))

    def copy(self, upload_id: str, key: str, source: str, head: Reply) -> None:
        self.abort(upload_id)
        metadata = labels(uuid.uuid4().hex)
        if head["ContentLength"] > self._options.part_size:
            self.copy_in_parts(upload_id, key, source, head, {"Metadata": metadata, **self._class})
            return
        original = self._bucket.source(source, head["ETag"])
        self._bucket.call(
            "copy_object", Key=self._hidden(upload_id), Metadata=metadata, MetadataDirective="REPLACE", **original
        )

    def copy_in_parts(self, upload_id: str, key: str, source: str, head: Reply, attributes: Reply) -> Written:
        size, original = head["ContentLength"], self._bucket.source(source, head["ETag"])

        def ranges() -> Iterator[tuple[int, int, int]]:
            ends = itertools.accumulate(part_sizes(self._options.copy_part_size, size), initial=0)
            for number, (start, end) in enumerate(itertools.pairwise(ends), 1):
                yield number, start, min(end, size)
                if end >= size:
                    return

        def copy_part(part: tuple[int, int, int], multipart: Reply) -> tuple[str, int]:
            number, start, end = part
            where = {"PartNumber": number, "CopySourceRange": f"bytes={start}-{end - 1}"}
            reply = self._bucket.call("upload_part_copy", **where, **original, **multipart)
            return reply["CopyPartResult"]["ETag"], end - start

        if "%" in source and self._options.endpoint_url:
            # Ceph decodes the source of a part twice, and would copy `a b` for `a%20b`.
            sizes = part_sizes(self._options.part_size, size)
            with cut(stream(self._bucket, source), sizes, self._memory) as parts:
                written = self._assemble(upload_id, key, attributes, self._send_part, parts)
        else:
            written = self._assemble(upload_id, key, attributes, copy_part, ranges())
        # Not every service honours the condition on each part.
        if (self._bucket.head(source) or {}).get("ETag") != head["ETag"]:
            raise ConditionFailed("the file changed while it was being copied")
        return written

    def find(self, upload_id: str) -> Written | None:
        hidden = self._hidden(upload_id)
        head = self._bucket.head(hidden)
        if head is None:
            return None
        if _RECORD not in metadata_of(head):
            return Written(stamp_of(head) or upload_id, head["ContentLength"], [head["ETag"]])
        try:
            return Written(**json.loads(b"".join(stream(self._bucket, hidden))))
        except NotFound:
            return None

    def publish(
        self, upload_id: str, written: Written, key: str, *, overwrite: bool, checksums: Mapping[str, str]
    ) -> None:
        try:
            if written.multipart_id:
                parts = [{"PartNumber": number, "ETag": etag} for number, etag in enumerate(written.etags, 1)]
                multipart: Reply = {"UploadId": written.multipart_id, "MultipartUpload": {"Parts": parts}}
                self._bucket.create("complete_multipart_upload", overwrite=overwrite, Key=key, **multipart)
            else:
                self._bucket.create(
                    "copy_object",
                    overwrite=overwrite,
                    Key=key,
                    Metadata=labels(written.stamp, written.size, checksums),
                    MetadataDirective="REPLACE",
                    ContentType="application/octet-stream",
                    **self._bucket.source(self._hidden(upload_id), written.etags[0]),
                    **self._class,
                )
        except (ConditionFailed, NotFound) as error:
            # Also what a retry meets, if the first try worked and its reply was lost.
            found = self._bucket.head(key)
            if stamp_of(found) != written.stamp:
                if found and not overwrite and isinstance(error, ConditionFailed):
                    raise AlreadyExists("a file has that name") from None
                raise
        if written.multipart_id and checksums:
            write_tags(self._bucket, key, {CHECKSUMS: labels(written.stamp, written.size, checksums)[CHECKSUMS]})

    def forget(self, upload_id: str) -> None:
        """After a commit, which stands even if this fails. What is left is cleared as an abandoned upload."""
        with suppress(StorageError):
            self._bucket.delete(self._hidden(upload_id))

    def abort(self, upload_id: str) -> None:
        if written := self.find(upload_id):
            if written.multipart_id:
                self._drop_parts(written)
            self._bucket.delete(self._hidden(upload_id))

    def all(self) -> Iterator[OpenUpload]:
        for item in self._bucket.objects(self._prefix):
            upload_id = item["Key"].removeprefix(self._prefix)
            if _ID.fullmatch(upload_id):
                yield OpenUpload(Upload(upload_id, "/"), item["LastModified"].timestamp())

    def _hidden(self, upload_id: str) -> str:
        if not _ID.fullmatch(upload_id):
            raise InvalidName("an upload's id is 32 hex digits")
        return self._prefix + upload_id

    def _begin(self, upload_id: str, key: str, attributes: Reply) -> Written:
        """Recorded before any part is sent, so that no bytes are ever left that `abort` cannot find."""
        reply = self._bucket.call(
            "create_multipart_upload", Key=key, **{"ContentType": "application/octet-stream", **attributes}
        )
        begun = Written(stamp_of(attributes) or upload_id, 0, [], key, reply["UploadId"])
        try:
            self._record(upload_id, begun)
        except StorageError as error:
            if not error.retryable:
                self._drop_parts(begun)
            raise
        return begun

    def _assemble(
        self,
        upload_id: str,
        key: str,
        attributes: Reply,
        send: Callable[[T, Reply], tuple[str, int]],
        parts: Iterable[T],
    ) -> Written:
        """A multipart upload, all but its completion. `send` gives a part's ETag and size."""
        begun = self._begin(upload_id, key, attributes)
        multipart = {"Key": key, "UploadId": begun.multipart_id}
        sent = in_parallel(lambda part: send(part, multipart), parts, self._options.parallel_parts)
        written = dataclasses.replace(begun, size=sum(size for _, size in sent), etags=[etag for etag, _ in sent])
        self._record(upload_id, written)
        return written

    def _send_part(self, part: Part, multipart: Reply) -> tuple[str, int]:
        with closing(part):
            reply = self._bucket.call("upload_part", PartNumber=part.number, **part.parameters(), **multipart)
        return reply["ETag"], part.size

    def _record(self, upload_id: str, written: Written) -> None:
        body = json.dumps(dataclasses.asdict(written)).encode()
        self._bucket.put(self._hidden(upload_id), body, Metadata={_RECORD: "1"})

    def _drop_parts(self, written: Written) -> None:
        with suppress(NotFound):
            self._bucket.call("abort_multipart_upload", Key=written.key, UploadId=written.multipart_id)
