"""The backends of the namespace, and the only way the core reaches them."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from srmgw.contract import (
    Backend,
    Bulk,
    Capacity,
    DirectTransfer,
    Entry,
    NotFound,
    NotSupported,
    Staging,
    StorageError,
    Usage,
)
from srmgw.core import paths
from srmgw.core.controls import Controls
from srmgw.core.errors import Reason, Refusal, attempt, refusal_for
from srmgw.core.policy import DISK_POLICIES, TAPE_POLICIES, Policy
from srmgw.core.settings import MountSettings
from srmgw.core.store import batches
from srmgw.core.workers import Workers

T = TypeVar("T")

READ_ONLY = "read-only:"

# Small enough that one call over a slow network still ends within the timeout.
_BULK = 250
_SLOWEST_RATE = 5e6


def extra_seconds(size: int | None) -> float:
    """What a call may take beyond the timeout, if it flushes, copies or reads a whole file."""
    return (size or 0) / _SLOWEST_RATE


class Mount:
    """Paths are those of the namespace; `inner` gives the backend's."""

    def __init__(self, path: str, backend: Backend[Any], settings: MountSettings, controls: Controls) -> None:
        self.path = path
        self.backend = backend
        self.settings = settings
        self.staging = backend if isinstance(backend, Staging) else None
        self.policies = TAPE_POLICIES if self.staging and self.staging.has_tape() else DISK_POLICIES
        self.has_cache = self.staging is not None and _has_cache(self.staging)
        """Whether the gateway manages a disk cache here, and so may evict."""
        self.name = f"the storage of {path}"
        self.calls = Workers(self.name, settings.concurrency, settings.timeout)
        self.streams = Workers(self.name, settings.transfers, settings.timeout)
        self._transfers = threading.BoundedSemaphore(settings.transfers)
        self._controls = controls

    @property
    def read_only(self) -> bool:
        return self.settings.read_only or bool(self._controls.get(READ_ONLY + self.path))

    def inner(self, path: str) -> str:
        return paths.rebase(path, self.path, "/")

    def outer(self, path: str) -> str:
        return paths.rebase(path, "/", self.path)

    def tape(self) -> Staging:
        if self.staging is None:
            raise Refusal(Reason.NOT_SUPPORTED, f"{self.path} has no tape")
        return self.staging

    def policy_for(self, wanted: Policy | None) -> Policy | None:
        return next((offer for offer in self.policies if wanted is None or wanted.accepts(offer)), None)

    def direct_protocols(self, *, write: bool) -> Sequence[str]:
        if self.settings.one_time_turls or not isinstance(self.backend, DirectTransfer):
            return ()
        return self.backend.direct_protocols(write=write)

    def stat(self, path: str) -> Entry | None:
        """None if the storage says that nothing has this name."""
        return self.calls.run(lambda: self.stat_unguarded(path))

    def stat_unguarded(self, path: str) -> Entry | None:
        """For work that already runs in one of this mount's threads."""
        try:
            return self.backend.stat(self.inner(path))
        except NotFound:
            return None

    def stat_many(self, wanted: Sequence[str]) -> list[Entry | Refusal | None]:
        if len(wanted) == 1:
            return [attempt(self.stat, wanted[0])]
        found: list[Entry | Refusal | None] = []
        for batch in batches(wanted, _BULK if isinstance(self.backend, Bulk) else 20):
            results = attempt(self.calls.run, partial(self.stat_many_unguarded, batch))
            if isinstance(results, Refusal):
                # The rest would each wait out the same failure.
                return found + [results] * (len(wanted) - len(found))
            found += results
        return found

    def stat_many_unguarded(self, wanted: Sequence[str]) -> list[Entry | Refusal | None]:
        native = self.backend.stat_many if isinstance(self.backend, Bulk) else None
        return [
            None if isinstance(one, NotFound) else refusal_for(one) if isinstance(one, StorageError) else one
            for one in self._for_each(wanted, self.backend.stat, native)
        ]

    def delete_many_unguarded(self, wanted: Sequence[str]) -> Sequence[StorageError | None]:
        native = self.backend.delete_many if isinstance(self.backend, Bulk) else None
        return self._for_each(wanted, self.backend.delete, native)

    def list(self, path: str) -> Iterator[Entry]:
        """The children whose names clients can be told."""
        children = self.calls.run(lambda: iter(self.backend.list(self.inner(path))))
        while batch := self.calls.run(lambda: tuple(islice(children, 1000))):
            yield from (entry for entry in batch if paths.is_speakable(entry.name))

    def capacity(self) -> Capacity | None:
        return self.calls.run(self.capacity_unguarded)

    def capacity_unguarded(self) -> Capacity | None:
        with suppress(NotSupported):
            return self.backend.usage() if isinstance(self.backend, Usage) else None
        return None

    @contextmanager
    def transfer_slot(self) -> Iterator[None]:
        if not self._transfers.acquire(blocking=False):
            raise Refusal(Reason.UNAVAILABLE, f"{self.path} has its limit of transfers under way; try again later")
        try:
            yield
        finally:
            self._transfers.release()

    def close(self) -> None:
        attempt(self.calls.run, self.backend.close)
        self.calls.close()
        self.streams.close()

    def _for_each(
        self,
        wanted: Sequence[str],
        single: Callable[[str], T],
        native: Callable[[Sequence[str]], Sequence[T | StorageError]] | None,
    ) -> Sequence[T | StorageError]:
        inner = [self.inner(path) for path in wanted]
        if native and len(inner) > 1:
            with suppress(NotSupported):
                return native(inner)
        results: list[T | StorageError] = []
        for path in inner:
            try:
                results.append(single(path))
            except StorageError as error:
                results.append(error)
        return results


def _has_cache(staging: Staging) -> bool:
    try:
        return staging.cache().size is not None
    except StorageError:
        return True


class Mounts:
    def __init__(self, mounts: Iterable[Mount]) -> None:
        self.by_path: Mapping[str, Mount] = {mount.path: mount for mount in mounts}
        self._deepest_first = sorted(self.by_path.values(), key=lambda mount: -len(mount.path))
        self._below: dict[str, list[Mount]] = {}
        for mount in self.by_path.values():
            for directory in paths.lineage(mount.path)[:-1]:
                self._below.setdefault(directory, []).append(mount)

    def __iter__(self) -> Iterator[Mount]:
        return iter(self.by_path.values())

    def holding(self, path: str) -> Mount | None:
        for mount in self._deepest_first:
            if paths.is_within(path, mount.path):
                return mount
        return None

    def below(self, directory: str) -> Sequence[Mount]:
        return self._below.get(directory, ())

    def named(self, path: str | None) -> Mount:
        """The mount that a stored row refers to, which the settings may have dropped since."""
        if path is None or path not in self.by_path:
            raise Refusal(Reason.UNAVAILABLE, f"{path} is no longer mounted")
        return self.by_path[path]
