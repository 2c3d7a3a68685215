"""The life of one file in a request, and what its files make of the request."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Protocol


class Kind(StrEnum):
    GET = auto()
    BRING_ONLINE = auto()
    PUT = auto()
    COPY = auto()
    CHANGE_SPACE = auto()
    LS = auto()
    RESERVE_SPACE = auto()
    UPDATE_SPACE = auto()


class State(StrEnum):
    QUEUED = auto()
    STAGING = auto()
    """Waiting for the file to be online."""
    PINNED = auto()
    OPEN = auto()
    """A put that takes bytes, or a copy under way."""
    COMMITTING = auto()
    DONE = auto()
    RELEASED = auto()
    EXPIRED = auto()
    ABORTED = auto()
    FAILED = auto()


NEXT: Mapping[State, frozenset[State]] = {
    State.QUEUED: frozenset({State.STAGING, State.OPEN, State.RELEASED, State.ABORTED, State.FAILED}),
    State.STAGING: frozenset({State.QUEUED, State.PINNED, State.DONE, State.RELEASED, State.ABORTED, State.FAILED}),
    State.PINNED: frozenset({State.RELEASED, State.EXPIRED, State.ABORTED, State.FAILED}),
    State.OPEN: frozenset({State.QUEUED, State.COMMITTING, State.DONE, State.ABORTED, State.FAILED}),
    State.COMMITTING: frozenset({State.OPEN, State.DONE, State.FAILED}),
}
"""A state with no row here is final."""

PIN_KINDS = (Kind.GET, Kind.BRING_ONLINE)
TURL_KINDS = (Kind.GET, Kind.PUT)
WAITING = (State.QUEUED, State.STAGING)


class Phase(StrEnum):
    QUEUED = auto()
    IN_PROGRESS = auto()
    SUSPENDED = auto()
    SUCCESS = auto()
    PARTIAL_SUCCESS = auto()
    FAILURE = auto()
    ABORTED = auto()
    ENDED = auto()
    """As a whole, for the request's own reason."""


def is_unfinished(kind: Kind, state: State) -> bool:
    """Whether the gateway still has work to do on the file. An open put waits for the client instead."""
    return state in WAITING or (kind is Kind.COPY and state in (State.OPEN, State.COMMITTING))


class _InState(Protocol):
    @property
    def state(self) -> State: ...


@dataclass(frozen=True, slots=True)
class Tally:
    kind: Kind
    states: Mapping[State, int]

    @classmethod
    def of(cls, kind: Kind, rows: Iterable[_InState]) -> "Tally":
        return cls(kind, Counter(row.state for row in rows))

    @property
    def total(self) -> int:
        return sum(self.states.values())

    @property
    def unfinished(self) -> int:
        return sum(count for state, count in self.states.items() if is_unfinished(self.kind, state))

    @property
    def failed(self) -> int:
        return self.states.get(State.FAILED, 0) + self.states.get(State.ABORTED, 0)

    @property
    def live(self) -> int:
        return sum(count for state, count in self.states.items() if state in NEXT)

    def phase(self) -> Phase:
        if self.unfinished:
            return Phase.QUEUED if self.states.get(State.QUEUED) == self.total else Phase.IN_PROGRESS
        if not self.failed:
            return Phase.SUCCESS
        if self.failed < self.total:
            return Phase.PARTIAL_SUCCESS
        return Phase.FAILURE if self.states.get(State.FAILED) else Phase.ABORTED
