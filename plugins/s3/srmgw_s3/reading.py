"""Streams an object, and resumes where the connection broke."""

from collections.abc import Iterator
from contextlib import closing

from srmgw.contract import CHUNK_SIZE, NotFound, Unavailable
from srmgw_s3.bucket import Bucket, Reply
from srmgw_s3.errors import FAILURES, ConditionFailed, PastTheEnd, storage_error


def stream(bucket: Bucket, key: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
    """Yield bytes of one version. Services drop the connections of slow readers, so a break is no failure."""
    try:
        reply = _get(bucket, key, offset, None if length is None else offset + length)
    except PastTheEnd:
        return
    end, etag = offset + reply["ContentLength"], reply["ETag"]
    while True:
        start, failure = offset, None
        with closing(reply["Body"]) as body:
            try:
                while offset < end and (chunk := body.read(CHUNK_SIZE)):
                    offset += len(chunk)
                    yield chunk
            except FAILURES as error:
                failure = storage_error(error)
        if offset >= end:
            return
        if offset == start:
            raise failure or Unavailable("the S3 service stopped sending the file")
        try:
            reply = _get(bucket, key, offset, end, IfMatch=etag)
        except (ConditionFailed, NotFound, PastTheEnd):
            raise Unavailable("the file changed while it was being read") from None


def _get(bucket: Bucket, key: str, start: int, end: int | None, **conditions: str) -> Reply:
    if start == 0 and end is None:
        return bucket.call("get_object", Key=key)
    reply = bucket.call("get_object", Key=key, Range=f"bytes={start}-{'' if end is None else end - 1}", **conditions)
    size = reply["ContentLength"]
    whole_will_do = size == 0 or (start == 0 and end is not None and size <= end)
    if not (reply.get("ContentRange", "").startswith(f"bytes {start}-") or whole_will_do):
        reply["Body"].close()
        raise Unavailable("the S3 service ignored the range that was asked for")
    return reply
