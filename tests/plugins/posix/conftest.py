from contextlib import ExitStack

import pytest

from srmgw.testing import open_backend


@pytest.fixture
def root(tmp_path):
    (tmp_path / "root").mkdir()
    return tmp_path / "root"


@pytest.fixture
def open_posix(root, tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(open_backend("posix", {"root": root} | options, tmp_path))


@pytest.fixture
def posix(open_posix):
    return open_posix()
