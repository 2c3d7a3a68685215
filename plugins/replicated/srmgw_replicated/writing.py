"""Writes one stream to several elements at once."""

import queue
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress

from srmgw.contract import Digester, StorageError, Unavailable
from srmgw_replicated.element import Element
from srmgw_replicated.fleet import Fleet
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.store import Replica, Store

_BLOCKS_AHEAD = 4
_POLL_SECONDS = 0.05
_SLOWEST_FLUSH = 5e6
# Storage that takes its bytes in large parts is silent while it sends one.
_LARGEST_PART = 128 << 20


class _Branch:
    """One replica that is being written in its element's thread."""

    def __init__(self, element: Element, replica: Replica, size: int | None, whole: Digester) -> None:
        self.element = element
        self.replica = replica
        self.failure: StorageError | None = None
        self.cancelled = False
        self._blocks: queue.Queue[bytes | None] = queue.Queue(_BLOCKS_AHEAD)
        self.stored = element.calls.start(lambda: element.store(replica.reference, self._taken(), size, whole))

    def offer(self, block: bytes | None, extra: float) -> None:
        """None ends the stream. A branch that takes nothing for too long is given up."""
        give_up = time.monotonic() + self.element.calls.timeout + extra
        while not self.cancelled and not self.stored.done():
            with suppress(queue.Full):
                return self._blocks.put(block, timeout=_POLL_SECONDS)
            if time.monotonic() > give_up:
                self.abandon()
        return None

    def abandon(self) -> None:
        self.failure = self.element.calls.abandon(self.stored)
        self.cancel()

    def cancel(self) -> None:
        self.cancelled = True
        with suppress(queue.Full):
            self._blocks.put_nowait(None)

    def _taken(self) -> Iterator[bytes]:
        while True:
            block = self._blocks.get()
            if self.cancelled:
                raise Unavailable("the write was given up")
            if block is None:
                return
            yield block


class Writer:
    def __init__(self, store: Store, ledger: Ledger, fleet: Fleet) -> None:
        self._store = store
        self._ledger = ledger
        self._fleet = fleet

    def answering(self, candidates: list[Element], count: int, failures: dict[str, StorageError]) -> list[str]:
        """Take the first `count` that answer off the list, as a stream cannot be started again."""
        chosen: list[str] = []
        while candidates and len(chosen) < count:
            element = candidates.pop(0)
            try:
                self._fleet.greet(element)
                chosen.append(element.name)
            except StorageError as error:
                failures[element.name] = error
        return chosen

    def write(
        self,
        reserved: Sequence[Replica],
        blocks: Iterable[bytes],
        size: int | None,
        whole: Digester,
        failures: dict[str, StorageError],
        kept: Sequence[Replica] = (),
    ) -> list[Replica]:
        """The replicas that are now durable. The others are sentenced, and their errors added to `failures`.

        `whole` sums the blocks as they are taken. An exception from `blocks` passes through, and sentences all.
        The leases of `kept` are renewed too.
        """
        branches = [_Branch(self._fleet.elements[one.element], one, size, whole) for one in reserved]
        renewed = self._store.now()

        def running() -> list[_Branch]:
            nonlocal renewed
            busy = [one for one in branches if not one.cancelled and not one.stored.done()]
            if self._store.now() - renewed > self._store.lease / 5:
                with suppress(Unavailable):
                    self._store.write(self._ledger.renew, [*reserved, *kept])
                    renewed = self._store.now()
            return busy

        try:
            for block in blocks:
                if not (busy := running()):
                    break
                for branch in busy:
                    branch.offer(block, min(whole.size, _LARGEST_PART) / _SLOWEST_FLUSH)
            for branch in running():
                branch.offer(None, min(whole.size, _LARGEST_PART) / _SLOWEST_FLUSH)
            ended = time.monotonic()
            while busy := running():
                patience = busy[0].element.calls.timeout + whole.size / _SLOWEST_FLUSH
                if time.monotonic() - ended > patience:
                    busy[0].abandon()
                else:
                    wait([branch.stored for branch in busy], min(patience / 10, 1))
            return self._settle(branches, failures)
        except BaseException:
            for branch in branches:
                branch.cancel()
            for branch in branches:
                wait([branch.stored], 0 if branch.failure else branch.element.calls.timeout)
                self._discard(branch, 0)
            raise

    def _settle(self, branches: Sequence[_Branch], failures: dict[str, StorageError]) -> list[Replica]:
        durable = []
        for branch in branches:
            try:
                if branch.failure:
                    raise branch.failure
                branch.stored.result()
                durable.append(branch.replica)
            except StorageError as error:
                failures[branch.element.name] = error
                branch.element.note(working=False)
                # A request that timed out may still take effect, so the removal waits.
                self._discard(branch, self._store.lease if error.retryable else 0)
        return durable

    def _discard(self, branch: _Branch, delay: float) -> None:
        """Once its thread has ended, however late. Until then, or if this fails, the lease clears it."""

        def discard(_: Future[None]) -> None:
            with suppress(Unavailable):
                self._store.write(self._ledger.discard, [branch.replica], delay)

        branch.stored.add_done_callback(discard)
