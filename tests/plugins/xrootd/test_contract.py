import pytest

from srmgw.testing import BackendSuite
from tests.support.xrootd import start_cluster, transfer


class XrootdSuite(BackendSuite):
    backend_type = "xrootd"
    large_size = 6 * 2**20 + 1

    def transfer(self, url, data=None):
        return transfer(url, data)


class TestOneServer(XrootdSuite):
    @pytest.fixture
    def options(self, server):
        return server.new_mount(direct="write")


@pytest.fixture(scope="module")
def cluster():
    with start_cluster() as started:
        yield started


class TestCluster(XrootdSuite):
    @pytest.fixture
    def options(self, cluster):
        return cluster.new_mount(direct="write")
