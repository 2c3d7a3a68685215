"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

PATH = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "controls",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "entries",
        sa.Column("path", PATH, nullable=False),
        sa.Column("is_dir", sa.Boolean(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("mtime_ns", sa.BigInteger(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("acl", sa.JSON()),
        sa.Column("checksums", sa.JSON()),
        sa.Column("created_at", sa.Double()),
        sa.Column("storage_type", sa.Text()),
        sa.Column("lifetime", sa.Integer()),
        sa.Column("expires_at", sa.Double()),
        sa.Column("due_at", sa.Double()),
        sa.Column("space", sa.Text()),
        sa.Column("retention", sa.Text()),
        sa.Column("latency", sa.Text()),
        sa.PrimaryKeyConstraint("path"),
    )
    op.create_index(
        "entries_by_space",
        "entries",
        ["space", "path"],
        sqlite_where=sa.text("space IS NOT NULL"),
        postgresql_where=sa.text("space IS NOT NULL"),
    )
    op.create_index(
        "entries_due",
        "entries",
        ["due_at"],
        sqlite_where=sa.text("due_at IS NOT NULL"),
        postgresql_where=sa.text("due_at IS NOT NULL"),
    )
    op.create_table(
        "intents",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("mount", sa.Text(), nullable=False),
        sa.Column("paths", sa.JSON(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("node", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "nodes",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("machine", sa.Text(), nullable=False),
        sa.Column("pid", sa.Integer(), nullable=False),
        sa.Column("birth", sa.Text(), nullable=False),
        sa.Column("serves", sa.Boolean(), nullable=False),
        sa.Column("started_at", sa.Double(), nullable=False),
        sa.Column("seen_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "requests",
        sa.Column("id", ID, nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("principal", sa.JSON(), nullable=False),
        sa.Column("description", sa.Text()),
        sa.Column("hidden", sa.Boolean(), nullable=False),
        sa.Column("terms", sa.JSON(), nullable=False),
        sa.Column("result", sa.JSON()),
        sa.Column("credential", sa.LargeBinary()),
        sa.Column("reason", sa.Text()),
        sa.Column("message", sa.Text()),
        sa.Column("suspended", sa.Boolean(), nullable=False),
        sa.Column("node", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("starts_at", sa.Double()),
        sa.Column("deadline", sa.Double()),
        sa.Column("finished_at", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("requests_by_end", "requests", ["finished_at", "deadline"])
    op.create_index("requests_by_owner", "requests", ["owner", "id"])
    op.create_index("requests_by_token", "requests", ["token"], unique=True)
    op.create_table(
        "spaces",
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("description", sa.Text()),
        sa.Column("mount", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text()),
        sa.Column("writers", sa.JSON()),
        sa.Column("retention", sa.Text(), nullable=False),
        sa.Column("latency", sa.Text(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.Column("guaranteed", sa.BigInteger(), nullable=False),
        sa.Column("used", sa.BigInteger(), nullable=False),
        sa.Column("allocated", sa.BigInteger(), nullable=False),
        sa.Column("files", sa.BigInteger(), nullable=False),
        sa.Column("lifetime", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double()),
        sa.Column("released", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("token"),
    )
    op.create_index("spaces_by_owner", "spaces", ["owner"])
    op.create_table(
        "files",
        sa.Column("id", ID, nullable=False),
        sa.Column("request_id", ID, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("label", sa.Text()),
        sa.Column("asked", sa.Text(), nullable=False),
        sa.Column("path", PATH, nullable=False),
        sa.Column("mount", sa.Text()),
        sa.Column("source_label", sa.Text()),
        sa.Column("source", sa.Text()),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("message", sa.Text()),
        sa.Column("size", sa.BigInteger()),
        sa.Column("protocol", sa.Text()),
        sa.Column("direct_url", sa.Text()),
        sa.Column("lifetime", sa.Integer()),
        sa.Column("expires_at", sa.Double()),
        sa.Column("holds_name", sa.Boolean(), nullable=False),
        sa.Column("upload", sa.Text()),
        sa.Column("has_bytes", sa.Boolean(), nullable=False),
        sa.Column("received", sa.BigInteger()),
        sa.Column("checksums", sa.JSON()),
        sa.Column("space", sa.Text()),
        sa.Column("allocated", sa.BigInteger(), nullable=False),
        sa.Column("progress", sa.BigInteger(), nullable=False),
        sa.Column("node", sa.Text()),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("not_before", sa.Double()),
        sa.Column("details", sa.JSON()),
        sa.Column("started_at", sa.Double()),
        sa.Column("finished_at", sa.Double()),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "files_by_expiry",
        "files",
        ["expires_at"],
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_index(
        "files_by_node",
        "files",
        ["node"],
        sqlite_where=sa.text("node IS NOT NULL"),
        postgresql_where=sa.text("node IS NOT NULL"),
    )
    op.create_index(
        "files_by_owner",
        "files",
        ["owner", "kind", "state"],
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_index(
        "files_by_path",
        "files",
        ["path"],
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_index("files_by_request", "files", ["request_id", "id"])
    op.create_index(
        "files_by_state",
        "files",
        ["state", "kind", "id"],
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_index(
        "files_holding_names",
        "files",
        ["path"],
        unique=True,
        sqlite_where=sa.text("holds_name = TRUE"),
        postgresql_where=sa.text("holds_name = TRUE"),
    )
    op.create_index(
        "files_with_bytes",
        "files",
        ["mount"],
        sqlite_where=sa.text("has_bytes = TRUE"),
        postgresql_where=sa.text("has_bytes = TRUE"),
    )
    op.create_table(
        "changes",
        sa.Column("request_id", ID, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("file_id", sa.BigInteger(), nullable=False),
        sa.Column("change", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("request_id", "number"),
    )
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("value", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "samples",
        sa.Column("at", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("requests", sa.BigInteger(), nullable=False),
        sa.Column("failures", sa.BigInteger(), nullable=False),
        sa.Column("uploaded", sa.BigInteger(), nullable=False),
        sa.Column("downloaded", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "failures",
        sa.Column("id", ID, primary_key=True),
        sa.Column("facts", sa.JSON(), nullable=False),
    )
    op.create_table(
        "postings",
        sa.Column("topic", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("facts", sa.JSON(), nullable=False),
        sa.Column("posted_at", sa.Double(), nullable=False),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("session", sa.JSON(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
    )
