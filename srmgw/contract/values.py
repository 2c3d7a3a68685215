"""The values that pass between the gateway and a backend."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Locality(StrEnum):
    ONLINE = "ONLINE"
    NEARLINE = "NEARLINE"
    ONLINE_AND_NEARLINE = "ONLINE_AND_NEARLINE"
    LOST = "LOST"
    NONE = "NONE"
    UNAVAILABLE = "UNAVAILABLE"

    @property
    def readable(self) -> bool:
        return self in (Locality.ONLINE, Locality.ONLINE_AND_NEARLINE, Locality.NONE)


@dataclass(frozen=True, slots=True)
class Entry:
    """A file or directory.

    The gateway takes a file for the same one while `size`, `mtime_ns` and `tag` are unchanged. So `stat` and
    `list` must agree on all three, and reading, archiving, evicting or recalling a file must not change them.
    """

    name: str
    """The last component of the path; empty for the root."""
    is_dir: bool = False
    size: int = 0
    mtime_ns: int = 0
    tag: str = ""
    """Anything else that changes when the file is replaced, such as an ETag."""
    locality: Locality = Locality.ONLINE
    checksums: Mapping[str, str] = field(default_factory=dict)
    """Those known at no extra cost: algorithm to lower-case hex."""
    closed: bool = False
    """A directory whose entries can no longer be added, removed, renamed or replaced."""


class Property(NamedTuple):
    """One value of an entry's metadata. A property may have several."""

    section: str
    name: str
    value: str


@dataclass(frozen=True, slots=True)
class Wishes:
    """What a catalog is to record of a new file."""

    acl: "Acl | None" = None
    properties: tuple[Property, ...] = ()
    guid: str | None = None
    """For a re-put: the file that gets these bytes under all its names."""


@dataclass(frozen=True, slots=True)
class Upload:
    """Bytes on their way to `path`. Any instance of the backend finds them again from `id` and `path` alone."""

    id: str
    """32 hex digits chosen by the gateway."""
    path: str
    size: int | None = None
    """The size promised, as a hint. The gateway checks it."""
    wishes: Wishes = field(default=Wishes(), compare=False)
    """For a Catalog: `commit` is given the ACL, and `write` the rest."""


@dataclass(frozen=True, slots=True)
class OpenUpload:
    upload: Upload
    touched_at: float


@dataclass(frozen=True, slots=True)
class Capacity:
    total: int
    free: int


@dataclass(frozen=True, slots=True)
class Acl:
    """Who may do what. A mode is the sum of read 4, write 2 and traverse 1."""

    owner: str | None = None
    group: str | None = None
    owner_mode: int = 7
    other_mode: int = 7
    users: Mapping[str, int] = field(default_factory=dict)
    groups: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Placement:
    """Where a file's copies are, on storage that has tape."""

    locality: Locality
    size: int
    volume: str = ""
    position: int = 0


@dataclass(frozen=True, slots=True)
class CacheState:
    size: int | None
    """None where the storage has no cache for the gateway to manage."""
    used: int
    """Includes uploads and recalls under way."""
    drives: int
    """How many `recall` and `archive` calls can make progress at once."""


@dataclass(frozen=True, slots=True)
class CachedFile:
    path: str
    size: int
    archived: bool
    used_at: float


@dataclass(frozen=True, slots=True)
class Credential:
    """What a caller has proved. Every field is verified."""

    dn: str | None = None
    """The subject of the end-entity certificate, as `/DC=org/CN=Alice`."""
    fqans: tuple[str, ...] = ()
    """VOMS attributes or a token's groups, primary first."""
    issuer: str | None = None
    subject: str | None = None
    """With `issuer`: the `iss` and `sub` of a bearer token."""


@dataclass(frozen=True, slots=True)
class Account:
    user: str
    groups: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Event:
    """Something that has happened and is durable, such as `stored`, `removed`, `moved` or `expired`."""

    kind: str
    path: str
    """In the gateway's namespace."""
    user: str | None = None
    details: Mapping[str, object] = field(default_factory=dict)
