"""Reads a file from whichever replicas are sound, block by block."""

import logging
import random
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from srmgw.contract import ChecksumMismatch, IsADirectory, Lost, NotFound, StorageError, Unavailable
from srmgw_replicated.blocks import BLOCK_SIZE, block_sum, blocks_in, sum_at
from srmgw_replicated.fleet import Fleet
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.schema import State, nodes
from srmgw_replicated.store import Node, Replica, Store
from srmgw_replicated.tree import Tree

log = logging.getLogger(__name__)

DAMAGE = (NotFound, ChecksumMismatch)
"""The errors that condemn a replica. Any other may be the element's."""

_CHANGED = "the file was replaced or removed while it was being read"


class Content(NamedTuple):
    size: int
    sums: bytes


class Reader:
    def __init__(self, store: Store, tree: Tree, ledger: Ledger, fleet: Fleet) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._fleet = fleet

    def read(self, path: str, offset: int, length: int | None) -> Generator[bytes, None, None]:
        node = self._store.read(self._tree.find, path)
        if node.is_dir:
            raise IsADirectory("it is a collection")
        end = node.size if length is None else min(node.size, offset + length)
        if offset < end:
            position = offset - offset % BLOCK_SIZE
            with closing(self.blocks(node, offset // BLOCK_SIZE, blocks_in(end))) as blocks:
                for block in blocks:
                    yield block[max(0, offset - position) : end - position]
                    position += len(block)

    def content(self, node: Node) -> Content:
        same = sa.select(nodes.c.blocks).where(nodes.c.guid == node.guid, nodes.c.content == node.content)
        for row in self._store.rows(same):
            return Content(node.size, row.blocks)
        raise Unavailable(_CHANGED)

    def blocks(self, node: Node, first: int, end: int) -> Generator[bytes, None, None]:
        """Verified blocks. Where one replica fails, the next goes on from the same block."""
        content = self.content(node)
        failures: dict[str, StorageError] = {}
        faulty: set[str] = set()
        while first < end:
            # Asked anew each time, since the healer may have moved the file meanwhile.
            held = self._held(node)
            untried = [one for one in held if one.reference not in failures and one.element in self._fleet.elements]
            if not untried:
                raise _exhausted(held, failures)
            replica = min(untried, key=lambda one: one.element in faulty)
            try:
                with closing(self.blocks_of(replica, content, first, end)) as blocks:
                    for block in blocks:
                        first += 1
                        # Damage is local: a replica that failed at one block may be the only one to have a later one.
                        failures.clear()
                        yield block
            except StorageError as error:
                failures[replica.reference] = error
                faulty.add(replica.element)
                self._complain(replica, error)

    def blocks_of(self, replica: Replica, content: Content, first: int, end: int) -> Generator[bytes, None, None]:
        """Verified blocks of one replica."""
        if first >= end:
            return
        offset = first * BLOCK_SIZE
        element = self._fleet.elements[replica.element]
        with closing(element.stream(replica.reference, offset, min(content.size, end * BLOCK_SIZE) - offset)) as blocks:
            for index in range(first, end):
                block = next(blocks, b"")
                expected = min(BLOCK_SIZE, content.size - index * BLOCK_SIZE)
                if len(block) != expected or block_sum(block) != sum_at(content.sums, index):
                    raise ChecksumMismatch(f"the block at byte {index * BLOCK_SIZE} is damaged")
                yield block

    def verify(self, replica: Replica, node: Node, pace: Callable[[int], None]) -> StorageError | None:
        """Read all of a replica, and return what is wrong with it. Raises if the fault is not the replica's."""
        if node.is_dir:
            return None
        content, element = self.content(node), self._fleet.elements[replica.element]
        failure = None
        for _ in range(2):
            try:
                if (size := element.calls.run(partial(element.size_of, replica.reference))) != node.size:
                    return ChecksumMismatch(f"it has {size} bytes, and should have {node.size}")
                with closing(self.blocks_of(replica, content, 0, blocks_in(node.size))) as blocks:
                    for block in blocks:
                        pace(len(block))
                return None
            except DAMAGE as error:
                return error
            except StorageError as error:
                # If the element answers and this file twice cannot be read, the fault is in the file.
                self._fleet.greet(element)
                failure = error
        return failure

    def record(self, replica: Replica, damage: StorageError | None, checked_at: float | None) -> None:
        if self._store.write(self._ledger.judge, replica, sound=damage is None, checked_at=checked_at):
            verdict = f"invalid: {damage}" if damage else "sound again"
            where = f"{replica.element}:{replica.reference}"
            log.warning("%s: the replica %s of %s is %s", self._store.name, where, replica.owner, verdict)

    def _held(self, node: Node) -> list[Replica]:
        """Best first. Invalid and offline ones are a last resort, which is safe because each block is verified."""
        online = {name for name, standing in self._fleet.standings().items() if standing.online}

        def rank(replica: Replica) -> tuple[bool, bool, bool, bool, float]:
            away = replica.element not in online
            shunned = away or self._fleet.elements[replica.element].shunned
            return away, replica.state is State.INVALID, shunned, replica.element not in node.preferred, random.random()

        found = self._store.read(self._ledger.of, node.guid)
        # Asked afterwards, so that the replicas of a re-put are never judged by the checksums of the old bytes.
        current = self._store.read(self._tree.node, node.guid)
        if current is None or current.content != node.content:
            raise Unavailable(_CHANGED)
        return sorted((one for one in found if one.state in (State.ALIVE, State.INVALID)), key=rank)

    def _complain(self, replica: Replica, error: StorageError) -> None:
        # The read goes on even if the database cannot be told. The scrub will find the fault again.
        with suppress(Unavailable):
            if isinstance(error, DAMAGE):
                self.record(replica, error, None)
            else:
                self._fleet.elements[replica.element].note(working=False)
                self._store.write(self._ledger.doubt, replica)


def _exhausted(held: Sequence[Replica], failures: dict[str, StorageError]) -> StorageError:
    causes = "; ".join(f"{one.element}: {failures.get(one.reference, 'not in the settings')}" for one in held)
    if any(one.state is State.ALIVE and not isinstance(failures.get(one.reference), DAMAGE) for one in held):
        return Unavailable(f"no replica can be read for now ({causes})")
    return Lost(f"no sound replica is left ({causes or 'there is none'})")
