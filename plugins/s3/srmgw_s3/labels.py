"""What the gateway keeps with an object: the stamp of the upload that made it, and its checksums.

Checksums go in the metadata if they are known when the object is begun, and otherwise in a tag. Either way they
name the stamp and size that they belong to, since other tools may carry them over to different bytes.
"""

from collections.abc import Mapping
from contextlib import suppress

from srmgw.contract import ALGORITHMS, StorageError, Unavailable, normalise_checksum
from srmgw_s3.bucket import Bucket, Reply

_STAMP = "srmgw-stamp"
CHECKSUMS = "srmgw-checksums"


def metadata_of(head: Reply) -> dict[str, str]:
    return {name.lower(): value for name, value in head.get("Metadata", {}).items()}


def stamp_of(head: Reply | None) -> str | None:
    return metadata_of(head or {}).get(_STAMP)


def labels(stamp: str, size: int = 0, checksums: Mapping[str, str] | None = None) -> dict[str, str]:
    """Metadata for a new object."""
    if not checksums:
        return {_STAMP: stamp}
    fields = {"stamp": stamp, "size": size, **checksums}
    return {_STAMP: stamp, CHECKSUMS: " ".join(f"{name}:{value}" for name, value in fields.items())}


def checksums_in(head: Reply, tags: Mapping[str, str] | None = None) -> dict[str, str]:
    text = (tags or metadata_of(head)).get(CHECKSUMS, "")
    fields = dict(field.partition(":")[::2] for field in text.split())
    if fields.get("stamp", "") == stamp_of(head) and fields.get("size") == str(head["ContentLength"]):
        with suppress(ValueError):
            return {name: normalise_checksum(name, fields[name]) for name in ALGORITHMS if name in fields}
    return {}


def read_tags(bucket: Bucket, key: str) -> dict[str, str]:
    """Empty where the service has no tags, or the account may not see them."""
    try:
        return {tag["Key"]: tag["Value"] for tag in bucket.call("get_object_tagging", Key=key).get("TagSet", ())}
    except Unavailable:
        raise
    except StorageError:
        return {}


def write_tags(bucket: Bucket, key: str, tags: Mapping[str, str]) -> None:
    """Failure is ignored: the file is stored by now, and the gateway has its own record of the checksums."""
    tag_set = [{"Key": name, "Value": value} for name, value in tags.items()]
    with suppress(StorageError):
        bucket.call("put_object_tagging", Key=key, Tagging={"TagSet": tag_set})
