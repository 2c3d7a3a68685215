"""The queries by key that every operation makes, at a fraction of SQLAlchemy's cost where the database is local."""

import json
import sqlite3
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

_DIALECT = sqlite.dialect()
_MOST_KEYS = 64
_MOST_IDLE = 8
_JSON = json.JSONDecoder()


def _reader(column: sa.ColumnElement[Any]) -> Callable[[Any], Any] | None:
    if isinstance(column.type, sa.JSON):
        # SQLite turns the text of a bare number into that number.
        return lambda stored: _JSON.raw_decode(stored)[0] if isinstance(stored, str) else stored
    return column.type.dialect_impl(_DIALECT).result_processor(_DIALECT, None)


class Lookup:
    """The rows of a table whose `key` is one of a few."""

    def __init__(self, key: sa.Column[str], *conditions: sa.ColumnElement[bool]) -> None:
        self.query = key.table.select().where(*conditions, key.in_(sa.bindparam("keys", expanding=True)))
        readers = map(_reader, key.table.columns)
        self._readers: list[tuple[int, Callable[[Any], Any]]] = [(i, read) for i, read in enumerate(readers) if read]
        self.width = len(key.table.columns)

    def text(self, count: int) -> str:
        return self.query.compile(dialect=_DIALECT).construct_expanded_state({"keys": [""] * count}).statement

    def read(self, stored: Sequence[Any]) -> list[Any]:
        row = list(stored)
        for index, read in self._readers:
            if row[index] is not None:
                row[index] = read(row[index])
        return row


Wanted = tuple[Lookup, Collection[str]]
Rows = Sequence[Sequence[Any]]


@lru_cache(256)
def _statements(usual: Lookup, usual_keys: int, rare: Lookup, rare_keys: int) -> tuple[str, str]:
    """The first also gives a row of NULLs if the second would find anything."""
    second, nulls = rare.text(rare_keys), ", ".join(["NULL"] * usual.width)
    return f"{usual.text(usual_keys)} UNION ALL SELECT {nulls} WHERE EXISTS ({second})", second


class Shortcut:
    """Plain read-only connections to an SQLite file. They never wait: the usual way handles whatever goes wrong."""

    def __init__(self, url: sa.URL) -> None:
        self._file = url.database if url.get_backend_name() == "sqlite" else None
        self._idle: deque[sqlite3.Connection] = deque(maxlen=_MOST_IDLE)

    def look_up(self, usual: Wanted, rare: Wanted) -> tuple[Rows, Rows] | None:
        (lookup, keys), (rare_lookup, rare_keys) = usual, rare
        if self._file is None or max(len(keys), len(rare_keys)) > _MOST_KEYS:
            return None
        with suppress(sqlite3.Error):
            try:
                connection = self._idle.pop()
            except IndexError:
                address = f"file:{quote(self._file)}?mode=ro"
                connection = sqlite3.connect(address, timeout=0, check_same_thread=False, uri=True)
            first, second = _statements(lookup, len(keys), rare_lookup, len(rare_keys))
            found = connection.execute(first, (*keys, *rare_keys)).fetchall()
            rows = [lookup.read(row) for row in found if any(row)]
            others = connection.execute(second, (*rare_keys,)).fetchall() if len(rows) < len(found) else ()
            self._idle.append(connection)
            return rows, list(map(rare_lookup.read, others))
        return None

    def close(self) -> None:
        self._file = None
        self._idle.clear()
