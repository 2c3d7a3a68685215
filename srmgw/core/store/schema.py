"""The tables of the state store. Any change needs a revision in `migrations`. Times are Unix seconds."""

from enum import StrEnum

import sqlalchemy as sa

from srmgw.core.errors import Reason
from srmgw.core.policy import Latency, Retention, StorageType
from srmgw.core.states import Kind, State

metadata = sa.MetaData()

# Byte order, so that a subtree is one range of the index.
PATH = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


class Word(sa.TypeDecorator[StrEnum]):
    """An enumeration as plain text, so that a new member needs no migration."""

    impl = sa.Text
    cache_ok = True

    def __init__(self, words: type[StrEnum]) -> None:
        super().__init__()
        self.words = words
        self._by_text = {str(word): word for word in words}

    def process_bind_param(self, value: StrEnum | None, dialect: sa.Dialect) -> str | None:
        return value and str(value)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> StrEnum | None:
        return (self._by_text.get(value) or self.words(value)) if value else None


def _partial_index(name: str, *columns: str, where: str, unique: bool = False) -> sa.Index:
    return sa.Index(name, *columns, unique=unique, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


controls = sa.Table(
    "controls",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", JSON, nullable=False),
)

nodes = sa.Table(
    "nodes",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("host", sa.Text, nullable=False),
    sa.Column("machine", sa.Text, nullable=False),
    sa.Column("pid", sa.Integer, nullable=False),
    sa.Column("birth", sa.Text, nullable=False),
    sa.Column("serves", sa.Boolean, nullable=False),
    sa.Column("started_at", sa.Double, nullable=False),
    sa.Column("seen_at", sa.Double, nullable=False),
)

intents = sa.Table(
    "intents",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("mount", sa.Text, nullable=False),
    sa.Column("paths", JSON, nullable=False),
    sa.Column("details", JSON, nullable=False),
    sa.Column("node", sa.Text),
    sa.Column("created_at", sa.Double, nullable=False),
)

spaces = sa.Table(
    "spaces",
    metadata,
    sa.Column("token", sa.Text, primary_key=True),
    sa.Column("description", sa.Text),
    sa.Column("mount", sa.Text, nullable=False),
    sa.Column("owner", sa.Text),
    sa.Column("writers", JSON),
    sa.Column("retention", Word(Retention), nullable=False),
    sa.Column("latency", Word(Latency), nullable=False),
    sa.Column("total", sa.BigInteger, nullable=False),
    sa.Column("guaranteed", sa.BigInteger, nullable=False),
    sa.Column("used", sa.BigInteger, nullable=False),
    sa.Column("allocated", sa.BigInteger, nullable=False),
    sa.Column("files", sa.BigInteger, nullable=False),
    sa.Column("lifetime", sa.Integer, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("expires_at", sa.Double),
    sa.Column("released", sa.Boolean, nullable=False),
    sa.Index("spaces_by_owner", "owner"),
)

entries = sa.Table(
    "entries",
    metadata,
    sa.Column("path", PATH, primary_key=True),
    sa.Column("is_dir", sa.Boolean, nullable=False),
    sa.Column("size", sa.BigInteger, nullable=False),
    sa.Column("mtime_ns", sa.BigInteger, nullable=False),
    sa.Column("tag", sa.Text, nullable=False),
    sa.Column("acl", JSON),
    sa.Column("checksums", JSON),
    sa.Column("created_at", sa.Double),
    sa.Column("storage_type", Word(StorageType)),
    sa.Column("lifetime", sa.Integer),
    sa.Column("expires_at", sa.Double),
    sa.Column("due_at", sa.Double),
    sa.Column("space", sa.Text),
    sa.Column("retention", Word(Retention)),
    sa.Column("latency", Word(Latency)),
    _partial_index("entries_due", "due_at", where="due_at IS NOT NULL"),
    _partial_index("entries_by_space", "space", "path", where="space IS NOT NULL"),
)

requests = sa.Table(
    "requests",
    metadata,
    sa.Column("id", ID, primary_key=True),
    sa.Column("token", sa.Text, nullable=False),
    sa.Column("kind", Word(Kind), nullable=False),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("principal", JSON, nullable=False),
    sa.Column("description", sa.Text),
    sa.Column("hidden", sa.Boolean, nullable=False),
    sa.Column("terms", JSON, nullable=False),
    sa.Column("result", JSON),
    sa.Column("credential", sa.LargeBinary),
    sa.Column("reason", Word(Reason)),
    sa.Column("message", sa.Text),
    sa.Column("suspended", sa.Boolean, nullable=False),
    sa.Column("node", sa.Text),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("starts_at", sa.Double),
    sa.Column("deadline", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Index("requests_by_token", "token", unique=True),
    sa.Index("requests_by_owner", "owner", "id"),
    sa.Index("requests_by_end", "finished_at", "deadline"),
    sqlite_autoincrement=True,
)

_LIVE = "finished_at IS NULL"

files = sa.Table(
    "files",
    metadata,
    sa.Column("id", ID, primary_key=True),
    sa.Column("request_id", ID, sa.ForeignKey("requests.id", ondelete="CASCADE"), nullable=False),
    sa.Column("kind", Word(Kind), nullable=False),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("label", sa.Text),
    sa.Column("asked", sa.Text, nullable=False),
    sa.Column("path", PATH, nullable=False),
    sa.Column("mount", sa.Text),
    sa.Column("source_label", sa.Text),
    sa.Column("source", sa.Text),
    sa.Column("state", Word(State), nullable=False),
    sa.Column("reason", Word(Reason)),
    sa.Column("message", sa.Text),
    sa.Column("size", sa.BigInteger),
    sa.Column("protocol", sa.Text),
    sa.Column("direct_url", sa.Text),
    sa.Column("lifetime", sa.Integer),
    sa.Column("expires_at", sa.Double),
    sa.Column("holds_name", sa.Boolean, nullable=False),
    sa.Column("upload", sa.Text),
    sa.Column("has_bytes", sa.Boolean, nullable=False),
    sa.Column("received", sa.BigInteger),
    sa.Column("checksums", JSON),
    sa.Column("space", sa.Text),
    sa.Column("allocated", sa.BigInteger, nullable=False),
    sa.Column("progress", sa.BigInteger, nullable=False),
    sa.Column("node", sa.Text),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("not_before", sa.Double),
    sa.Column("details", JSON),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Index("files_by_request", "request_id", "id"),
    _partial_index("files_by_path", "path", where=_LIVE),
    _partial_index("files_by_owner", "owner", "kind", "state", where=_LIVE),
    _partial_index("files_by_state", "state", "kind", "id", where=_LIVE),
    _partial_index("files_by_expiry", "expires_at", where=_LIVE),
    _partial_index("files_by_node", "node", where="node IS NOT NULL"),
    _partial_index("files_holding_names", "path", where="holds_name = TRUE", unique=True),
    _partial_index("files_with_bytes", "mount", where="has_bytes = TRUE"),
    sqlite_autoincrement=True,
)

changes = sa.Table(
    "changes",
    metadata,
    sa.Column("request_id", ID, sa.ForeignKey("requests.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("file_id", sa.BigInteger, nullable=False),
    sa.Column("change", JSON, nullable=False),
)

counters = sa.Table(
    "counters",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("value", sa.BigInteger, nullable=False),
)

samples = sa.Table(
    "samples",
    metadata,
    sa.Column("at", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("requests", sa.BigInteger, nullable=False),
    sa.Column("failures", sa.BigInteger, nullable=False),
    sa.Column("uploaded", sa.BigInteger, nullable=False),
    sa.Column("downloaded", sa.BigInteger, nullable=False),
)

failures = sa.Table(
    "failures",
    metadata,
    sa.Column("id", ID, primary_key=True),
    sa.Column("facts", JSON, nullable=False),
)

postings = sa.Table(
    "postings",
    metadata,
    sa.Column("topic", sa.Text, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("facts", JSON, nullable=False),
    sa.Column("posted_at", sa.Double, nullable=False),
)

sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("session", JSON, nullable=False),
    sa.Column("expires_at", sa.Double, nullable=False),
)
