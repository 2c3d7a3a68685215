"""Why the core says no. Each door maps a Reason to its own protocol's status."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import ParamSpec, TypeVar

from srmgw import contract

P = ParamSpec("P")
T = TypeVar("T")


class Reason(StrEnum):
    FAILED = auto()
    INVALID_REQUEST = auto()
    NOT_SUPPORTED = auto()
    TOO_MANY_RESULTS = auto()
    TIMED_OUT = auto()
    ABORTED = auto()
    RELEASED = auto()
    UNAVAILABLE = auto()
    """The only one worth trying again unchanged."""

    UNAUTHENTICATED = auto()
    DENIED = auto()

    INVALID_PATH = auto()
    NOT_FOUND = auto()
    NO_PARENT = auto()
    NOT_A_DIRECTORY = auto()
    IS_A_DIRECTORY = auto()
    EXISTS = auto()
    NOT_EMPTY = auto()
    BUSY = auto()

    LOST = auto()
    NOT_ONLINE = auto()
    LAST_COPY = auto()
    EXPIRED = auto()
    SIZE_MISMATCH = auto()
    CHECKSUM_MISMATCH = auto()

    NO_SPACE = auto()
    NO_USER_SPACE = auto()
    OVER_ALLOCATION = auto()
    SPACE_EXPIRED = auto()


class Refusal(Exception):
    """Raised for a whole call, and returned in place of one item's result by calls that take many."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message

    def problem(self) -> "Problem":
        return Problem(self.reason, self.message)


@dataclass(frozen=True, slots=True)
class Problem:
    """A Refusal as a value that can be stored."""

    reason: Reason
    message: str

    def refusal(self) -> Refusal:
        return Refusal(self.reason, self.message)


_STORAGE_REASONS: dict[type, Reason] = {
    contract.NotFound: Reason.NOT_FOUND,
    contract.AlreadyExists: Reason.EXISTS,
    contract.NotEmpty: Reason.NOT_EMPTY,
    contract.NotADirectory: Reason.NOT_A_DIRECTORY,
    contract.IsADirectory: Reason.IS_A_DIRECTORY,
    contract.InvalidName: Reason.INVALID_PATH,
    contract.InvalidProperty: Reason.INVALID_REQUEST,
    contract.PermissionDenied: Reason.DENIED,
    contract.NoSpace: Reason.NO_SPACE,
    contract.NotSupported: Reason.NOT_SUPPORTED,
    contract.ChecksumMismatch: Reason.CHECKSUM_MISMATCH,
    contract.Lost: Reason.LOST,
    contract.NotOnline: Reason.NOT_ONLINE,
    contract.Unavailable: Reason.UNAVAILABLE,
    contract.StorageError: Reason.FAILED,
}


def refusal_for(error: contract.StorageError) -> Refusal:
    reason = next(_STORAGE_REASONS[kind] for kind in type(error).__mro__ if kind in _STORAGE_REASONS)
    return Refusal(reason, str(error) or reason.replace("_", " "))


def attempt(call: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T | Refusal:
    """One item's result, so that its failure does not fail its neighbours."""
    try:
        return call(*args, **kwargs)
    except Refusal as refusal:
        return refusal


def passes(check: Callable[P, object], /, *args: P.args, **kwargs: P.kwargs) -> bool:
    return not isinstance(attempt(check, *args, **kwargs), Refusal)


def unwrap(result: T | Refusal) -> T:
    if isinstance(result, Refusal):
        raise result
    return result
