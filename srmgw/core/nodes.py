"""Which processes serve this namespace, so that a dead one's work is taken over."""

import os
import socket
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from srmgw.core.errors import Refusal
from srmgw.core.store import Store
from srmgw.core.store.schema import nodes

BEAT_SECONDS = 3
LEASE_SECONDS = 30
_WATCH_SECONDS = 10
"""How long a node must be seen not to renew. Its lease alone also runs out when clocks differ or the store was down."""


class Nodes:
    def __init__(self, store: Store, *, serves: bool = True) -> None:
        self._store = store
        self.serves = serves
        self._machine = _machine()
        self._beaten_at = 0.0
        self._leader: str | None = None
        self._watched: dict[tuple[str, float], float] = {}
        """Since when each node's latest renewal has been in view."""

    @property
    def leads(self) -> bool:
        """Whether this is the oldest live node, which does the work that only one may do."""
        return self._leader == self._store.node and self.is_in_touch

    @property
    def is_in_touch(self) -> bool:
        """Whether this node has lately been able to write to the store."""
        return self._store.now() - self._beaten_at < LEASE_SECONDS / 2

    def beat(self) -> None:
        """Renew this node's lease when it is due, and strike off the dead."""
        try:
            known = self._look()
            now = self._store.now()
            dead = [node for node in known if self._is_dead(node, now)]
            if dead or abs(now - self._beaten_at) >= BEAT_SECONDS or all(one.id != self._store.node for one in known):
                self._store.write_rows(self._renew, dead, now)
                self._leader, self._beaten_at = self._leader if self.leads else None, now
                known = self._look()
        except Refusal:
            self._watched = {}
            raise
        self._leader = next((node.id for node in known if node.serves and not self._is_silent(node, now)), None)

    def all(self) -> list[sa.Row[Any]]:
        """The oldest first."""
        with self._store.reading() as connection:
            return list(connection.execute(nodes.select().order_by(nodes.c.started_at, nodes.c.id)))

    def running(self) -> list[sa.Row[Any]]:
        """The others that show no sign of having ended."""
        now = self._store.now()
        others = (node for node in self.all() if node.id != self._store.node and not self._is_dead(node, now))
        return [node for node in others if node.machine == self._machine or now - node.seen_at <= LEASE_SECONDS]

    def leave(self) -> None:
        self._leader = None
        self._store.execute(nodes.delete().where(nodes.c.id == self._store.node))

    def _look(self) -> list[sa.Row[Any]]:
        known, now = self.all(), self._store.now()
        renewals = ((node.id, node.seen_at) for node in known)
        self._watched = {renewal: self._watched.get(renewal, now) for renewal in renewals}
        return known

    def _renew(self, connection: sa.Connection, dead: list[sa.Row[Any]], now: float) -> None:
        for node in dead:
            connection.execute(nodes.delete().where(nodes.c.id == node.id, nodes.c.seen_at == node.seen_at))
        # A node that was away comes back as the youngest, so as not to take the lead from one that has started work.
        youngest = max(now, (connection.scalar(sa.select(sa.func.max(nodes.c.started_at))) or 0) + 0.001)
        rank = {"started_at": youngest} if now - self._beaten_at > LEASE_SECONDS else {}
        own = nodes.update().where(nodes.c.id == self._store.node)
        if not connection.execute(own.values(seen_at=now, **rank)).rowcount:
            pid = os.getpid()
            identity = {"host": socket.gethostname(), "machine": self._machine, "pid": pid, "birth": _birth(pid)}
            times = {"started_at": youngest, "seen_at": now}
            connection.execute(nodes.insert().values(id=self._store.node, serves=self.serves, **times, **identity))

    def _is_silent(self, node: sa.Row[Any], now: float) -> bool:
        watched = now - self._watched.get((node.id, node.seen_at), now)
        return watched > LEASE_SECONDS or bool(now - node.seen_at > LEASE_SECONDS and watched >= _WATCH_SECONDS)

    def _is_dead(self, node: sa.Row[Any], now: float) -> bool:
        if node.id == self._store.node:
            return False
        if self._machine and node.machine == self._machine:
            return bool(_birth(node.pid) != node.birth)
        # SQLite serves one host, so a process from before that host's last boot has ended.
        if self._store.database.is_sqlite and self._machine and node.machine.split()[:1] != self._machine.split()[:1]:
            return True
        return self._is_silent(node, now)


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
