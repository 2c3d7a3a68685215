"""How each mount's storage is doing. The leading node asks it, so that dashboards and scrapers add no load."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pydantic import TypeAdapter

from srmgw.contract import Reporting
from srmgw.core import journal
from srmgw.core.admin.postings import Postings
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.principal import Principal
from srmgw.core.staging.service import Backlog, Tape, TapeStatus
from srmgw.core.store import Store
from srmgw.core.workers import Workers

PROBE_SECONDS = 10
_PATIENCE = 5


@dataclass(frozen=True, slots=True)
class MountHealth:
    path: str
    backend: str
    checked_at: float
    problem: str | None = None
    """Why the storage is down, if it is."""
    seconds: float | None = None
    """How long it took to answer."""
    read_only: bool = False
    total: int | None = None
    free: int | None = None
    report: dict[str, Any] = field(default_factory=dict)
    """The backend's own facts."""
    tape: TapeStatus | None = None
    unarchived: Backlog | None = None


_HEALTH = TypeAdapter(MountHealth)
_GATEWAY = Principal("srmgw", admin=True)


class Health:
    def __init__(self, store: Store, mounts: Mounts, tape: Tape) -> None:
        self._tape = tape
        self._store = store
        self._mounts = mounts
        self._postings = Postings(store, "mounts")
        # Threads of their own, so that a mount that is only busy does not seem down, and one that hangs does soon.
        self._probes = {mount: Workers(mount.name, 2, min(_PATIENCE, mount.settings.timeout)) for mount in mounts}

    def check(self, mount: Mount) -> None:
        self._postings.post(mount.path, _HEALTH.dump_python(self._probe(mount), mode="json"))

    def all(self, *, now: bool = False) -> list[MountHealth]:
        """As last posted, unless wanted `now` or nobody is posting."""
        posted = {} if now else self._postings.recent(6 * PROBE_SECONDS)

        def of(mount: Mount) -> MountHealth:
            health = _HEALTH.validate_python(posted[mount.path]) if mount.path in posted else self._probe(mount)
            return replace(health, read_only=mount.read_only)

        if all(mount.path in posted for mount in self._mounts):
            return list(map(of, self._mounts))
        with ThreadPoolExecutor(len(self._probes)) as pool:
            return list(pool.map(of, self._mounts))

    def close(self) -> None:
        for probes in self._probes.values():
            probes.close()

    def _probe(self, mount: Mount) -> MountHealth:
        health, started = MountHealth(mount.path, mount.settings.backend, self._store.now()), time.monotonic()
        probes = self._probes[mount]
        if refusal := attempt(probes.run, partial(_check_root, mount)):
            return replace(health, problem=journal.without_secrets(refusal.message))
        health = replace(health, seconds=time.monotonic() - started)
        capacity = attempt(probes.run, mount.capacity_unguarded)
        if capacity and not isinstance(capacity, Refusal):
            health = replace(health, total=capacity.total, free=capacity.free)
        if isinstance(mount.backend, Reporting):
            report = attempt(probes.run, mount.backend.report)
            facts = {"problem": report.message} if isinstance(report, Refusal) else dict(report)
            health = replace(health, report=json.loads(json.dumps(facts, default=str), parse_constant=str))
        if mount.path in self._tape.mounts(_GATEWAY):
            with suppress(Refusal):
                health = replace(health, tape=probes.run(partial(self._tape.status, _GATEWAY, mount.path)))
                health = replace(health, unarchived=probes.run(partial(self._tape.backlog, _GATEWAY, mount.path)))
        return health


def _check_root(mount: Mount) -> None:
    root = mount.stat_unguarded(mount.path)
    if root is None or not root.is_dir:
        raise Refusal(Reason.UNAVAILABLE, f"{mount.name} has no root directory")
