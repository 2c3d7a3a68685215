import pytest

from srmgw.testing import BackendSuite


class TestSftp(BackendSuite):
    backend_type = "sftp"
    large_size = 6 * 2**20 + 1

    @pytest.fixture
    def options(self, server):
        return server.new_mount()
