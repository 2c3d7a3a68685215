"""The rows of spaces, and the bytes counted against them. Each function is part of a transaction."""

from typing import NamedTuple

import sqlalchemy as sa

from srmgw.core.errors import Reason, Refusal
from srmgw.core.policy import Latency, Policy, Retention
from srmgw.core.store.schema import spaces


class Space(NamedTuple):
    token: str
    description: str | None
    mount: str
    owner: str | None
    """None for a space from the settings."""
    writers: list[str] | None
    retention: Retention
    latency: Latency
    total: int
    guaranteed: int
    used: int
    """By stored files."""
    allocated: int
    """To open puts."""
    files: int
    lifetime: int
    created_at: float
    expires_at: float | None
    released: bool

    @property
    def policy(self) -> Policy:
        return Policy(self.retention, self.latency)

    @property
    def unused(self) -> int:
        return max(0, self.total - self.used - self.allocated)

    @property
    def name(self) -> str:
        return f"the space {self.description or self.token}"

    def is_expired(self, now: float) -> bool:
        return self.expires_at is not None and self.expires_at <= now


def select(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Space]:
    query = spaces.select().where(sa.not_(spaces.c.released), *conditions).order_by(spaces.c.created_at, spaces.c.token)
    return [Space._make(row) for row in connection.execute(query)]


_BY_TOKEN = spaces.select().where(sa.not_(spaces.c.released), spaces.c.token == sa.bindparam("token"))
_LOCKED_BY_TOKEN = _BY_TOKEN.with_for_update()


def find(connection: sa.Connection, token: str | None, *, lock: bool = False) -> Space | None:
    row = connection.execute(_LOCKED_BY_TOKEN if lock else _BY_TOKEN, {"token": token}).first() if token else None
    return None if row is None else Space._make(row)


def require(connection: sa.Connection, token: str) -> Space:
    space = find(connection, token) if token.isprintable() else None
    if space is None:
        raise Refusal(Reason.INVALID_REQUEST, f"no space has the token {token[:100]!r}")
    return space


def is_live(now: float) -> sa.ColumnElement[bool]:
    return sa.or_(spaces.c.expires_at.is_(None), spaces.c.expires_at > now)


def count(connection: sa.Connection, token: str | None, *, used: int = 0, allocated: int = 0, files: int = 0) -> None:
    """Add to a space's counters."""
    if token is not None and (used or allocated or files):
        connection.execute(
            spaces.update()
            .where(spaces.c.token == token)
            .values(used=spaces.c.used + used, allocated=spaces.c.allocated + allocated, files=spaces.c.files + files)
        )


def promised(connection: sa.Connection, mount: str, now: float, but: str | None = None) -> int:
    """Bytes of the mount's storage that reserved spaces are guaranteed, and have not filled yet."""
    reserved = select(connection, spaces.c.mount == mount, spaces.c.owner.is_not(None), is_live(now))
    return sum(max(0, space.guaranteed - space.used) for space in reserved if space.token != but)


def too_full(space: Space, size: int, unused: int) -> Refusal:
    return Refusal(Reason.NO_SPACE, f"{space.name} has {unused} bytes free, and {size} are needed")
