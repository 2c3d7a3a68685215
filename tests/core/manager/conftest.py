from contextlib import closing

import pytest

from tests.support.manager import Calls
from tests.support.replicated import replicated_mount
from tests.support.site import LocalSite, posix_mount


@pytest.fixture
def site(tmp_path):
    """/data is a plain directory, /rep is replicated, and /rep/ext is a directory that only bob reads."""
    mounts = {
        "/rep": replicated_mount(tmp_path / "elements"),
        "/rep/ext": posix_mount(tmp_path / "ext", readers=[], writers=["bob"]),
    }
    with closing(LocalSite(tmp_path, mounts=mounts)) as opened:
        yield opened


@pytest.fixture
def alice(site):
    return Calls(site, "alice")


@pytest.fixture
def bob(site):
    return Calls(site, "bob")
