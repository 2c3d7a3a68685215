"""backup, restore, move-state and fsck."""

import json
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from click.testing import CliRunner

from srmgw.cli.main import main
from srmgw.core.errors import Reason
from srmgw.core.store.schema import requests
from tests.support.gateway import RunningGateway
from tests.support.postgres import new_database_url
from tests.support.srm import code, refused, turl

NOTES = sa.table("notes", sa.column("id"), sa.column("size"), sa.column("facts", sa.JSON(none_as_null=True)))
NOTED = [(1, 2**40, {"a": [1]}), (2, 0, None)]


def create_notes(operations):
    columns = sa.Column("size", sa.BigInteger, index=True), sa.Column("facts", sa.JSON)
    operations.create_table("notes", sa.Column("id", sa.Integer, primary_key=True), *columns)


def run(site, *arguments, status=0, **settings):
    config = RunningGateway(site.directory, **{"state": site.state, **settings}).config
    result = CliRunner().invoke(main, [*map(str, arguments), "--config", str(config)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def other_database(site):
    return new_database_url() if site.state.startswith("sqlite") else f"sqlite:///{site.directory}/other.db"


def fill(site):
    """Gives a check that a site has it all."""
    alice, database = site.srm(), site.gateway.store.database
    space = alice.reserve(2**33).space_token
    alice.store("/data/é", target_space_token=space)
    alice.chmod("/data/é", other="NONE")
    get, put, pruned = alice.get("/data/é"), alice.put("/data/open"), alice.get("/data/é")
    site.gateway.store.execute(requests.delete().where(requests.c.token == pruned.request_token))
    database.migrate("notes", [create_notes])
    database.write(lambda connection: connection.execute(NOTES.insert().values(NOTED)))

    def check():
        alice, database = site.srm(), site.gateway.store.database
        assert (alice.download(turl(get)), alice.space(space).unused_size) == (b"data", 2**33 - 4)
        alice.upload(turl(put), b"x")
        assert code(alice.put_done("/data/open", request_token=put.request_token)) == "SUCCESS"
        assert code(site.srm("bob").get("/data/é")) == "FAILURE"
        assert refused(alice.download, turl(pruned)) is Reason.DENIED
        assert site.gateway.requests.find(site.principal(), alice.get("/data/é").request_token).id == 6
        database.migrate("notes", [create_notes])
        assert site.gateway.store.read(lambda connection: connection.execute(NOTES.select()).all()) == NOTED

    return check


def test_moving_to_the_other_database_keeps_tokens_turls_and_plugins_tables(site):
    check, target = fill(site), other_database(site)
    assert "stop the gateway" in run(site, "move-state", "--to", target, status=1)
    site.gateway.nodes.leave()
    assert "give sqlite:///" in run(site, "move-state", "--to", "mysql://db", status=2)
    run(site, "move-state", "--to", target)
    assert "give an empty database" in run(site, "move-state", "--to", target, status=1)
    assert "give an empty database" in run(site, "move-state", "--to", site.state, status=1)
    site.state = target
    site.restart()
    check()


def test_a_backup_of_a_running_gateway_is_restored_on_the_other_database(site):
    check, file = fill(site), site.directory / "backup.db"
    run(site, "backup", file)
    assert file.stat().st_mode & 0o777 == 0o600
    assert "--force" in run(site, "backup", file, status=1)
    assert "stop the gateway" in run(site, "restore", file, status=1)
    site.state = other_database(site)
    run(site, "restore", file)
    site.restart()
    check()


@pytest.mark.parametrize("state_url", ["sqlite"], indirect=True)
class TestOnSqlite:
    def test_a_turl_from_after_the_backup_opens_nobody_elses_file(self, site, alice, bob):
        alice.store("/data/public")
        alice.store("/data/private")
        run(site, "backup", site.directory / "backup.db")
        lost = turl(bob.get("/data/public"))
        site.state = f"sqlite:///{site.directory}/backup.db"
        site.restart()
        assert turl(site.srm().get("/data/private")).rpartition("-")[0] == lost.rpartition("-")[0]
        assert refused(site.srm().download, lost) is Reason.DENIED

    def test_what_is_no_backup_is_refused(self, site):
        (site.directory / "text").write_text("no database" * 100)
        with closing(sqlite3.connect(site.directory / "foreign.db")) as connection:
            connection.execute("CREATE TABLE other (a)")
        assert "not a database" in run(site, "restore", site.directory / "text", status=1)
        assert "no state of srmgw" in run(site, "restore", site.directory / "foreign.db", status=1)
        assert "the state itself" in run(site, "backup", "--force", site.directory / "state.db", status=1)
        assert "never run" in run(site, "backup", site.directory / "b", status=1, state="sqlite:///none.db")

    def test_fsck_reports_in_text_and_json_and_leaves_the_spaces_alone(self, site, alice):
        alice.store("/data/a")
        alice.store("/data/b")
        (site.data / "a").unlink()
        edited = [{"description": "NEW", "mount": "/data", "size": 1}]
        assert run(site, "fsck", status=3, spaces=edited).startswith("missing: /data/a: it was a file of 4 bytes\n")
        report = json.loads(run(site, "fsck", "--repair", "--checksums", "--json"))
        assert (report["checked"], report["bytes_read"], report["findings"][0]["repaired"]) == (2, 4, True)
        assert run(site, "fsck") == "checked 1 entries: 0 findings, 0 repaired\n"
        assert not site.gateway.spaces.all()
