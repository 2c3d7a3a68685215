"""What is written on the elements beside the data: a line of JSON, and its SHA-256 on the next."""

import hashlib
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from srmgw.contract import Acl
from srmgw_replicated.store import Node


class Document(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    format: Literal[1] = 1
    catalog: str

    def encode(self) -> bytes:
        text = self.model_dump_json().encode()
        return b"%s\n%s\n" % (text, hashlib.sha256(text).hexdigest().encode())

    @classmethod
    def decode(cls, data: bytes) -> Self | None:
        """None if it is damaged."""
        text, _, seal = data.partition(b"\n")
        if seal.strip() != hashlib.sha256(text).hexdigest().encode():
            return None
        try:
            return cls.model_validate_json(text)
        except ValidationError:
            return None


class Marker(Document):
    """Says whose storage this is."""

    element: str
    instance: str


class Link(BaseModel):
    parent: str
    name: str
    acl: Acl | None


class Label(Document):
    """All that the catalog knows of a file or collection."""

    guid: str
    is_dir: bool
    content: str
    size: int
    checksums: dict[str, str]
    created_ns: int
    mtime_ns: int
    revision: int
    closed: bool
    needed: int | None
    preferred: list[str]
    properties: list[list[str]]
    names: list[Link]
    above: dict[str, Link]
    """The collections above it when this was written, in case their own labels are lost."""
    blocks: bytes

    @property
    def node(self) -> Node:
        return Node._make(getattr(self, field) for field in Node._fields)
