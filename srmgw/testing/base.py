"""The fixtures and settings that every part of the suite shares."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import pytest

from srmgw.contract import Entry, NotFound
from srmgw.testing.harness import AnyBackend, BackendType, checksums_of, get, open_backend

Reopen = Callable[[], Any]


class SuiteBase:
    backend_type: ClassVar[BackendType]
    """The backend's registered name, or its class."""
    large_size: ClassVar[int] = 12 * 2**20 + 1
    """The size of the large file. It should span several of the storage's parts or blocks."""
    many: ClassVar[int] = 25
    """The entries in the large directory. They should span several pages of a listing."""
    patience: ClassVar[float] = 60
    """Seconds to wait for another thread, or for tape."""

    @pytest.fixture
    def options(self) -> Mapping[str, Any]:
        raise NotImplementedError("define the fixture `options`: the options of a mount on empty storage")

    @pytest.fixture
    def reopen(self, options: Mapping[str, Any], tmp_path: Path) -> Iterator[Reopen]:
        """Opens one more instance on the same storage and database, as a restart or another worker does."""
        with ExitStack() as stack:
            yield lambda: stack.enter_context(open_backend(self.backend_type, options, tmp_path))

    @pytest.fixture
    def backend(self, reopen: Reopen) -> Any:
        return reopen()


def version(entry: Entry) -> tuple[int, int, str]:
    """What the gateway compares to tell whether a file is still the same one."""
    return entry.size, entry.mtime_ns, entry.tag


def assert_absent(backend: AnyBackend, path: str) -> None:
    with pytest.raises(NotFound):
        backend.stat(path)


def assert_same_bytes(found: bytes, expected: bytes) -> None:
    # Compared outside the assertion, since pytest would spend minutes on a diff of megabytes.
    same = found == expected
    assert same, f"got {len(found)} bytes {found[:20]!r}..., and not {len(expected)} bytes {expected[:20]!r}..."


def assert_holds(backend: AnyBackend, path: str, data: bytes) -> None:
    entry = backend.stat(path)
    assert (entry.name, entry.is_dir, entry.size) == (path.rpartition("/")[2], False, len(data))
    assert entry.locality.readable
    assert entry.checksums.items() <= checksums_of(data).items()
    assert_same_bytes(get(backend, path), data)
