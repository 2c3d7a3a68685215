"""Brings each queued entry to the number of replicas it needs.

Work comes from a queue and never from a scan, so a pass costs the same in a catalog of any size.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing

import sqlalchemy as sa

from srmgw.contract import Lost, StorageError, Unavailable
from srmgw_replicated.blocks import Summer, blocks_in
from srmgw_replicated.fleet import Fleet, Standing, told
from srmgw_replicated.labels import Labels
from srmgw_replicated.ledger import HELD, Ledger
from srmgw_replicated.reading import Reader
from srmgw_replicated.schema import State, catalogs, elements, replicas, tasks
from srmgw_replicated.store import Node, Replica, Store
from srmgw_replicated.tree import Tree
from srmgw_replicated.writing import Writer

log = logging.getLogger(__name__)

LOST = "LOST"
"""How the problem of a file without a sound replica begins."""

_TASKS = 50
_REVIEW_PAGE = 500
_STEP_SECONDS = 2
_LONGEST_WAIT = 3600


class Healer:
    def __init__(
        self,
        store: Store,
        tree: Tree,
        ledger: Ledger,
        fleet: Fleet,
        reader: Reader,
        writer: Writer,
        labels: Labels,
        check_running: Callable[[], None],
    ) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._fleet = fleet
        self._reader = reader
        self._writer = writer
        self._labels = labels
        self._check_running = check_running
        self._settings_noted = False

    def step(self) -> float:
        if not self._settings_noted:
            self._store.write(self._note_settings)
            self._settings_noted = True
        reviews = [one for one in self._fleet.standings().values() if one.review_after is not None]
        for standing in reviews:
            self._store.write(self._review, standing.name)
        due = tasks.select().where(tasks.c.catalog == self._store.name, tasks.c.due_at <= self._store.now())
        found, started = self._store.rows(due.order_by(tasks.c.due_at).limit(_TASKS)), time.monotonic()
        for task in found:
            self._attend(task.guid, task.serial, task.attempts, task.problem)
            if time.monotonic() - started > _STEP_SECONDS:
                break
        return 0.0 if found or reviews else min(1.0, self._store.options.heartbeat_seconds)

    def _note_settings(self, connection: sa.Connection) -> None:
        """Review what a new default, or an element that the settings have dropped, leaves short."""
        options, mine = self._store.options, elements.update().where(elements.c.catalog == self._store.name)
        dropped = mine.where(elements.c.name.not_in(options.elements), elements.c.online)
        connection.execute(dropped.values(online=False, review_after="", problem="it is not in the settings"))
        changed = catalogs.update().where(catalogs.c.name == self._store.name, catalogs.c.replicas != options.replicas)
        if connection.execute(changed.values(replicas=options.replicas)).rowcount:
            connection.execute(mine.values(review_after=""))

    def _review(self, connection: sa.Connection, name: str) -> None:
        """Queue the next of the entries that have a replica on this element."""
        row = sa.and_(elements.c.catalog == self._store.name, elements.c.name == name)
        after = connection.scalar(sa.select(elements.c.review_after).where(row))
        if after is not None:
            query = sa.select(replicas.c.reference, replicas.c.owner, HELD.label("held"))
            query = query.where(self._ledger.on(name), replicas.c.reference > after).order_by(replicas.c.reference)
            page = connection.execute(query.limit(_REVIEW_PAGE)).all()
            self._ledger.queue(connection, {one.owner for one in page if one.held})
            last = page[-1].reference if len(page) == _REVIEW_PAGE else None
            connection.execute(elements.update().where(row).values(review_after=last))

    def _attend(self, guid: str, serial: str, attempts: int, earlier: str | None) -> None:
        task = sa.and_(tasks.c.guid == guid, tasks.c.serial == serial)
        try:
            if node := self._store.read(self._tree.node, guid):
                self._heal(node)
        except StorageError as error:
            problem = f"{LOST}: {error}" if isinstance(error, Lost) else str(error)
            pause = min(self._store.options.heartbeat_seconds * 2 ** min(attempts, 30), _LONGEST_WAIT)
            later = {"due_at": self._store.now() + pause, "attempts": attempts + 1, "problem": problem}
            noted = self._store.execute(tasks.update().where(task).values(later))
            if noted and isinstance(error, Lost) and not (earlier or "").startswith(LOST):
                paths = self._store.read(self._tree.paths_of, guid)
                log.error("%s: the file %s, named %s, is %s", self._store.name, guid, paths, problem)
        else:
            self._store.execute(tasks.delete().where(task))

    def _heal(self, node: Node) -> None:
        """Raises unless the entry ends with just the replicas it needs."""
        needed, failures = self._store.needed(node), dict[str, StorageError]()
        verified: set[str] = set()
        standings = self._fleet.standings()
        held = self._held(node)
        if not any(one.state is State.ALIVE and standings[one.element].online for one in held):
            # The damage may have been passing, or have been undone by hand.
            self._verify(node, [one for one in held if standings[one.element].online], verified)
        keepers = self._keepers(node, standings)
        if len(keepers) < needed:
            taken = {one.element for one in keepers}
            candidates = self._fleet.candidates(node.size, node.preferred, failures, taken)
            while len(taken) < needed and (chosen := self._writer.answering(candidates, needed - len(taken), failures)):
                for replica in self._copy(node, chosen, failures):
                    taken.add(replica.element)
                    verified.add(replica.reference)
        self._trim(node, standings, verified)
        if (count := len(self._keepers(node, standings))) < needed:
            if node.size and not any(one.state is State.ALIVE for one in self._held(node)):
                raise Lost("no sound replica is left")
            raise Unavailable(f"it has {count} of {needed} replicas ({told(failures) or 'no other element is left'})")

    def _held(self, node: Node) -> list[Replica]:
        found = self._store.read(self._ledger.of, node.guid)
        current = self._store.read(self._tree.node, node.guid)
        if current is None or current.content != node.content:
            raise Unavailable("it has just been replaced or removed")
        return [one for one in found if one.state in (State.ALIVE, State.INVALID)]

    def _keepers(self, node: Node, standings: Mapping[str, Standing]) -> list[Replica]:
        """The replicas that count, at most one on an element and no more than are needed."""
        best: dict[str, Replica] = {}
        for one in sorted(self._held(node), key=lambda one: _merit(one, node, standings[one.element])):
            if one.state is State.ALIVE and standings[one.element].online and not standings[one.element].draining:
                best.setdefault(one.element, one)
        return list(best.values())[: self._store.needed(node)]

    def _verify(self, node: Node, doubtful: Sequence[Replica], verified: set[str]) -> None:
        for replica in doubtful:
            if replica.reference not in verified:
                started = self._store.now()
                damage = self._reader.verify(replica, node, lambda _: self._check_running())
                self._reader.record(replica, damage, started)
                if damage is None:
                    verified.add(replica.reference)

    def _copy(self, node: Node, chosen: Sequence[str], failures: dict[str, StorageError]) -> list[Replica]:
        made = reserved = self._store.write(self._ledger.reserve, node.guid, chosen)
        if not node.is_dir:
            summer = Summer()
            with closing(self._reader.blocks(node, 0, blocks_in(node.size))) as blocks:
                passing = self._while_running(summer.blocks(blocks))
                made = self._writer.write(reserved, passing, node.size, summer.whole, failures)
        sound = []
        for replica in made:
            try:
                damage = self._reader.verify(replica, node, self._renewing(made))
            except StorageError as error:
                damage = error
            if damage is None:
                sound.append(replica)
            else:
                failures[replica.element] = damage
                self._store.write(self._ledger.discard, [replica])
        sound = self._store.write(self._adopt, node, sound)
        if sound:
            self._labels.write(node.guid, sound)
        return sound

    def _while_running(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self._check_running()
            yield block

    def _renewing(self, made: Sequence[Replica]) -> Callable[[int], None]:
        renewed = self._store.now()

        def renew(_: int) -> None:
            nonlocal renewed
            self._check_running()
            if self._store.now() - renewed > self._store.lease / 5:
                self._store.write(self._ledger.renew, made)
                renewed = self._store.now()

        return renew

    def _adopt(self, connection: sa.Connection, node: Node, made: Sequence[Replica]) -> list[Replica]:
        current, now, adopted = self._tree.node(connection, node.guid), self._store.now(), []
        for replica in made:
            waiting = replicas.update().where(replicas.c.reference == replica.reference)
            waiting = waiting.where(replicas.c.state == State.CREATING)
            alive = waiting.values(state=State.ALIVE, checked_at=now, due_at=now + 30)
            if current and current.content == node.content and connection.execute(alive).rowcount:
                adopted.append(replica)
            else:
                self._ledger.discard(connection, [replica])
        if not {one.element for one in adopted} <= self._fleet.serving(connection):
            self._ledger.queue(connection, [node.guid])
        return adopted

    def _trim(self, node: Node, standings: Mapping[str, Standing], verified: set[str]) -> None:
        """Sentence what is invalid or surplus, but only beside replicas that this pass has read in full."""
        keepers, held = self._keepers(node, standings), self._held(node)
        enough = len(keepers) == self._store.needed(node)
        invalid = [one for one in held if one.state is State.INVALID]
        surplus = [
            one
            for one in held
            if enough and one.state is State.ALIVE and one not in keepers
            # One that is offline is judged when it is back. Till then it is one more chance for the file.
            if standings[one.element].online or standings[one.element].draining
        ]
        if not keepers or not (invalid or surplus):
            return
        proof = keepers if surplus else [max(keepers, key=lambda one: one.reference in verified)]
        self._verify(node, proof, verified)
        if not verified.issuperset(one.reference for one in proof):
            raise Unavailable("a replica that was to stay is damaged")
        # Labels too must never all be gone.
        if unlabelled := [one for one in proof if one.due_at is not None]:
            for failure in self._labels.write(node.guid, unlabelled):
                raise failure
        self._store.write(self._sentence, node, proof, invalid + surplus)

    def _sentence(
        self, connection: sa.Connection, node: Node, proof: Sequence[Replica], doomed: Sequence[Replica]
    ) -> None:
        states = {one.reference: one.state for one in self._ledger.of(connection, node.guid)}
        current = self._tree.node(connection, node.guid)
        if (
            current is None
            or current.needed != node.needed
            or any(states.get(one.reference) is not one.state for one in (*proof, *doomed))
            or not {one.element for one in proof} <= self._fleet.serving(connection)
        ):
            raise Unavailable("its replicas have just changed")
        self._ledger.sentence(connection, replicas.c.reference.in_([one.reference for one in doomed]))


def _merit(replica: Replica, node: Node, standing: Standing) -> tuple[bool, float, str]:
    """Lowest first: on a preferred element, then where most is free."""
    return replica.element not in node.preferred, -(standing.free or 0), replica.reference
