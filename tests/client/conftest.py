import pytest

from tests.support.far import clear_grid_environment


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    clear_grid_environment(monkeypatch)
