"""What a client asks for, for all the files of one request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.policy import Overwrite, Policy, StorageType, check_lifetime, check_not_negative

MAX_DESCRIPTION = 1024
EVERY_LEVEL = 1 << 30


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """Times are seconds. For a lifetime, None or 0 is the site's default and -1 is for ever."""

    description: str | None = None
    total_time: int | None = None
    deferred_start: int | None = None
    pin_lifetime: int | None = None
    protocols: tuple[str, ...] = ()
    """In the client's order. None named means any."""
    space_token: str | None = None
    policy: Policy | None = None
    overwrite: Overwrite = Overwrite.NEVER
    storage_type: StorageType | None = None
    file_lifetime: int | None = None
    create_parents: bool = False
    hidden: bool = False
    """Made by a door for its own use: never queued behind a user's limit, and no client is told its token."""
    extra: Mapping[str, Any] = field(default_factory=dict)
    """JSON values that only one kind of request understands."""

    def check(self) -> None:
        check_description(self.description)
        check_not_negative(self.total_time, "the total request time")
        check_not_negative(self.deferred_start, "the deferred start time")
        check_lifetime(self.pin_lifetime, "the pin lifetime")
        check_lifetime(self.file_lifetime, "the file lifetime")
        if self.total_time and (self.deferred_start or 0) >= self.total_time:
            raise Refusal(Reason.INVALID_REQUEST, "the request would time out before its deferred start")


@dataclass(frozen=True, slots=True)
class Wanted:
    """One file of a request."""

    path: str | Refusal | None
    """A Refusal where the door could not make a path of the label. None asks a put to choose a name."""
    label: str | None = None
    """As the client spelt it."""
    size: int | None = None
    levels: int = 0
    """How far to descend into a directory. With 0, it must be a file."""
    lifetime: int | None = None
    """Of this file's pin, in place of the request's."""


def check_description(description: str | None) -> None:
    if description and (len(description) > MAX_DESCRIPTION or not paths.is_speakable(description)):
        raise Refusal(
            Reason.INVALID_REQUEST, f"a description has at most {MAX_DESCRIPTION} characters, and no control character"
        )
