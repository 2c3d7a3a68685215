import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from srmgw.core.fsck import Fsck
from srmgw.core.fsck_files import Orders
from srmgw.core.gateway import open_store
from srmgw.core.settings import SettingError
from srmgw.core.store.schema import metadata
from srmgw.sql import SqlDatabase
from tests.support.postgres import new_database_url
from tests.support.site import LocalSite
from tests.support.srm import code, codes

STORED = Path(__file__).with_name("stored")


def described(connection):
    """Alembic's own comparison overlooks the conditions of indexes."""
    inspector = sa.inspect(connection)
    return {
        name: (
            sorted((one["name"], repr(one["type"]), one["nullable"]) for one in inspector.get_columns(name)),
            sorted(
                (one["name"], one["column_names"], one["unique"], list(map(str, one["dialect_options"].values())))
                for one in inspector.get_indexes(name)
            ),
            inspector.get_pk_constraint(name)["constrained_columns"],
            [(one["constrained_columns"], one["options"]) for one in inspector.get_foreign_keys(name)],
        )
        for name in metadata.tables
    }


def test_the_migrations_make_the_tables_that_the_code_expects(state_url):
    other = state_url + ".other" if state_url.startswith("sqlite") else new_database_url()
    with closing(open_store(state_url)) as store, closing(SqlDatabase(other)) as expected:
        with expected.changing_schema() as connection:
            metadata.create_all(connection)
            wanted = described(connection)
        with store.reading() as connection:
            assert not compare_metadata(MigrationContext.configure(connection), metadata)
            assert described(connection) == wanted


def test_a_newer_schema_is_refused(state_url):
    with closing(open_store(state_url)) as store:
        store.write(lambda connection: connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SettingError, match="9999, from a later version"):
        open_store(state_url)


@pytest.mark.parametrize("dump", sorted(STORED.glob("*.sql")), ids=lambda dump: dump.stem)
def test_the_database_of_every_release_still_works(dump, tmp_path):
    known = json.loads(dump.with_suffix(".json").read_text())
    (tmp_path / "data/private").mkdir(parents=True)
    (tmp_path / "data/private/a").write_bytes(b"data")
    os.utime(tmp_path / "data/private/a", ns=(known["mtime_ns"],) * 2)
    with closing(sqlite3.connect(tmp_path / "state.db")) as connection, connection:
        connection.executescript(dump.read_text())
        inode = (tmp_path / "data/private/a").stat().st_ino
        connection.execute("UPDATE entries SET tag = ? WHERE NOT is_dir", (str(inode),))
    with closing(LocalSite(tmp_path)) as site:
        site.now = known["now"]
        site.settle()
        alice = site.srm()
        assert not list(Fsck(site.gateway, Orders(checksums=True)).run())
        assert (alice.stat("/data/private/a").lifetime_left, alice.space(known["space"]).unused_size) == (1000, 90)
        assert codes(site.srm("bob").get("/data/private/a")) == "FAILURE / AUTHORIZATION_FAILURE"
        assert alice.download(known["get_turl"]) == b"data"
        alice.upload(known["put_turl"], b"sixish")
        assert code(alice.put_done("/data/open", request_token=known["put"])) == "SUCCESS"
        assert codes(alice.status_of_copy_request(request_token=known["copy"])) == "SUCCESS / SUCCESS"
        assert alice.fetch("/data/copy") == b"data"
