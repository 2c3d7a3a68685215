"""The bytes that this process is moving right now."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from srmgw.core import journal
from srmgw.core.store import Store

Direction = Literal["upload", "download"]


@dataclass(slots=True)
class Flow:
    id: str
    direction: Direction
    user: str
    mount: str
    path: str
    size: int | None
    moved: Callable[[], int]
    started_at: float
    door: str
    peer: str | None
    request: str | None
    counted: int = 0
    stopped: bool = False
    """Set to have a download end at its next chunk. An upload is stopped through its row."""


class Flows:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._live: dict[str, Flow] = {}

    @contextmanager
    def watching(
        self, direction: Direction, user: str, mount: str, path: str, size: int | None, moved: Callable[[], int]
    ) -> Iterator[Flow]:
        line, name = journal.current(), f"{self._store.node[:6]}-{next(self._numbers)}"
        # A copy here is a download and an upload at once, whose bytes count once.
        before = line.bytes
        origin = (line.door, line.peer, line.request)
        self._live[name] = flow = Flow(name, direction, user, mount, path, size, moved, self._store.now(), *origin)
        whole = False
        try:
            yield flow
            whole = True
        except GeneratorExit:
            # A reader may stop once it has the last byte.
            whole = moved() == size
            raise
        finally:
            del self._live[name]
            self._count(flow)
            line.bytes = max(line.bytes, before + moved())
            journal.count("transfers", direction, mount, "ok" if whole else "failed")

    def live(self) -> list[Flow]:
        """Also counts their bytes so far, so that a long transfer shows as a rate and not as a spike at its end."""
        flows = list(self._live.copy().values())
        for flow in flows:
            self._count(flow)
        return flows

    def _count(self, flow: Flow) -> None:
        with self._lock:
            if (more := flow.moved() - flow.counted) > 0:
                flow.counted += more
                journal.count("bytes", flow.direction, flow.mount, amount=more)
