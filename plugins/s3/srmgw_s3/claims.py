"""Locks on keys, shared by the gateway's workers. S3 has no rename, and not every service has conditional writes."""

import random
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import sqlalchemy as sa
from alembic.operations import Operations

from srmgw.contract import Context, Unavailable

LEASE_SECONDS = 20.0

_CLAIMS = sa.table(
    "s3_claims", sa.column("token"), sa.column("bucket"), sa.column("key"), sa.column("expires_at", sa.Double)
)


def _create_table(operations: Operations) -> None:
    operations.create_table(
        "s3_claims",
        sa.Column("token", sa.Text, primary_key=True),
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("bucket", sa.Text, nullable=False),
        sa.Column("expires_at", sa.Double, nullable=False),
    )


class Claims:
    def __init__(self, context: Context, bucket: str) -> None:
        self._database = context.database
        self._timeout = context.timeout
        self._bucket = bucket
        self._database.migrate("s3", [_create_table])

    @contextmanager
    def holding(self, *keys: str) -> Iterator[None]:
        """Keep others from these keys, and from all above and beneath them. A dead worker's claim runs out."""
        token, deadline, pause = uuid.uuid4().hex, time.monotonic() + self._timeout, 0.01
        while not self._database.write(self._take, token, sorted(set(keys))):
            if time.monotonic() + pause > deadline:
                raise Unavailable("another change to this path is under way")
            time.sleep(random.uniform(0, pause))
            pause = min(pause * 2, 0.5)
        done = threading.Event()
        threading.Thread(target=self._renew, args=(token, done), name="s3-claim", daemon=True).start()
        try:
            yield
        finally:
            done.set()
            with suppress(Unavailable):
                self._execute(_CLAIMS.delete().where(_CLAIMS.c.token == token))

    def _take(self, connection: sa.Connection, token: str, keys: Sequence[str]) -> bool:
        now = time.time()
        for held in connection.execute(_CLAIMS.select().where(_CLAIMS.c.bucket == self._bucket)).all():
            if held.expires_at < now:
                connection.execute(_CLAIMS.delete().where(_CLAIMS.c.token == held.token))
            elif any(f"{key}/".startswith(f"{held.key}/") or held.key.startswith(f"{key}/") for key in keys):
                return False
        row = {"token": token, "bucket": self._bucket, "expires_at": now + LEASE_SECONDS}
        connection.execute(_CLAIMS.insert(), [{**row, "key": key} for key in keys])
        return True

    def _renew(self, token: str, done: threading.Event) -> None:
        while not done.wait(LEASE_SECONDS / 5):
            with suppress(Unavailable):
                self._execute(
                    _CLAIMS.update().where(_CLAIMS.c.token == token).values(expires_at=time.time() + LEASE_SECONDS)
                )

    def _execute(self, statement: sa.Executable) -> None:
        self._database.write(lambda connection: connection.execute(statement))
