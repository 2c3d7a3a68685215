"""Adds each worker's journal to the store in batches, so that any worker can answer for all of them."""

import json
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from srmgw.core import journal, paths
from srmgw.core.journal import Counts
from srmgw.core.store import Store
from srmgw.core.store.schema import counters, failures, samples

SAMPLE_SECONDS = 10
HISTORY_SECONDS = 7 * 86400
KEPT_FAILURES = 5000
_POINTS = 120
_SERIES = ("requests", "failures", "uploaded", "downloaded")


@dataclass(frozen=True, slots=True)
class History:
    """Each series has the amounts of consecutive steps. The last step is not over yet."""

    start: int
    step: int
    now: float
    requests: list[int]
    failures: list[int]
    uploaded: list[int]
    downloaded: list[int]


@dataclass(frozen=True)
class Failure:
    time: float
    door: str
    op: str
    result: str
    bytes: int
    seconds: float
    path: str | None = None
    source: str | None = None
    user: str | None = None
    dn: str | None = None
    peer: str | None = None
    request: str | None = None
    files: int = 1
    cause: str | None = None


class Statistics:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._counts: Counts = Counter()
        self._failures: list[dict[str, object]] = []
        self._of_database: Counter[str] = Counter()

    def flush(self) -> None:
        """What cannot be written is kept for the next time. An idle worker writes nothing."""
        with self._lock:
            counts, failed = journal.collect()
            self._counts += counts
            self._failures = (self._failures + failed)[-KEPT_FAILURES:]
            if self._counts:
                of_database = self._store.database.counts.copy()
                self._counts.update({("database", name): n for name, n in (of_database - self._of_database).items()})
                self._of_database = of_database
                self._store.write_rows(self._add)
                self._counts, self._failures = Counter(), []

    def prune(self) -> None:
        def work(connection: sa.Connection) -> None:
            connection.execute(samples.delete().where(samples.c.at < self._store.now() - HISTORY_SECONDS))
            oldest = sa.select(failures.c.id).order_by(failures.c.id.desc()).offset(KEPT_FAILURES).limit(1)
            connection.execute(failures.delete().where(failures.c.id <= oldest.scalar_subquery()))

        self._store.write_rows(work)

    def totals(self) -> Counts:
        """Since the store was made, so they survive restarts and never go down."""
        with self._store.reading() as connection:
            return Counter({tuple(json.loads(name)): value for name, value in connection.execute(counters.select())})

    def history(self, seconds: int) -> History:
        step = SAMPLE_SECONDS * -(-seconds // (_POINTS * SAMPLE_SECONDS))
        now, count = self._store.now(), -(-seconds // step)
        first = int(now) // step - count + 1
        slot = (samples.c.at // step).label("slot")
        query = sa.select(slot, *(sa.func.sum(samples.c[name]) for name in _SERIES))
        with self._store.reading() as connection:
            rows = connection.execute(query.where(samples.c.at >= first * step).group_by(sa.text("slot")))
            sums = {row[0]: row[1:] for row in rows}
        steps = [sums.get(first + index, (0,) * len(_SERIES)) for index in range(count)]
        return History(first * step, step, now, *([int(value) for value in one] for one in zip(*steps, strict=True)))

    def failures(self, limit: int, user: str | None = None, path: str = "/", containing: str = "") -> list[Failure]:
        """The latest first; only those of a user, within a path, or with a text in any field, if asked."""

        def matches(one: Failure) -> bool:
            text = " ".join(value for value in vars(one).values() if isinstance(value, str))
            within = path == "/" or paths.is_within(one.path or "", path.rstrip("/"))
            return within and user in (None, one.user) and containing.casefold() in text.casefold()

        query = sa.select(failures.c.facts).order_by(failures.c.id.desc())
        with self._store.reading() as connection:
            stored = connection.scalars(query.limit(KEPT_FAILURES if user or path != "/" or containing else limit))
            found = sorted((Failure(**facts) for facts in stored), key=lambda one: -one.time)
        return list(filter(matches, found))[:limit]

    def _add(self, connection: sa.Connection) -> None:
        counts = self._counts

        def total(*key: str) -> int:
            return sum(amount for name, amount in counts.items() if name[: len(key)] == key)

        # In one order for every worker, so that none waits for another in a circle.
        _increase(connection, counters, [{"name": json.dumps(name), "value": counts[name]} for name in sorted(counts)])
        amounts = (total("requests"), total("failures"), total("bytes", "upload"), total("bytes", "download"))
        at = int(self._store.now()) // SAMPLE_SECONDS * SAMPLE_SECONDS
        _increase(connection, samples, [dict(zip(_SERIES, amounts, strict=True), at=at)])
        if self._failures:
            connection.execute(failures.insert(), [{"facts": _storable(facts)} for facts in self._failures])


def _increase(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    insert = sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
    sums = {column.name: column + insert.excluded[column.name] for column in table.c if not column.primary_key}
    connection.execute(insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=sums), rows)


def _storable(facts: Mapping[str, object]) -> dict[str, object]:
    return {name: paths.speakable(value) if isinstance(value, str) else value for name, value in facts.items()}
