import pytest

from srmgw.testing import BackendSuite


class TestHpssSim(BackendSuite):
    backend_type = "hpss_sim"
    large_size = 5 * 2**20 + 1

    @pytest.fixture
    def options(self):
        return {"root": "hpss", "cache_size": "100 MB", "tape_size": "1 MB", "drives": 2, "mount_seconds": 0}
