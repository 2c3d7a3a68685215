"""The queries by key that every operation makes, at a fraction of SQLAlchemy's cost where the database is local."""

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


class Lookup:
    """The rows of a table whose `key` is one of a few."""

    def __init__(self, key: sa.Column[str], *conditions: sa.ColumnElement[bool]) -> None:
        self.query = key.table.select().where(*conditions, key.in_(sa.bindparam("keys", expanding=True)))
        readers = (column.type.dialect_impl(_DIALECT).result_processor(_DIALECT, None) for column in key.table.columns)
        self._readers: list[tuple[int, Callable[[Any], Any]]] = [(i, read) for i, read in enumerate(readers) if read]
        self._text = lru_cache(_MOST_KEYS)(self._compile)

    def on_sqlite(self, connection: sqlite3.Connection, keys: Collection[str]) -> list[list[Any]]:
        rows = list(map(list, connection.execute(self._text(len(keys)), tuple(keys))))
        for row in rows:
            for index, read in self._readers:
                if row[index] is not None:
                    row[index] = read(row[index])
        return rows

    def _compile(self, count: int) -> str:
        compiled = self.query.compile(dialect=_DIALECT)
        return compiled.construct_expanded_state({"keys": [""] * count}).statement


class Shortcut:
    """Plain read-only connections to an SQLite file. They never wait: the usual way handles whatever goes wrong."""

    def __init__(self, url: sa.URL) -> None:
        self._file = url.database if url.get_backend_name() == "sqlite" else None
        self._idle: deque[sqlite3.Connection] = deque(maxlen=_MOST_IDLE)

    def try_all(self, wanted: Sequence[tuple[Lookup, Collection[str]]]) -> list[list[list[Any]]] | None:
        if self._file is None or any(len(keys) > _MOST_KEYS for _, keys in wanted):
            return None
        with suppress(sqlite3.Error):
            try:
                connection = self._idle.pop()
            except IndexError:
                address = f"file:{quote(self._file)}?mode=ro"
                connection = sqlite3.connect(address, timeout=0, check_same_thread=False, uri=True)
            found = [lookup.on_sqlite(connection, keys) for lookup, keys in wanted]
            self._idle.append(connection)
            return found
        return None

    def close(self) -> None:
        self._file = None
        self._idle.clear()
