"""Which processes serve this namespace, so that a dead one's work is taken over."""

import os
import socket
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from srmgw.core.store import Store
from srmgw.core.store.schema import nodes

BEAT_SECONDS = 5
LEASE_SECONDS = 60


class Nodes:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._machine = _machine()
        self._beaten_at = 0.0
        self._leader: str | None = None

    @property
    def leads(self) -> bool:
        """Whether this is the oldest live node, which does the work that only one may do."""
        return self._leader == self._store.node and self._store.now() - self._beaten_at < LEASE_SECONDS / 2

    def beat(self) -> None:
        """Renew this node's lease when it is due, and strike off the dead."""
        now = self._store.now()
        known = self.all()
        dead = [node.id for node in known if self._is_dead(node, now)]
        if dead or abs(now - self._beaten_at) >= BEAT_SECONDS or all(node.id != self._store.node for node in known):
            self._store.write(self._renew, dead, now)
            self._beaten_at = now
            known = self.all()
        self._leader = known[0].id if known else None

    def all(self) -> list[sa.Row[Any]]:
        with self._store.reading() as connection:
            return list(connection.execute(nodes.select().order_by(nodes.c.started_at, nodes.c.id)))

    def leave(self) -> None:
        self._leader = None
        self._store.execute(nodes.delete().where(nodes.c.id == self._store.node))

    def _renew(self, connection: sa.Connection, dead: list[str], now: float) -> None:
        connection.execute(nodes.delete().where(nodes.c.id.in_(dead)))
        if not connection.execute(nodes.update().where(nodes.c.id == self._store.node).values(seen_at=now)).rowcount:
            pid = os.getpid()
            identity = {"host": socket.gethostname(), "machine": self._machine, "pid": pid, "birth": _birth(pid)}
            # It rejoins as the youngest, so as not to take the lead from a node that has started work.
            connection.execute(nodes.insert().values(id=self._store.node, started_at=now, seen_at=now, **identity))

    def _is_dead(self, node: sa.Row[Any], now: float) -> bool:
        if node.id == self._store.node:
            return False
        if self._machine and node.machine == self._machine:
            return bool(_birth(node.pid) != node.birth)
        return bool(now - node.seen_at > LEASE_SECONDS)


def _machine() -> str:
    """The same for processes that see each other's ids; empty where that cannot be told."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return ""


def _birth(pid: int) -> str:
    """Tells a process from a later one with the same id. Empty once it has ended."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return ""
    return "" if fields[0] == "Z" else fields[19]
