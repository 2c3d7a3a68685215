"""One worker at a time gives a name, because XRootD's rename replaces whatever it finds."""

import hashlib
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from sqlalchemy import Column, Connection, Double, String, column, delete, insert, select, table

from srmgw.contract import Context, Unavailable

if TYPE_CHECKING:
    from alembic.operations import Operations

_CLAIMS = table("xrootd_claims", column("name"), column("holder"), column("expires_at"))


def _create(operations: "Operations") -> None:
    operations.create_table(
        "xrootd_claims",
        Column("name", String(64), primary_key=True),
        Column("holder", String(32), nullable=False),
        Column("expires_at", Double, nullable=False),
    )


class Claims:
    def __init__(self, context: Context, url: str) -> None:
        self._database = context.database
        self._timeout = context.timeout
        self._url = url
        self._database.migrate("xrootd", [_create])

    @contextmanager
    def holding(self, path: str) -> Iterator[Callable[[], None]]:
        """Yields a check that the claim will outlast one more request. That of a worker which died runs out."""
        name, holder = hashlib.sha256((self._url + path).encode()).hexdigest(), uuid.uuid4().hex
        deadline, pause = time.monotonic() + self._timeout, 0.005
        while not self._database.write(_take, name, holder, 2 * self._timeout):
            if time.monotonic() > deadline:
                raise Unavailable("another change to that name is under way")
            time.sleep(pause := min(2 * pause, 0.5))
        taken = time.monotonic()

        def check() -> None:
            if time.monotonic() - taken > self._timeout:
                raise Unavailable(f"the XRootD server did not answer within {self._timeout:g} s")

        try:
            yield check
        finally:
            with suppress(Unavailable):
                self._database.write(_release, name, holder)


def _take(connection: Connection, name: str, holder: str, seconds: float) -> bool:
    now, named = time.time(), _CLAIMS.c.name == name
    expires_at = connection.scalar(select(_CLAIMS.c.expires_at).where(named))
    if expires_at is not None:
        if expires_at > now:
            return False
        connection.execute(delete(_CLAIMS).where(named))
    connection.execute(insert(_CLAIMS).values(name=name, holder=holder, expires_at=now + seconds))
    return True


def _release(connection: Connection, name: str, holder: str) -> None:
    connection.execute(delete(_CLAIMS).where(_CLAIMS.c.name == name, _CLAIMS.c.holder == holder))
