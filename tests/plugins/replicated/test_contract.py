import pytest

from srmgw.testing import BackendSuite
from tests.support.replicated import replicated_options


class TestReplicated(BackendSuite):
    backend_type = "replicated"
    large_size = 3 * 2**20 + 1

    @pytest.fixture
    def options(self, tmp_path):
        return replicated_options(tmp_path)
