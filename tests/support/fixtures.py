"""Fixtures for every test."""

import logging

import pytest

from tests.support.postgres import new_database_url
from tests.support.site import LocalSite


@pytest.fixture(params=["sqlite", "postgresql"])
def state_url(request, tmp_path):
    return f"sqlite:///{tmp_path}/state.db" if request.param == "sqlite" else new_database_url()


@pytest.fixture
def open_site(tmp_path, state_url, caplog):
    """Opens a LocalSite, on each database. Fails the test if the core logs an unexpected exception."""
    sites = []

    def open_one(**settings):
        sites.append(LocalSite(tmp_path, state_url, **settings))
        return sites[-1]

    yield open_one
    for site in sites:
        site.close()
    assert not [one.getMessage() for one in caplog.get_records("call") if one.exc_info and one.levelno >= logging.ERROR]


@pytest.fixture
def site(open_site):
    return open_site()


@pytest.fixture
def alice(site):
    return site.srm("alice")


@pytest.fixture
def bob(site):
    return site.srm("bob")
