"""The elements together: which are there, how full they are, and where a new replica goes."""

import logging
import math
import random
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import ValidationError

from srmgw.contract import (
    AlreadyExists,
    Capacity,
    Context,
    NoSpace,
    NotFound,
    NotSupported,
    PermissionDenied,
    PluginError,
    Staging,
    StorageError,
    Unavailable,
)
from srmgw_replicated.documents import Marker
from srmgw_replicated.element import MARKER, Element
from srmgw_replicated.options import ReplicatedOptions
from srmgw_replicated.schema import elements, tasks
from srmgw_replicated.store import Store

log = logging.getLogger(__name__)

_NEEDS_REBUILD = "it holds the files of a catalog that the database no longer has; run `srmgw admin rebuild`"


class Standing(NamedTuple):
    """What the catalog knows of an element."""

    name: str
    online: bool
    draining: bool
    missed: int
    heard_at: float | None
    total: int | None
    free: int | None
    problem: str | None
    doubted_at: float
    review_after: str | None


def open_elements(options: ReplicatedOptions, context: Context) -> dict[str, Element]:
    timeout = min(options.element_timeout, context.timeout / 3)
    opened, broken = {}, []
    with ExitStack() as stack:
        for name, settings in options.elements.items():
            own = replace(context, name=f"{options.catalog or context.name}#{name}", timeout=timeout)
            try:
                backend = context.open_backend(settings.backend, settings.options, own)
            except PluginError as error:
                raise StorageError(f"elements.{name}.backend: {error}") from None
            except ValidationError as error:
                faults = {".".join(map(str, one["loc"])): one["msg"] for one in error.errors()}
                raise _misconfigured(name, faults) from None
            stack.callback(backend.close)
            if faults := backend.options.faults():
                broken.append(_misconfigured(name, faults))
            if isinstance(backend, Staging) and backend.has_tape():
                raise StorageError(f"elements.{name}.backend: an element keeps its files on disk, not on tape")
            opened[name] = Element(name, backend, timeout)
        # A disk that has died looks the same as a mistyped path, and must not keep the other elements from serving.
        if len(broken) == len(opened):
            raise broken[0]
        for fault in broken:
            log.error("%s: %s", context.name, fault)
        stack.pop_all()
    return opened


def told(failures: Mapping[str, StorageError]) -> str:
    return "; ".join(f"{name}: {error}" for name, error in sorted(failures.items()))


class Fleet:
    def __init__(self, store: Store, opened: Mapping[str, Element]) -> None:
        self._store = store
        self.elements = opened
        self._mine = elements.c.catalog == store.name
        self._standings = sa.select(*elements.c[Standing._fields]).where(self._mine).order_by(elements.c.name)
        self._greeted = False

    def standings(self) -> dict[str, Standing]:
        """Also of elements that the settings no longer name, which are offline."""
        found = map(Standing._make, self._store.rows(self._standings))
        return {one.name: one if one.name in self.elements else one._replace(online=False) for one in found}

    def serving(self, connection: sa.Connection) -> set[str]:
        """The elements whose replicas count."""
        query = sa.select(elements.c.name).where(self._mine, elements.c.online, sa.not_(elements.c.draining))
        return set(connection.scalars(query)) & self.elements.keys()

    def candidates(
        self, size: int, preferred: Sequence[str], failures: dict[str, StorageError], taken: Collection[str] = ()
    ) -> list[Element]:
        """Where a new replica may go: preferred elements first, then by chance in proportion to free space.

        Why the others will not do is added to `failures`.
        """
        usable = []
        for name, one in self.standings().items():
            if name in taken or name not in self.elements:
                continue
            if not one.online or one.draining:
                failures[name] = Unavailable("draining" if one.online else "offline")
            elif one.free is not None and one.free < size:
                failures[name] = NoSpace(f"only {one.free} bytes are free")
            else:
                usable.append(one)
        known = [one.free for one in usable if one.free is not None]
        usual = sum(known) / len(known) if known else 1

        def rank(one: Standing) -> tuple[bool, int, float]:
            choice = preferred.index(one.name) if one.name in preferred else len(preferred)
            weight = max(usual if one.free is None else one.free, 1)
            return self.elements[one.name].shunned, choice, random.expovariate(1) / weight

        return [self.elements[one.name] for one in sorted(usable, key=rank)]

    def greet(self, element: Element) -> Marker:
        """Make sure that the element answers, and that its storage is its own."""
        mine = self._marker(element)
        try:
            found = Marker.decode(data := element.calls.run(partial(element.get, MARKER)))
            if found is None:
                # A new disk, or one that was wiped: nothing that the catalog has on it can be taken on trust.
                self._store.execute(self._update(element.name).values(doubted_at=self._store.now()))
                with suppress(AlreadyExists):
                    element.calls.run(partial(element.put, MARKER, mine.encode(), overwrite=bool(data)))
                found = Marker.decode(element.calls.run(partial(element.get, MARKER)))
            if found is None:
                raise Unavailable(f"element {element.name} does not keep what it is given")
            if (found.catalog, found.element) != (mine.catalog, mine.element):
                raise Unavailable(
                    f"the storage of element {element.name} belongs to element {found.element} of the catalog "
                    f"{found.catalog}; correct the settings, or delete its {MARKER[1:]} to hand it over"
                )
        except StorageError:
            element.note(working=False)
            raise
        return found

    def claim(self, element: Element) -> None:
        """Record on the element that this catalog knows all it holds."""
        element.calls.run(partial(element.put, MARKER, self._marker(element).encode()))
        self._store.execute(self._update(element.name).values(problem=None))

    def beat(self, element: Element) -> float:
        started = time.monotonic()
        try:
            problem = None if self.greet(element).instance == self._store.instance else _NEEDS_REBUILD
            capacity = element.calls.run(element.capacity)
        except StorageError as error:
            news = self._store.write(self._missed, element.name, str(error))
        else:
            element.note(working=True)
            news = self._store.write(self._heard, element.name, capacity, problem)
        if news:
            log.warning("%s: element %s %s", self._store.name, element.name, news)
        return max(0.0, self._store.options.heartbeat_seconds - (time.monotonic() - started))

    def drain(self, connection: sa.Connection, name: str, draining: bool) -> None:
        known = {one.name: one for one in map(Standing._make, connection.execute(self._standings))}
        if name not in known:
            raise NotFound(f"there is no element {name[:64]!r}; there are {', '.join(known)}")
        staying = [other for other in self.elements if other != name and not known[other].draining]
        if draining and len(staying) < self._store.options.replicas:
            needed = self._store.options.replicas
            raise PermissionDenied(f"files need {needed} replicas, and {len(staying)} elements would be left; add one")
        connection.execute(self._update(name).values(draining=draining, review_after=""))
        self._retry_tasks(connection)

    def usage(self) -> Capacity:
        """How much of users' data fits, with each file's replicas on different elements."""
        if not self._greeted:
            self._greeted = True
            for one in self.standings().values():
                if one.online and one.heard_at is None and not one.missed:
                    self.beat(self.elements[one.name])
        usable = [one for one in self.standings().values() if one.name in self.elements and not one.draining]
        copies = min(self._store.options.replicas, len(usable))
        total, free = (
            _fitting([math.inf if size is None else size for size in sizes], copies)
            for sizes in ([one.total for one in usable], [one.free for one in usable])
        )
        if math.inf in (total, free):
            raise NotSupported("too few of the elements tell their size")
        return Capacity(int(total), int(free))

    def _marker(self, element: Element) -> Marker:
        return Marker(catalog=self._store.name, element=element.name, instance=self._store.instance)

    def _update(self, name: str) -> sa.Update:
        return elements.update().where(self._mine, elements.c.name == name)

    def _standing(self, connection: sa.Connection, name: str) -> Standing:
        return Standing._make(connection.execute(self._standings.where(elements.c.name == name)).one())

    def _heard(self, connection: sa.Connection, name: str, room: Capacity | None, problem: str | None) -> str | None:
        before = self._standing(connection, name)
        sizes = {"total": room and room.total, "free": room and room.free}
        connection.execute(
            self._update(name).values(online=True, missed=0, heard_at=self._store.now(), problem=problem, **sizes)
        )
        if before.missed or not before.online or before.heard_at is None:
            self._retry_tasks(connection)
        if not before.online:
            connection.execute(self._update(name).values(review_after=""))
            return "is back online"
        return f"is online, but {problem}" if problem and problem != before.problem else None

    def _missed(self, connection: sa.Connection, name: str, problem: str) -> str | None:
        before = self._standing(connection, name)
        connection.execute(self._update(name).values(missed=before.missed + 1, problem=problem))
        if not before.online or before.missed + 1 < self._store.options.missed_heartbeats:
            return None
        connection.execute(self._update(name).values(online=False, review_after=""))
        return f"is offline: {problem}"

    def _retry_tasks(self, connection: sa.Connection) -> None:
        now = self._store.now()
        waiting = tasks.update().where(tasks.c.catalog == self._store.name, tasks.c.due_at > now)
        connection.execute(waiting.values(due_at=now, attempts=0))


def _fitting(sizes: Sequence[float], copies: int) -> float:
    """The largest elements can each take only one copy of everything; the others share the remaining copies."""
    ordered = sorted(sizes, reverse=True)
    return min((sum(ordered[large:]) / (copies - large) for large in range(copies)), default=0)


def _misconfigured(name: str, faults: Mapping[str, str]) -> StorageError:
    keys = {f"elements.{name}.options.{key}".rstrip("."): fault for key, fault in faults.items()}
    return StorageError("; ".join(f"{key}: {fault}" for key, fault in keys.items()))
