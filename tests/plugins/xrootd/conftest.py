import pytest

from srmgw.testing import open_backend
from tests.support.xrootd import Xrootd


@pytest.fixture(scope="module")
def server():
    with Xrootd() as started:
        yield started


@pytest.fixture
def options(server):
    return server.new_mount()


@pytest.fixture
def root(server, options):
    return server.local(options)


@pytest.fixture
def backend(options, tmp_path):
    with open_backend("xrootd", options, tmp_path) as opened:
        yield opened
