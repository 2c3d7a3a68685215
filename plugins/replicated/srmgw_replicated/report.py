"""What admins are told of a replicated mount."""

import time
from collections.abc import Mapping

import sqlalchemy as sa

from srmgw_replicated.fleet import Fleet, Standing
from srmgw_replicated.healing import LOST
from srmgw_replicated.schema import State, nodes, replicas, tasks
from srmgw_replicated.store import Store
from srmgw_replicated.tree import Tree

_NAMED = 100
# Counting reads every row, so a report that took long is given again for this many times as long.
_REUSE = 20
_QUICK_SECONDS = 0.25


class Reporter:
    def __init__(self, store: Store, tree: Tree, fleet: Fleet) -> None:
        self._store = store
        self._tree = tree
        self._fleet = fleet
        self._last: tuple[float, Mapping[str, object]] = (0, {})

    def report(self) -> Mapping[str, object]:
        started = time.monotonic()
        if started >= self._last[0]:
            report = self._compile()
            spent = time.monotonic() - started
            self._last = (started + spent * _REUSE if spent > _QUICK_SECONDS else 0, report)
        return self._last[1]

    def _compile(self) -> Mapping[str, object]:
        store, count = self._store, sa.func.count()
        by_state = sa.select(replicas.c.element, replicas.c.state, count).where(replicas.c.catalog == store.name)
        held = {(name, state): number for name, state, number in store.rows(by_state.group_by("element", "state"))}
        stored = sa.select(count, sa.func.sum(nodes.c.size)).where(nodes.c.catalog == store.name, ~nodes.c.is_dir)
        ((files, size),) = store.rows(stored)
        mine, is_lost = tasks.c.catalog == store.name, tasks.c.problem.startswith(f"{LOST}:")
        queued = sa.select(count, sa.func.count(tasks.c.problem), sa.func.count(sa.case((is_lost, 1))))
        ((waiting, stuck, lost),) = store.rows(queued.where(mine))
        troubled = sa.select(tasks.c.guid, tasks.c.problem).where(mine, tasks.c.problem.is_not(None))
        elements = {name: self._element(one, held) for name, one in self._fleet.standings().items()}
        return {
            "files": files,
            "bytes": int(size or 0),
            "healing": waiting - stuck,
            "degraded": stuck - lost,
            "lost": lost,
            "problems": [
                {"guid": guid, "paths": store.read(self._tree.paths_of, guid), "problem": problem}
                for guid, problem in store.rows(troubled.order_by(is_lost.desc()).limit(_NAMED))
            ],
            "elements": {name: told for name, told in elements.items() if told},
        }

    def _element(self, one: Standing, held: Mapping[tuple[str, str], int]) -> Mapping[str, object]:
        counts = {state.value: held.get((one.name, state.value), 0) for state in State}
        if not one.online:
            counts[State.OFFLINE], counts[State.ALIVE] = counts[State.ALIVE], 0
        # Sentences on an element that is gone for good are never carried out.
        left = sum(counts.values()) - (0 if one.online else counts[State.SENTENCED])
        if one.name not in self._fleet.elements and not left:
            return {}
        return {
            "state": "online" if one.online else "offline",
            "drain": ("draining" if left else "drained") if one.draining else None,
            "heard_at": one.heard_at,
            "total": one.total,
            "free": one.free,
            "problem": one.problem,
            "replicas": counts,
        }
