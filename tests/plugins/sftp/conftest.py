import pytest

from srmgw.testing import open_backend
from tests.support.sshd import Sshd


@pytest.fixture(scope="module")
def server():
    with Sshd() as started:
        yield started


@pytest.fixture
def options(server):
    return server.new_mount()


@pytest.fixture
def root(server, options):
    return server.local(options)


@pytest.fixture
def backend(options, tmp_path):
    with open_backend("sftp", options, tmp_path) as opened:
        yield opened
