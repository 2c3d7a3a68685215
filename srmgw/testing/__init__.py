"""Tests for backends: inherit from `BackendSuite`, name the backend, and give one fixture. Needs pytest."""

import pytest

pytest.register_assert_rewrite(
    *(f"{__name__}.{module}" for module in ("base", "capabilities", "concurrency", "data", "namespace", "staging"))
)

from srmgw.testing.harness import get, names_in, new_upload, open_backend, put, sample  # noqa: E402
from srmgw.testing.suite import BackendSuite  # noqa: E402

__all__ = ["BackendSuite", "get", "names_in", "new_upload", "open_backend", "put", "sample"]
