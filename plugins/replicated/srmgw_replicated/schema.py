"""The catalog's tables as they are now. Every replicated mount of a gateway shares them."""

from enum import StrEnum, auto

import sqlalchemy as sa


class State(StrEnum):
    CREATING = auto()
    ALIVE = auto()
    INVALID = auto()
    SENTENCED = auto()
    OFFLINE = auto()
    """Never stored: it is how an alive replica shows while its element is offline."""


tables = sa.MetaData()

catalogs = sa.Table(
    "replicated_catalogs",
    tables,
    sa.Column("name", sa.Text, primary_key=True),
    # Tells this catalog from an earlier one of the same name, whose database was lost.
    sa.Column("instance", sa.Text, nullable=False),
    # The mount's default when the files were last reviewed.
    sa.Column("replicas", sa.Integer, nullable=False),
)

elements = sa.Table(
    "replicated_elements",
    tables,
    sa.Column("catalog", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("online", sa.Boolean, nullable=False),
    sa.Column("draining", sa.Boolean, nullable=False),
    sa.Column("missed", sa.Integer, nullable=False),
    sa.Column("heard_at", sa.Double),
    sa.Column("total", sa.BigInteger),
    sa.Column("free", sa.BigInteger),
    sa.Column("problem", sa.Text),
    # Replicas last checked before this time are scrubbed at once.
    sa.Column("doubted_at", sa.Double, nullable=False),
    # While its files are being queued for healing, the last reference that was.
    sa.Column("review_after", sa.Text),
)

nodes = sa.Table(
    "replicated_nodes",
    tables,
    sa.Column("guid", sa.Text, primary_key=True),
    sa.Column("catalog", sa.Text, nullable=False),
    sa.Column("is_dir", sa.Boolean, nullable=False),
    # Names one version of the bytes.
    sa.Column("content", sa.Text, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    sa.Column("checksums", sa.JSON, nullable=False),
    sa.Column("created_ns", sa.BigInteger, nullable=False),
    sa.Column("mtime_ns", sa.BigInteger, nullable=False),
    # The time of the last change to anything in the label; it only grows.
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("closed", sa.Boolean, nullable=False),
    sa.Column("needed", sa.Integer),
    sa.Column("preferred", sa.JSON, nullable=False),
    sa.Column("properties", sa.JSON, nullable=False),
    sa.Column("blocks", sa.LargeBinary, nullable=False),
)

names = sa.Table(
    "replicated_names",
    tables,
    sa.Column("parent", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("guid", sa.Text, nullable=False),
    sa.Column("acl", sa.JSON),
    sa.Index("replicated_names_by_guid", "guid"),
)

replicas = sa.Table(
    "replicated_replicas",
    tables,
    sa.Column("reference", sa.Text, primary_key=True),
    sa.Column("catalog", sa.Text, nullable=False),
    sa.Column("element", sa.Text, nullable=False),
    # The GUID of its file or collection, or the content of an upload that has no name yet.
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    # Creating: when its writer counts as dead. Alive: when to write its label. Sentenced: when to remove it.
    sa.Column("due_at", sa.Double),
    # Set only while it is alive or invalid.
    sa.Column("checked_at", sa.Double),
    sa.Index("replicated_replicas_by_owner", "owner"),
    sa.Index("replicated_replicas_by_element", "catalog", "element", "reference"),
    sa.Index("replicated_replicas_by_due", "catalog", "element", "due_at"),
    sa.Index("replicated_replicas_by_check", "catalog", "element", "checked_at"),
)

uploads = sa.Table(
    "replicated_uploads",
    tables,
    sa.Column("catalog", sa.Text, primary_key=True),
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("path", sa.Text, nullable=False),
    sa.Column("content", sa.Text, nullable=False),
    sa.Column("touched_at", sa.Double, nullable=False),
    sa.Column("wishes", sa.JSON, nullable=False),
    # These three are set once enough replicas are durable.
    sa.Column("size", sa.BigInteger),
    sa.Column("adler32", sa.Text),
    sa.Column("blocks", sa.LargeBinary),
)

tasks = sa.Table(
    "replicated_tasks",
    tables,
    sa.Column("guid", sa.Text, primary_key=True),
    sa.Column("catalog", sa.Text, nullable=False),
    sa.Column("due_at", sa.Double, nullable=False),
    # Changes with each new reason to look at the entry, so that none is lost while the healer works.
    sa.Column("serial", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("problem", sa.Text),
    sa.Index("replicated_tasks_by_due", "catalog", "due_at"),
)
