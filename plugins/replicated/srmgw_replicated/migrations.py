"""The steps that lead to the tables of schema.py. Only ever append to STEPS."""

from typing import Any

import sqlalchemy as sa
from alembic.operations import Operations


def _keys(*columns: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, primary_key=True) for name in columns]


def _required(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in columns.items()]


def _optional(**columns: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in columns.items()]


def _first_tables(op: Operations) -> None:
    text, flag, number, big, time, json = sa.Text, sa.Boolean, sa.Integer, sa.BigInteger, sa.Double, sa.JSON
    op.create_table("replicated_catalogs", *_keys("name"), *_required(instance=text, replicas=number))
    op.create_table(
        "replicated_elements",
        *_keys("catalog", "name"),
        *_required(online=flag, draining=flag, missed=number, doubted_at=time),
        *_optional(heard_at=time, total=big, free=big, problem=text, review_after=text),
    )
    op.create_table(
        "replicated_nodes",
        *_keys("guid"),
        *_required(catalog=text, is_dir=flag, content=text, size=big, checksums=json, closed=flag),
        *_required(created_ns=big, mtime_ns=big, revision=big),
        *_optional(needed=number),
        *_required(preferred=json, properties=json, blocks=sa.LargeBinary),
    )
    op.create_table("replicated_names", *_keys("parent", "name"), *_required(guid=text), *_optional(acl=json))
    op.create_table(
        "replicated_replicas",
        *_keys("reference"),
        *_required(catalog=text, element=text, owner=text, state=text),
        *_optional(due_at=time, checked_at=time),
    )
    op.create_table(
        "replicated_uploads",
        *_keys("catalog", "id"),
        *_required(path=text, content=text, touched_at=time, wishes=json),
        *_optional(size=big, adler32=text, blocks=sa.LargeBinary),
    )
    op.create_table(
        "replicated_tasks",
        *_keys("guid"),
        *_required(catalog=text, due_at=time, serial=text, attempts=number),
        *_optional(problem=text),
    )
    op.create_index("replicated_names_by_guid", "replicated_names", ["guid"])
    op.create_index("replicated_replicas_by_owner", "replicated_replicas", ["owner"])
    op.create_index("replicated_replicas_by_element", "replicated_replicas", ["catalog", "element", "reference"])
    op.create_index("replicated_replicas_by_due", "replicated_replicas", ["catalog", "element", "due_at"])
    op.create_index("replicated_replicas_by_check", "replicated_replicas", ["catalog", "element", "checked_at"])
    op.create_index("replicated_tasks_by_due", "replicated_tasks", ["catalog", "due_at"])


STEPS = [_first_tables]
