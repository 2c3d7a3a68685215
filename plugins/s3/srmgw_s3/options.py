"""The settings of an s3 mount."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from srmgw.contract import LocalPath, Options, Secret, Size

SMALLEST_PART = 5 << 20
LARGEST_PART = 5 << 30


def _endpoint(url: str) -> str:
    parts = urlsplit(url)
    if "@" in url:
        raise ValueError("keep credentials out of the url; give access_key and secret_key")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query or parts.fragment:
        raise ValueError("write it like https://s3.example.org or http://host:7480")
    return url


def _prefix(prefix: str) -> str:
    names = prefix.strip("/").split("/")
    if names == [""]:
        return ""
    if not {"", ".", ".."}.isdisjoint(names) or len(prefix.encode()) > 900:
        raise ValueError("write it like grid/atlas, in at most 900 bytes, with no empty, . or .. component")
    return "/".join(names) + "/"


def _part_size(size: int) -> int:
    if not SMALLEST_PART <= size <= LARGEST_PART:
        raise ValueError("S3 takes parts from 5 MiB to 5 GiB")
    return size


_PartSize = Annotated[Size, AfterValidator(_part_size)]


class S3Options(Options):
    bucket: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,255}$")]
    """The bucket's name. It must exist."""
    prefix: Annotated[str, AfterValidator(_prefix)] = ""
    """Serve only the keys beneath this directory of the bucket."""
    endpoint_url: Annotated[str, AfterValidator(_endpoint)] | None = None
    """The service's address. By default, Amazon's."""
    region: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    """By default boto3's own setting, or else us-east-1."""
    access_key: Secret | None = None
    """Without this and `secret_key`, boto3's own credential chain is used."""
    secret_key: Secret | None = None
    """Goes with `access_key`."""
    ca_bundle: LocalPath | None = None
    """The CA certificates that vouch for the endpoint, as one PEM file. By default, the public CAs."""
    addressing: Literal["auto", "path", "virtual"] = "auto"
    """Whether the bucket goes in the URL's path or its host name."""
    part_size: _PartSize = 8 << 20
    """The least size of an upload's parts. It grows as a file needs."""
    copy_part_size: _PartSize = 256 << 20
    """The least size of the parts of a copy within the service."""
    parallel_parts: Annotated[int, Field(ge=1, le=64)] = 4
    """The parts of one transfer that are under way at once."""
    buffer_memory: Size = 96 << 20
    """Memory for the parts of all uploads. Parts that do not fit wait in temporary files."""
    presign: bool = False
    """Send downloads straight to the service, with presigned TURLs."""
    storage_class: str | None = None
    """The class of new files, such as STANDARD_IA or GLACIER. By default, the bucket's."""
    archive_classes: tuple[str, ...] = ("GLACIER", "DEEP_ARCHIVE")
    """The classes whose objects must be restored before they are read."""
    restore_days: Annotated[int, Field(ge=1)] = 7
    """How long a restored copy stays readable."""
    restore_tier: Literal["Bulk", "Standard", "Expedited"] = "Standard"
    """The speed, and so the price, of restores."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.access_key is None) != (self.secret_key is None):
            raise ValueError("access_key and secret_key go together")
        for key in (self.access_key, self.secret_key):
            # An HTTP library would otherwise refuse the header, and quote it.
            if key is not None and not (key and key.get_secret_value().isprintable()):
                raise ValueError("access_key and secret_key are each one line of text")
        return self
