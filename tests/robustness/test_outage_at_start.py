"""The database goes away while a gateway opens, or takes up new settings."""

import itertools
from contextlib import closing, contextmanager

import pytest

from srmgw.config import ConfigError, load_config
from srmgw.contract import Unavailable
from srmgw.server import Server
from srmgw.sql import SqlDatabase
from tests.support.gateway import RunningGateway
from tests.support.site import dn

SPACES = [{"description": "S", "mount": "/data", "size": "1 GB"}]


def lose_the_database(patch, after):
    reading, uses = SqlDatabase.reading, itertools.count()

    @contextmanager
    def failing(database):
        if next(uses) >= after:
            raise Unavailable("the state database is gone")
        with reading(database) as connection:
            yield connection

    patch.setattr(SqlDatabase, "reading", failing)


def test_at_any_step_of_a_start_it_is_named(tmp_path):
    config = load_config(RunningGateway(tmp_path, spaces=SPACES).config)
    Server(config).gateway.close()
    errors = []
    for after in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            lose_the_database(patch, after)
            try:
                Server(config).gateway.close()
                break
            except ConfigError as error:
                errors.append(str(error))
    assert len(errors) > 5
    assert all("the state database is gone" in error for error in errors)


def test_during_a_reload_all_the_old_settings_stay(tmp_path, caplog):
    site = RunningGateway(tmp_path, spaces=SPACES)
    server = Server(load_config(site.config))
    with closing(server.gateway), pytest.MonkeyPatch.context() as patch:
        rules = server.gateway.identities.rules
        site.configure(users=[{"dn": dn("erin"), "user": "erin"}])
        lose_the_database(patch, after=0)
        assert not server.reload()
        assert server.gateway.identities.rules == rules
    assert "the old settings stay" in caplog.text
