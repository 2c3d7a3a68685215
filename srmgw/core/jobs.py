"""Calls that answer at once when they are quick, and become requests to poll when they are not."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import TypeAdapter

from srmgw.core import ledger
from srmgw.core.errors import Reason, Refusal
from srmgw.core.principal import Principal
from srmgw.core.requests import owned_request
from srmgw.core.settings import Site
from srmgw.core.states import Kind
from srmgw.core.store import Store
from srmgw.core.store.schema import requests
from srmgw.core.terms import Terms
from srmgw.core.workers import Workers, as_refusal

T = TypeVar("T")

_INTERRUPTED = Refusal(Reason.UNAVAILABLE, "the gateway stopped during this request; send it again")


@dataclass(frozen=True)
class Job(Generic[T]):
    kind: Kind
    result_type: type[T]

    @cached_property
    def codec(self) -> TypeAdapter[T]:
        return TypeAdapter(self.result_type)


@dataclass(frozen=True, slots=True)
class Pending:
    token: str


class _Run(Generic[T]):
    """Settles whether the caller or the store gets the result."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.finished = threading.Event()
        self.outcome: T | Refusal = _INTERRUPTED
        self.request_id: int | None = None


class Jobs:
    def __init__(self, store: Store, site: Site) -> None:
        self._store = store
        self._site = site
        self._workers = Workers("the queue of slow requests", 64, timeout=2)

    def run(self, job: Job[T], principal: Principal, work: Callable[[], T]) -> T | Pending:
        request = ledger.new_request(job.kind, principal, Terms(), self._store.now())._replace(node=self._store.node)
        run: _Run[T] = _Run()
        patience = self._site.limits.answer_seconds
        # Taken here and handed over, since the request may be stored before its thread has begun.
        claim = ExitStack()
        claim.enter_context(self._store.working_on(request.token))
        with run.lock:
            try:
                self._workers.start(lambda: self._perform(job, run, claim, work))
            except BaseException:
                claim.close()
                raise
            if not (patience and run.finished.wait(patience)):
                run.request_id = self._store.write(ledger.add_request, request).id
                return Pending(request.token)
        if isinstance(run.outcome, Refusal):
            raise run.outcome
        return run.outcome

    def status(self, job: Job[T], principal: Principal, token: str) -> T | Pending:
        request = self._store.read(owned_request, principal, token, job.kind)
        if request.reason is not None:
            raise Refusal(request.reason, request.message or "")
        return Pending(token) if request.result is None else job.codec.validate_python(request.result)

    def recover(self) -> None:
        def abandoned(connection: sa.Connection) -> list[int]:
            query = sa.select(requests.c.id, requests.c.token, requests.c.node)
            rows = connection.execute(query.where(requests.c.finished_at.is_(None), requests.c.node.is_not(None))).all()
            return [row.id for row in rows if self._store.is_abandoned(connection, row.node, row.token)]

        for request_id in self._store.read(abandoned):
            self._finish(request_id, reason=_INTERRUPTED.reason, message=_INTERRUPTED.message)

    def close(self) -> None:
        self._workers.close()

    def _perform(self, job: Job[T], run: _Run[T], claim: ExitStack, work: Callable[[], T]) -> None:
        with claim:
            try:
                run.outcome = work()
            except Exception as error:
                run.outcome = as_refusal(error, f"the {job.kind} request")
            run.finished.set()
            with run.lock:
                if run.request_id is None:
                    return
            if isinstance(run.outcome, Refusal):
                self._finish(run.request_id, reason=run.outcome.reason, message=run.outcome.message)
            else:
                self._finish(run.request_id, result=job.codec.dump_python(run.outcome, mode="json"))

    def _finish(self, request_id: int, **values: Any) -> None:
        unfinished = requests.update().where(requests.c.id == request_id, requests.c.finished_at.is_(None))
        self._store.execute(unfinished.values(node=None, finished_at=self._store.now(), **values))
