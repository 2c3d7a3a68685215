"""Copies the whole state, plugins' tables included, between SQLite and PostgreSQL in either direction."""

import sqlite3
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from srmgw.sql import PLUGIN_SCHEMAS, SqlDatabase

_BATCH = 2000
_CORE_VERSION = "alembic_version"
_MADE_AT_START = {_CORE_VERSION, PLUGIN_SCHEMAS.name, "nodes", "controls"}


class CopyRefused(Exception):
    """Its text says what to do."""


def snapshot_sqlite(source: Path, target: Path) -> None:
    """One moment of a file that may be in use, whatever its schema."""
    with closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=rw", uri=True, timeout=30)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (_CORE_VERSION,)).fetchone():
            raise CopyRefused(f"{source} holds no state of srmgw")
        connection.execute("VACUUM INTO ?", (str(target),))
    with closing(sqlite3.connect(target)) as connection, connection:
        connection.execute("DELETE FROM nodes")


def check_empty(database: SqlDatabase) -> None:
    """Tables and keys that a gateway has made, and never used, do not count."""
    with database.reading() as connection:
        for name, table in _reflect(connection).tables.items():
            used = sa.select(sa.literal(1)).select_from(table).limit(1)
            used = used.where(table.c.owner.is_not(None)) if name == "spaces" else used
            if name not in _MADE_AT_START and connection.scalar(used):
                raise CopyRefused(f"the target already has rows in {name}; give an empty database")


def copy_state(source: SqlDatabase, target: SqlDatabase) -> dict[str, int]:
    """Replace the target's rows, in one transaction, with one moment of the source's. Gives each table's count.

    The target must have been opened by a gateway, so that its tables are those that the migrations make.
    """
    with source.snapshot() as old, target.changing_schema() as new:
        old_tables = {table.name: table for table in _reflect(old).sorted_tables}
        _check_versions(_versions(old), _versions(new))
        for table in old_tables.values():
            if not sa.inspect(new).has_table(table.name):
                _create_like(new, table)
        tables = _reflect(new).sorted_tables
        # The versions of plugins that only the target knows stay, as do their tables.
        copied = [table for table in tables if table.name in old_tables]
        for table in reversed(copied):
            known = table.c.name.in_(_versions(old)) if table.name == PLUGIN_SCHEMAS.name else sa.true()
            new.execute(table.delete().where(known))
        counts = {}
        for table in copied:
            if table.name != "nodes":
                counts[table.name] = _copy_rows(old, old_tables[table.name], new, table)
                _carry_sequence(old, new, table)
        return counts


def _reflect(connection: sa.Connection) -> sa.MetaData:
    metadata = sa.MetaData()
    metadata.reflect(connection)
    for table in metadata.tables.values():
        for column in table.columns:
            if isinstance(column.type, sa.JSON):
                column.type = sa.JSON(none_as_null=bool(column.nullable))
    return metadata


def _versions(connection: sa.Connection) -> dict[str, object]:
    has_table = sa.inspect(connection).has_table
    if not has_table(_CORE_VERSION):
        raise CopyRefused("the source holds no state of srmgw")
    plugins = connection.execute(PLUGIN_SCHEMAS.select()).all() if has_table(PLUGIN_SCHEMAS.name) else []
    core = connection.scalar(sa.text(f"SELECT version_num FROM {_CORE_VERSION}"))
    return {"the core": core, **{row.name: row.version for row in plugins}}


def _check_versions(old: Mapping[str, object], new: Mapping[str, object]) -> None:
    for name in old.keys() & new.keys():
        if old[name] != new[name]:
            raise CopyRefused(
                f"the tables of {name} have version {old[name]}, and this srmgw makes {new[name]};"
                " use the version of srmgw that last served them"
            )


def _create_like(connection: sa.Connection, model: sa.Table) -> None:
    """For the table of a plugin that is not mounted now, whose migrations are therefore out of reach."""
    columns = [
        sa.Column(column.name, _portable(column.type), primary_key=column.primary_key, nullable=column.nullable)
        for column in model.columns
    ]
    table = sa.Table(model.name, sa.MetaData(), *columns)
    for rule in model.constraints:
        if isinstance(rule, sa.UniqueConstraint):
            table.append_constraint(sa.UniqueConstraint(*rule.columns.keys()))
    for index in model.indexes:
        is_partial = any(key.endswith("_where") and value is not None for key, value in index.dialect_kwargs.items())
        unique = bool(index.unique) and not is_partial
        sa.Index(index.name, *(table.c[column.name] for column in index.columns), unique=unique)
    table.create(connection)


def _portable(kind: sa.types.TypeEngine[Any]) -> sa.types.TypeEngine[Any]:
    """Wide enough, and in the byte order, that SQLite gives every column."""
    if isinstance(kind, sa.Integer):
        return sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    if isinstance(kind, sa.String):
        return sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    return sa.Double() if isinstance(kind, sa.Float) else kind.as_generic()


def _copy_rows(old: sa.Connection, source: sa.Table, new: sa.Connection, target: sa.Table) -> int:
    count = 0
    for batch in _batches_of(old, source):
        new.execute(target.insert(), [dict(row) for row in batch])
        count += len(batch)
    return count


def _batches_of(connection: sa.Connection, table: sa.Table) -> Iterator[Sequence[sa.RowMapping]]:
    if connection.dialect.name == "sqlite":
        yield from connection.execute(table.select()).mappings().partitions(_BATCH)
        return
    # A cursor on the server, since the driver would hold the whole table in memory.
    cursor = f"rows_{uuid.uuid4().hex}"
    connection.exec_driver_sql(f"DECLARE {cursor} CURSOR FOR {table.select().compile(connection)}")
    fetch = sa.text(f"FETCH {_BATCH} FROM {cursor}").columns(*(sa.column(c.name, c.type) for c in table.columns))
    while batch := connection.execute(fetch).mappings().all():
        yield batch


def _carry_sequence(old: sa.Connection, new: sa.Connection, table: sa.Table) -> None:
    """So that the id of a row that was pruned is never given out again."""
    column = table.autoincrement_column
    if column is None:
        return
    names = {"name": table.name, "quoted": new.dialect.identifier_preparer.format_table(table), "column": column.name}
    serial = "pg_get_serial_sequence(:quoted, :column)"
    if old.dialect.name != "sqlite":
        issued = old.scalar(sa.text(f"SELECT pg_sequence_last_value({serial})"), names)
    else:
        issued = _counts_ids(old) and old.scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = :name"), names)
    last = max(issued or 0, new.scalar(sa.select(sa.func.max(column))) or 0)
    if last and new.dialect.name != "sqlite":
        new.execute(sa.text(f"SELECT setval({serial}, :last)"), {**names, "last": last})
    elif last and _counts_ids(new):
        new.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = :name"), names)
        new.execute(sa.text("INSERT INTO sqlite_sequence VALUES (:name, :last)"), {**names, "last": last})


def _counts_ids(sqlite: sa.Connection) -> bool:
    return bool(sqlite.scalar(sa.text("SELECT 1 FROM sqlite_master WHERE name = 'sqlite_sequence'")))
