import pytest

from srmgw.testing import BackendSuite


class TestPosix(BackendSuite):
    backend_type = "posix"

    @pytest.fixture
    def options(self, tmp_path):
        root = tmp_path / "root"
        root.mkdir()
        return {"root": root, "turls": [{"url": f"file://{root}{{path}}", "write": True}]}
