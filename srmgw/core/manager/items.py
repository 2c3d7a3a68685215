"""The items of the Storage Manager's calls, and their results. In JSON the fields are in camelCase."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from srmgw.contract import Property
from srmgw.contract.catalog import ChangeKind, ConditionKind
from srmgw.core.errors import Reason
from srmgw.core.settings import LONGEST_TIME


def _text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int) else value


def _several(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Value = Annotated[str, BeforeValidator(_text, json_schema_input_type=str | int | bool)]
Values = Annotated[list[Value], BeforeValidator(_several, json_schema_input_type=list[Value] | Value)]
Metadata = dict[str, dict[str, Values]]
"""Section, property, values."""
Lifetime = Annotated[int, Field(ge=1, le=LONGEST_TIME)]


def flattened(metadata: Metadata) -> list[Property]:
    return [
        Property(section, name, value)
        for section, properties in metadata.items()
        for name, values in properties.items()
        for value in values
    ]


def nested(properties: Iterable[Property]) -> Metadata:
    metadata: Metadata = {}
    for section, name, value in properties:
        metadata.setdefault(section, {}).setdefault(name, []).append(value)
    return metadata


class Document(BaseModel):
    model_config = ConfigDict(
        extra="forbid", alias_generator=to_camel, populate_by_name=True, use_attribute_docstrings=True
    )


class Item(Document):
    id: Annotated[str, Field(max_length=255)] | None = None
    """Repeated in the result."""


class Named(Item):
    name: str
    """A logical name: /path, GUID/ or GUID/path."""


class PutFile(Named):
    size: Annotated[int, Field(ge=0, lt=2**62)]
    checksum: str | None = None
    """Such as adler32:0a1b2c3d. An upload that differs is refused."""
    protocols: list[str] = []
    metadata: Metadata = {}
    reput: bool = False
    """Give an existing file new bytes. It keeps its GUID, its metadata and all its names."""
    lifetime: Lifetime | None = None
    """Of the TURL, in seconds."""
    token: str | None = None
    """Of an earlier result that was pending, to ask again."""
    abort: bool = False
    """With `token`: give that put up, and free its name."""


class GetFile(Named):
    protocols: list[str] = []
    one_time: bool = False
    """The TURL serves one download, and the file is released after it."""
    lifetime: Lifetime | None = None
    """Of the TURL, in seconds."""
    token: str | None = None
    """Of an earlier result that was pending, to ask again."""


class Clause(Document):
    section: str
    property: str
    value: Value = ""


class ChangeClause(Clause):
    type: ChangeKind


class ConditionClause(Clause):
    type: ConditionKind


class Modify(Named):
    changes: Annotated[list[ChangeClause], Field(min_length=1, max_length=1000)]
    """Made all at once, or not at all."""
    conditions: Annotated[list[ConditionClause], Field(max_length=1000)] = []


class MakeCollection(Named):
    metadata: Metadata = {}
    """In the section `entries`, the logical name of a file for each name that is to link to it."""


class List(Named):
    needed_metadata: Annotated[list[str], Field(max_length=1000)] | None = None
    """Only these: each a section, or section.property."""
    offset: Annotated[int, Field(ge=0, le=10**12)] = 0
    count: Annotated[int, Field(ge=1, le=10**9)] = 1000


class Move(Item):
    source: str
    target: str
    preserve_original: bool = False
    """Make a hard link."""


class Copy(Item):
    source: str
    target: str
    metadata: Metadata = {}
    """For the copy, such as its states.preferredSEs. The source's own metadata comes along."""


class Glob(Item):
    pattern: str
    """A logical name with *, ?, [...] and, for any depth, **."""


class Result(Document):
    id: str | None = None
    status: Literal["done", "pending", "condition_failed"] | Reason = "done"
    message: str | None = None
    """The cause of a failure."""


class Transfer(Result):
    turl: str | None = None
    protocol: str | None = None
    token: str | None = None
    """The SRM request that holds the TURL."""
    size: int | None = None
    checksum: str | None = None


class Description(Result):
    path: str | None = None
    metadata: Metadata = {}


class Listed(Result):
    entries: dict[str, Metadata] = {}
    """In the order of their names."""
    next_offset: int | None = None
    """Present while there may be more."""


class Matches(Result):
    names: list[str] = []
