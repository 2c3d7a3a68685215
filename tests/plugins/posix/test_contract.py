import errno
import os

import pytest

from srmgw.testing import BackendSuite


class TestPosix(BackendSuite):
    backend_type = "posix"
    large_size = 9 * 2**20

    @pytest.fixture
    def options(self, root):
        return {"root": root, "turls": [{"url": f"file://{root}{{path}}", "write": True}]}


class TestPosixAsOnNfs(TestPosix):
    """No renameat2 and no copy_file_range; also every option that changes how a path is reached or made."""

    large_size = 3 * 2**20

    @pytest.fixture
    def options(self, root, monkeypatch):
        def unsupported(*_, **__):
            raise OSError(errno.EOPNOTSUPP, "unsupported")

        monkeypatch.setattr("srmgw_posix.syscalls._renameat2", None)
        monkeypatch.setattr(os, "copy_file_range", unsupported)
        return {"root": root, "follow_symlinks": True, "file_mode": "0640", "directory_mode": "0750"}
