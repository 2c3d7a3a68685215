"""Who is calling, and what a token restricts them to."""

from dataclasses import dataclass, replace
from enum import StrEnum

from srmgw.core import paths
from srmgw.core.frozen import frozen


class Activity(StrEnum):
    LIST = "LIST"
    DOWNLOAD = "DOWNLOAD"
    UPLOAD = "UPLOAD"
    DELETE = "DELETE"
    """Includes overwriting."""
    MANAGE = "MANAGE"
    """Making directories and renaming."""
    STAGE = "STAGE"
    READ_METADATA = "READ_METADATA"
    UPDATE_METADATA = "UPDATE_METADATA"


@dataclass(frozen=True, slots=True)
class Grant:
    """Activities on a path and everything beneath it."""

    path: str
    activities: frozenset[Activity]


@frozen
class Principal:
    user: str
    groups: tuple[str, ...] = ()
    fqans: tuple[str, ...] = ()
    dn: str | None = None
    admin: bool = False
    grants: tuple[Grant, ...] | None = None
    """A token's limits, on top of all that applies to the user. None sets no limit."""

    @property
    def names(self) -> tuple[str, ...]:
        """All that a ban may name this caller by."""
        return (self.user, *([self.dn] if self.dn else []), *self.groups, *self.fqans)

    def is_among(self, names: tuple[str, ...]) -> bool:
        """Whether a list of users, groups, FQANs or `*` from the settings covers this caller."""
        return not {"*", self.user, *self.groups, *self.fqans}.isdisjoint(names)

    def is_granted(self, activity: Activity, path: str) -> bool:
        if self.grants is None:
            return True
        return any(activity in grant.activities and paths.is_within(path, grant.path) for grant in self.grants)

    def unrestricted(self) -> "Principal":
        """Without a token's limits, for steps that something the token grants depends on."""
        return replace(self, grants=None)
