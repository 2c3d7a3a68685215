from contextlib import closing

import pytest

from srmgw.core import journal
from srmgw.core.admin.service import Administration


@pytest.fixture
def admin(site):
    journal.collect()
    with closing(Administration(site.gateway)) as admin:
        yield admin


@pytest.fixture
def other(site):
    """The view from a second worker."""
    with closing(site.open_node()) as node, closing(Administration(node)) as admin:
        yield admin
