import pytest

from srmgw.testing import BackendSuite


class TestReplicated(BackendSuite):
    backend_type = "replicated"
    large_size = 3 * 2**20 + 1

    @pytest.fixture
    def options(self, tmp_path):
        for name in "abc":
            (tmp_path / name).mkdir()
        return {"elements": {name: {"backend": "posix", "options": {"root": name}} for name in "abc"}}
