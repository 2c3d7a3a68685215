import pytest

from srmgw.testing import BackendSuite
from tests.support.hsm import ScriptedTape


class TestHsmCommand(BackendSuite):
    backend_type = "hsm_command"
    large_size = 5 * 2**20 + 1

    @pytest.fixture
    def options(self, tmp_path):
        return ScriptedTape(tmp_path).options()
