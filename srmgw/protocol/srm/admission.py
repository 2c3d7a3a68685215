"""The connections and the memory that all SRM clients share."""

from collections import Counter, OrderedDict
from typing import Protocol

from srmgw.protocol.srm.calls import FrontEndLimits

SMALL_REQUEST = 16 * 2**10
"""Let in even when others have used all the memory; the limit on connections bounds their sum."""
PATIENCE = 1.0
"""Seconds for which a client may keep a full server waiting before it can lose its place."""


class Client(Protocol):
    def drop(self, reason: str) -> None: ...


class Admission:
    def __init__(self, limits: FrontEndLimits) -> None:
        self.clients: set[Client] = set()
        self.buffered = 0
        self._limits = limits
        self._buffered_by: Counter[str] = Counter()
        self._awaited: OrderedDict[Client, float] = OrderedDict()

    def admit(self, client: Client, now: float) -> bool:
        if len(self.clients) >= self._limits.connections:
            slowest, since = next(iter(self._awaited.items()), (None, now))
            if slowest is None or now - since < PATIENCE:
                return False
            self.leave(slowest)
            slowest.drop("its place was needed")
        self.clients.add(client)
        return True

    def leave(self, client: Client) -> None:
        self.clients.discard(client)
        self._awaited.pop(client, None)

    def awaiting(self, client: Client, since: float | None) -> None:
        """Note since when the server has waited for this client, or None while it is the client who waits."""
        self._awaited.pop(client, None)
        if since is not None and client in self.clients:
            self._awaited[client] = since

    def charge(self, owner: str, size: int) -> None:
        self.buffered += size
        self._buffered_by[owner] += size
        if not self._buffered_by[owner]:
            del self._buffered_by[owner]

    def has_room(self, owner: str, size: int) -> bool:
        """Whether a request of `size`, already charged, may stay. One of the largest size always fits alone."""
        total = max(self._limits.buffered_bytes, self._limits.body_bytes)
        if self._buffered_by[owner] > max(total // 2, self._limits.body_bytes):
            return False
        return size <= SMALL_REQUEST or self.buffered <= total
