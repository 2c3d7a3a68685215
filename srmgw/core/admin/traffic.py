"""The workers, and the transfers that are under way on any of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from srmgw.core import journal, ledger
from srmgw.core.admin.postings import Postings
from srmgw.core.errors import Reason, Refusal
from srmgw.core.flows import Flow
from srmgw.core.gateway import Gateway
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.states import Kind, State
from srmgw.core.store.schema import files, requests

BY_AN_ADMIN = Refusal(Reason.ABORTED, "an admin aborted the transfer")

_STOP = "stop-download:"
_STOP_SECONDS = 600
_REPOST_SECONDS = 600


@dataclass(frozen=True, slots=True)
class Transfer:
    id: str
    kind: str
    """upload, download or copy."""
    user: str
    path: str
    bytes: int
    size: int | None
    started_at: float | None
    worker: str | None
    request: str | None = None
    source: str | None = None
    door: str | None = None
    peer: str | None = None


@dataclass(frozen=True, slots=True)
class Worker:
    id: str
    host: str
    pid: int
    started_at: float
    seen_at: float
    load: dict[str, dict[str, int]]
    """For each door that tells, the present use of its limits."""


class Traffic:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._store = gateway.store
        self._postings = Postings(gateway.store, "workers")
        self._posted: tuple[object, float] = (None, 0)
        self.loads: dict[str, Callable[[], Mapping[str, int]]] = {}

    def publish(self) -> None:
        """Stop this worker's downloads that an admin has named, and tell the others of the rest."""
        controls, now = self._gateway.controls, self._store.now()
        stops = controls.starting_with(_STOP)
        for flow in self._gateway.flows.live():
            flow.stopped |= flow.id in stops
        facts = self._own_facts()
        if facts != self._posted[0] or now - self._posted[1] > _REPOST_SECONDS:
            self._postings.post(self._store.node, facts)
            self._posted = (facts, now)
        for name in (name for name, since in stops.items() if now - since > _STOP_SECONDS):
            controls.set(_STOP + name, None)

    def workers(self) -> list[Worker]:
        return [
            Worker(node.id, node.host, node.pid, node.started_at, node.seen_at, facts.get("load", {}))
            for node, facts in self._of_workers()
        ]

    def transfers(self) -> list[Transfer]:
        """The oldest first."""
        found = [Transfer(**one) for _, facts in self._of_workers() for one in facts.get("downloads", ())]
        moving = (LIVE, files.c.node.is_not(None), files.c.state.in_((State.OPEN, State.COMMITTING)))
        query = sa.select(files, requests.c.token).join_from(files, requests).where(*moving)
        with self._store.reading() as connection:
            found += [_of_row(FileRow._make(row[:-1]), row[-1]) for row in connection.execute(query)]
        return sorted(found, key=lambda transfer: transfer.started_at or 0)

    def abort(self, name: str) -> Transfer:
        transfer = next((one for one in self.transfers() if one.id == name), None)
        if transfer is None:
            raise Refusal(Reason.NOT_FOUND, f"no transfer {name[:100]!r} is under way")
        if not self.stop([transfer]):
            raise Refusal(Reason.BUSY, f"it is too late: {transfer.path} is being stored")
        return transfer

    def stop(self, transfers: Iterable[Transfer]) -> int:
        """Each ends within seconds, at its next chunk. Gives the number that it was not too late for."""

        def end(connection: sa.Connection, file_id: int) -> int:
            rows = ledger.select(connection, files.c.id == file_id, files.c.state == State.OPEN)
            ledger.end(connection, rows, State.ABORTED, BY_AN_ADMIN, self._store.now())
            return len(rows)

        stopped = 0
        for transfer in transfers:
            if transfer.kind == "download":
                self._gateway.controls.set(_STOP + transfer.id, self._store.now())
                stopped += 1
            else:
                stopped += self._store.write(end, int(transfer.id))
        return stopped

    def _of_workers(self) -> list[tuple[sa.Row[Any], dict[str, Any]]]:
        posted = self._postings.recent() | {self._store.node: self._own_facts()}
        return [(node, posted.get(node.id, {})) for node in self._gateway.nodes.all() if node.serves]

    def _own_facts(self) -> dict[str, Any]:
        downloads = (flow for flow in self._gateway.flows.live() if flow.direction == "download" and not flow.stopped)
        return {
            "downloads": [asdict(_of_flow(flow, self._store.node)) for flow in downloads],
            "load": {door: dict(load()) for door, load in self.loads.items()},
        }


def _of_flow(flow: Flow, worker: str) -> Transfer:
    origin = {"request": flow.request, "door": flow.door or None, "peer": flow.peer}
    return Transfer(
        flow.id, flow.direction, flow.user, flow.path, flow.moved(), flow.size, flow.started_at, worker, **origin
    )


def _of_row(row: FileRow, token: str) -> Transfer:
    kind = "copy" if row.kind is Kind.COPY else "upload"
    source = row.source and journal.without_secrets(row.source)
    return Transfer(
        str(row.id), kind, row.owner, row.path, row.progress, row.size, row.started_at, row.node, token, source
    )
