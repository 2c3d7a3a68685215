"""A path, with all that the backend and the store know of it."""

from collections.abc import Mapping
from dataclasses import field, replace

from srmgw.contract import Acl, Entry, Locality
from srmgw.core import acl, paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.frozen import frozen
from srmgw.core.ledger import FileRow
from srmgw.core.mounts import Mount
from srmgw.core.policy import FOREVER, Policy, StorageType
from srmgw.core.records import Record

# The start of the year 9999. Storage may hold any time, and the doors' date formats do not.
_LAST_MOMENT = 253370764800.0

ABOVE_MOUNTS = Acl(owner_mode=acl.READ | acl.TRAVERSE, other_mode=acl.READ | acl.TRAVERSE)


@frozen
class Info:
    """What a client is told of a file or directory."""

    path: str
    is_dir: bool
    size: int
    modified_at: float
    created_at: float
    acl: Acl
    locality: Locality = Locality.ONLINE
    checksums: Mapping[str, str] = field(default_factory=dict)
    version: str = ""
    """Changes when the file is replaced."""
    busy: bool = False
    """It has an open put."""
    expired: bool = False
    storage_type: StorageType = StorageType.PERMANENT
    lifetime: int = FOREVER
    expires_at: float | None = None
    space: str | None = None
    policy: Policy | None = None


@frozen
class Place:
    path: str
    mount: Mount | None
    """None for a directory that only leads to mounts."""
    entry: Entry | None
    """None if nothing has this name."""
    record: Record | None
    put: FileRow | None
    parent_acl: Acl
    now: float

    @property
    def is_dir(self) -> bool:
        return self.entry is not None and self.entry.is_dir

    @property
    def facts(self) -> Record | None:
        """The record, if it is about this very file."""
        return self.record if self.record and self.record.matches(self.entry) else None

    @property
    def is_expired(self) -> bool:
        facts = self.facts
        return facts is not None and facts.is_expired(self.now)

    @property
    def acl(self) -> Acl:
        if self.mount is None:
            return ABOVE_MOUNTS
        if self.entry is None and self.put and self.put.detail("acl"):
            return acl.from_json(self.put.detail("acl"))
        if self.entry and self.record and self.record.acl and self.record.is_dir == self.entry.is_dir:
            return acl.from_json(self.record.acl)
        return self.parent_acl if self.is_dir else acl.for_file(self.parent_acl)

    @property
    def checksums(self) -> dict[str, str]:
        return self._checksums(self.facts)

    def _checksums(self, facts: Record | None) -> dict[str, str]:
        return {**(self.entry.checksums if self.entry else {}), **((facts and facts.checksums) or {})}

    def check_current(self, record: Record | None) -> None:
        """Refuse to write over a record that the gateway has made for another file since this look."""
        same = (record and record.version) == (self.record and self.record.version)
        if not same and not (record and record.matches(self.entry)):
            raise Refusal(Reason.UNAVAILABLE, f"{self.path} has just changed; try again")

    def without_put(self) -> "Place":
        return replace(self, put=None)

    def mounted(self) -> Mount:
        if self.mount is None:
            raise Refusal(Reason.DENIED, f"{self.path} lies above the mounts, and cannot be changed")
        return self.mount

    def existing(self) -> "Place":
        """An open put counts."""
        if self.entry is None and self.put is None:
            raise Refusal(Reason.NOT_FOUND, f"{self.path} does not exist")
        return self

    def file(self) -> tuple[Mount, Entry]:
        """For a whole file that is not being replaced."""
        if self.put is not None:
            raise Refusal(Reason.BUSY, f"{self.path} has an open put")
        return self.stored_file()

    def stored_file(self) -> tuple[Mount, Entry]:
        if self.entry is None:
            raise Refusal(Reason.NOT_FOUND, f"{self.path} does not exist")
        if self.entry.is_dir:
            raise Refusal(Reason.IS_A_DIRECTORY, f"{self.path} is a directory")
        if self.is_expired:
            raise Refusal(Reason.EXPIRED, f"the lifetime of {self.path} is over")
        return self.mounted(), self.entry

    def directory(self) -> "Place":
        if not self.existing().is_dir:
            raise Refusal(Reason.NOT_A_DIRECTORY, f"{self.path} is a file")
        return self

    def info(self) -> Info:
        entry, put = self.entry, self.put
        if entry is None or (put is not None and put.received is not None):
            return self._upload_info()
        modified_at = min(max(0.0, entry.mtime_ns / 1e9), _LAST_MOMENT)
        facts = self.facts or Record(self.path, entry.is_dir)
        created_at = facts.created_at or modified_at
        if entry.is_dir:
            return Info(self.path, True, 0, modified_at or created_at, created_at, self.acl)
        placed = self.record if self.record and not self.record.is_dir else facts
        return Info(
            self.path,
            is_dir=False,
            size=entry.size,
            modified_at=modified_at,
            created_at=created_at,
            acl=self.acl,
            locality=entry.locality if entry.size else Locality.NONE,
            checksums=self._checksums(facts),
            version=f"{entry.size:x}-{entry.mtime_ns:x}-{entry.tag}",
            busy=put is not None,
            expired=facts.is_expired(self.now),
            storage_type=facts.storage_type or StorageType.PERMANENT,
            lifetime=FOREVER if facts.lifetime is None else facts.lifetime,
            expires_at=facts.expires_at,
            space=placed.space,
            policy=placed.policy or self.mounted().policies[0],
        )

    def _upload_info(self) -> Info:
        put = self.put
        if put is None:
            raise Refusal(Reason.NOT_FOUND, f"{self.path} does not exist")
        began = put.started_at or self.now
        return Info(
            self.path,
            is_dir=False,
            size=put.received or 0,
            modified_at=began,
            created_at=began,
            acl=self.acl,
            locality=Locality.UNAVAILABLE,
            checksums=put.checksums or {},
            busy=True,
            space=put.space,
        )


def above_mounts(path: str, now: float) -> Place:
    return Place(
        path, None, Entry(paths.name(path), is_dir=True, mtime_ns=int(now * 1e9)), None, None, ABOVE_MOUNTS, now
    )
