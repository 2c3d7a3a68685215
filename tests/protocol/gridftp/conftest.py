import logging
from contextlib import ExitStack
from functools import partial

import pytest

from srmgw.protocol.gridftp import server
from srmgw.protocol.security.gsi import KeyPool
from tests.support.gridftp import Ftp, serving_gridftp
from tests.support.pki import reused_key
from tests.support.site import LocalSite


@pytest.fixture
def site(tmp_path):
    """On SQLite alone, since the door does not see the database."""
    site = LocalSite(tmp_path)
    yield site
    site.close()


@pytest.fixture
def open_door(site, monkeypatch, caplog):
    """Gives a function that connects to the new door. Fails the test if the door logs an unexpected exception."""
    monkeypatch.setattr(server, "KeyPool", partial(KeyPool, 0, partial(reused_key, "delegation")))
    with ExitStack() as stack:

        def open_one(**settings):
            door = stack.enter_context(serving_gridftp(site.gateway, **settings))

            def connect(user="alice"):
                return stack.enter_context(Ftp(door.port, user, settings.get("host", "127.0.0.1"), settings.get("pki")))

            connect.door = door
            return connect

        yield open_one
    assert not [one.getMessage() for one in caplog.get_records("call") if one.levelno >= logging.ERROR]


@pytest.fixture
def connect(open_door):
    return open_door()


@pytest.fixture
def ftp(connect):
    return connect()
