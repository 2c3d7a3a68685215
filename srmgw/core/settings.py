"""The settings that the core's rules read."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from srmgw.contract import ALGORITHMS, Options, Size
from srmgw.core import paths
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Reason, Refusal
from srmgw.core.policy import FOREVER, Latency, Policy, Retention

RESERVED_PATHS = ("/_srmgw", "/api/v1", "/.well-known")
LONGEST_TIME = 2**31 - 1


def _namespace_path(path: str) -> str:
    try:
        path = paths.normalise(path)
    except Refusal as refusal:
        raise ValueError(refusal.message) from None
    if any(paths.is_within(path, reserved) for reserved in RESERVED_PATHS):
        raise ValueError(f"{path} is kept for the gateway's own interfaces; choose another path")
    return path


def _printable(text: str) -> str:
    if not text or not paths.is_speakable(text):
        raise ValueError("give a name that is not empty and has no control characters")
    return text


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _one_or_many(value: object) -> object:
    return (value,) if isinstance(value, str) else () if value is None else value


def _upper(value: object) -> object:
    return value.upper() if isinstance(value, str) else value


NamespacePath = Annotated[str, AfterValidator(_namespace_path)]
Name = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(_printable)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_one_or_many, json_schema_input_type=tuple[str, ...] | str)]
Seconds = Annotated[int, Field(gt=0, le=LONGEST_TIME)]
Count = Annotated[int, Field(gt=0)]


class UserRule(Options):
    dn: Annotated[str, AfterValidator(canonical_dn)] | None = None
    """The subject of the user's certificate, as "/DC=org/DC=example/CN=Alice"."""
    fqan: Annotated[str, Field(pattern="^/")] | None = None
    """A VOMS attribute that the caller holds, as "/atlas/Role=production". With `dn`, both must match."""
    user: Name
    """The name that owns the caller's files and requests."""
    groups: Names = ()
    """The first is the group of new files."""

    @model_validator(mode="after")
    def _selects_someone(self) -> Self:
        if self.dn is None and self.fqan is None:
            raise ValueError("give a dn or an fqan, to say whom this rule maps")
        return self


class TapeTuning(Options):
    """An admin's change to one of these, while running, overrides the settings until it is reset."""

    clustering: Annotated[Count, Field(le=10**6)] = 2000
    """The most files read from one tape before another has its turn. With 1, files are read in the order asked."""
    default_rate: Annotated[Size, Field(gt=0)] = 300 * 10**6
    """Bytes a second. Estimates start from it, and follow what is measured."""
    transfers: Annotated[int, Field(ge=0, le=10**6)] | None = None
    """Recalls and migrations at once. By default, and at most, one for each drive. 0 pauses them."""


class TapeSettings(TapeTuning):
    retry_seconds: Annotated[float, Field(gt=0, le=86400)] = 30
    """The longest pause between attempts while the tape system is down. The first is 1, and each doubles."""
    wait_seconds: Annotated[float, Field(ge=0, le=600)] = 10
    """How long an upload that cannot be queued waits for room in a full cache."""


class MountSettings(Options):
    backend: str
    """The name of a backend, as `srmgw plugins` lists it."""
    options: dict[str, Any] = Field(default_factory=dict, repr=False)
    """The backend's own options."""
    readers: Names = ()
    """Users, groups or FQANs that may read. "*" is any mapped user."""
    writers: Names = ()
    """Those that may also write."""
    read_only: bool = False
    """Refuse every change."""
    create_parents: bool = False
    """Let an upload create the directories above it."""
    recursive_delete: bool = True
    """Allow removing a directory with everything in it."""
    one_time_turls: bool = False
    """A TURL serves one download, or takes one upload. No TURL then leads straight to the storage."""
    checksums: Names = ("adler32",)
    """Computed during each upload: adler32 always, and md5 or crc32c if named."""
    timeout: Annotated[float, Field(gt=0, le=86400)] = 60
    """Seconds to wait for the storage before the client is told to try again."""
    concurrency: Count = 16
    """Namespace calls to the storage at once, in each worker."""
    transfers: Count = 200
    """Uploads and downloads at once, in each worker."""
    tape: TapeSettings = TapeSettings()
    """How recalls and migrations are scheduled, if the storage has tape."""

    @field_validator("checksums")
    @classmethod
    def _known_algorithms(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        wanted = {"adler32", *map(str.lower, names)}
        if unknown := wanted.difference(ALGORITHMS):
            raise ValueError(f"{', '.join(sorted(unknown))} is not one of {', '.join(ALGORITHMS)}")
        return tuple(sorted(wanted))


MOUNT_RULES = ("readers", "writers", "read_only", "create_parents", "recursive_delete", "checksums", "tape")
"""The settings of a mount that can change while it is open."""


class SpaceSettings(Options):
    description: Name
    """The name by which clients look up the space's token."""
    mount: NamespacePath
    """The mount that holds its files."""
    size: Size
    """How much may be stored in it."""
    retention: Annotated[Retention, BeforeValidator(_upper)] = Retention.REPLICA
    """CUSTODIAL needs a mount with tape."""
    latency: Annotated[Latency, BeforeValidator(_upper)] = Latency.ONLINE
    """NEARLINE lets the disk copy go once the file is on tape."""
    writers: Names | None = None
    """Who may store files in it. By default, the mount's writers."""
    default_for: Names = ()
    """Users, groups or FQANs whose uploads to the mount go here when they name no space."""
    token: Name | None = None
    """A token that clients already know. By default it is derived from the mount and the description."""

    @property
    def policy(self) -> Policy:
        return Policy(self.retention, self.latency)


class Limits(Options):
    files_per_request: Count = 10_000
    """Files in one request, after directories are expanded."""
    listing_size: Count = 10_000
    """Entries in one answer to srmLs. Longer listings are read in pages."""
    turls_per_user: Count = 20_000
    """One user's open puts and pinned gets. Further ones wait their turn."""
    waiting_per_user: Count = 1_000_000
    """One user's waiting files, for each kind of request. Further requests are refused until some finish."""
    copies: Count = 8
    """Copies that each worker runs at once. One user gets at most three quarters."""
    copy_attempts: Annotated[int, Field(ge=1, le=100)] = 4
    """Tries of a copy that fails for a passing reason. The pauses are 1, 3, 9... seconds, and at most 600."""
    spaces_per_user: Annotated[int, Field(ge=0)] = 100
    """One user's reserved spaces."""
    reserved_per_user: Size | None = None
    """The total size of one user's reserved spaces. By default, only the storage limits it."""
    checksum_on_stat: Size = 256 << 20
    """A detailed srmLs of one file computes a missing checksum, up to this size."""
    answer_seconds: Annotated[float, Field(ge=0, le=600)] = 10
    """A listing, reservation or space change that takes longer is queued, for the client to poll."""


class Lifetimes(Options):
    pin: Seconds = 4 * 3600
    """Of a pin or a TURL, unless the client asks for another."""
    max_pin: Seconds = 30 * 86400
    """The longest pin that is granted."""
    file: Seconds = 7 * 86400
    """Of a volatile or durable file outside a space, unless the client asks for another."""
    request: Seconds = 7 * 86400
    """How long a file may wait in a queue, unless the client asks for another time."""
    history: Seconds = 7 * 86400
    """How long a finished request can still be polled."""


class CoreSettings(Options):
    users: tuple[UserRule, ...] = ()
    """Who is who. The first match wins; then the grid-mapfile is asked."""
    mounts: Annotated[dict[NamespacePath, MountSettings], Field(min_length=1)]
    """The storage behind each path of the namespace."""
    spaces: tuple[SpaceSettings, ...] = ()
    """Spaces that always exist."""
    limits: Limits = Limits()
    lifetimes: Lifetimes = Lifetimes()
    """All in seconds."""


class Site:
    """The limits and lifetimes in force, which a reload replaces."""

    def __init__(self, settings: CoreSettings) -> None:
        self.configure(settings)

    def configure(self, settings: CoreSettings) -> None:
        self.limits = settings.limits
        self.lifetimes = settings.lifetimes

    def check_count(self, files: int) -> None:
        if files > self.limits.files_per_request:
            raise Refusal(Reason.INVALID_REQUEST, f"a request holds at most {self.limits.files_per_request} files")

    def pin_lifetime(self, wanted: int | None) -> int:
        longest = self.lifetimes.max_pin
        return longest if wanted == FOREVER else min(wanted or self.lifetimes.pin, longest)


class SettingError(Exception):
    """A setting that is well-formed, and still cannot work."""

    def __init__(self, key: tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.key = key
        self.message = message
