from contextlib import ExitStack, closing

import pytest

from tests.support.replicated import Cluster


@pytest.fixture
def open_cluster(tmp_path):
    with ExitStack() as stack:
        yield lambda url=None, **options: stack.enter_context(closing(Cluster(tmp_path, url, **options)))


@pytest.fixture
def cluster(open_cluster):
    return open_cluster()
