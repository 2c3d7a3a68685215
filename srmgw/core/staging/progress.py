"""How far each file of a request is, in the words of the LBNL interface, up to its arrival on tape."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum, auto

from srmgw.contract import Locality
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal
from srmgw.core.ledger import FileRow
from srmgw.core.places import Place
from srmgw.core.policy import Retention
from srmgw.core.requests import Status
from srmgw.core.states import Kind, State


class Step(StrEnum):
    QUEUED = auto()
    STAGING = auto()
    PINNED = auto()
    OPEN = auto()
    STORED = auto()
    ARCHIVED = auto()
    DONE = auto()
    RELEASED = auto()
    EXPIRED = auto()
    ABORTED = auto()
    FAILED = auto()


@dataclass(frozen=True, slots=True)
class Progress:
    row: FileRow
    step: Step
    is_final: bool

    @property
    def code(self) -> str | None:
        """None where that interface has no word for it."""
        reason = self.row.reason
        if self.step is Step.QUEUED:
            return _WAITS.get(reason, "FILE_REQUEST_QUEUED")
        if self.step is Step.FAILED:
            return _FAILURES.get(reason)
        return _CODES.get(Step.STAGING if self.step is Step.OPEN and self.row.kind is Kind.COPY else self.step)


_CODES = {
    Step.STAGING: "FILE_TRANSFER_IN_PROGRESS",
    Step.PINNED: "FILE_PINNED",
    Step.OPEN: "SPACE_ALLOCATED",
    Step.STORED: "FILE_IN_SRM_CACHE",
    Step.ARCHIVED: "FILE_ARCHIVED",
    Step.EXPIRED: "FILE_TIMED_OUT",
}
_WAITS: dict[Reason | None, str] = {Reason.UNAVAILABLE: "MSS_DOWN", Reason.NO_SPACE: "NOT_ENOUGH_SPACE"}
_FAILURES: dict[Reason | None, str] = {
    Reason.NOT_FOUND: "FILE_DOES_NOT_EXIST",
    Reason.DENIED: "USER_NOT_AUTHORIZED",
    Reason.SIZE_MISMATCH: "FILE_SIZE_MISMATCH",
    Reason.NO_SPACE: "NOT_ENOUGH_SPACE",
    Reason.NO_USER_SPACE: "USAGE_LIMIT_REACHED",
    Reason.OVER_ALLOCATION: "USAGE_LIMIT_REACHED",
    Reason.EXPIRED: "SPACE_TIMED_OUT",
    Reason.SPACE_EXPIRED: "SPACE_TIMED_OUT",
    Reason.TIMED_OUT: "FILE_TIMED_OUT",
    Reason.LOST: "MSS_ERROR",
    Reason.CHECKSUM_MISMATCH: "MSS_ERROR",
}


def progress_of(access: Access, status: Status, archived: Collection[int] = ()) -> list[Progress]:
    """`archived` are the rows that are already known to be."""
    stored = [row for row in status.files if row.state is State.DONE and row.mount and row.id not in archived]
    with_tape = {mount.path for mount in access.mounts if mount.staging and mount.staging.has_tape()}
    bound = [row for row in stored if row.mount in with_tape]
    places = dict(zip((row.id for row in bound), access.look_up(None, [row.path for row in bound]), strict=True))
    return [
        Progress(row, Step.ARCHIVED, True) if row.id in archived else _progress(row, places.get(row.id))
        for row in status.files
    ]


def _progress(row: FileRow, place: Place | Refusal | None) -> Progress:
    if row.state is State.STAGING and row.started_at is None:
        return Progress(row, Step.QUEUED, False)
    if row.state is not State.DONE:
        return Progress(row, Step.OPEN if row.state is State.COMMITTING else Step(row.state), bool(row.finished_at))
    step = Step.DONE if row.kind is Kind.CHANGE_SPACE or not row.mount else Step.STORED
    if isinstance(place, Refusal):
        return Progress(row, step, place.reason is not Reason.UNAVAILABLE)
    if place is None or place.entry is None:
        return Progress(row, step, True)
    info = place.without_put().info()
    # The name may belong to a later file by now.
    if info.is_dir or info.policy is None or info.created_at > (row.finished_at or 0):
        return Progress(row, step, True)
    if info.locality in (Locality.NEARLINE, Locality.ONLINE_AND_NEARLINE):
        return Progress(row, Step.ARCHIVED, True)
    return Progress(row, step, info.locality is not Locality.ONLINE or info.policy.retention is not Retention.CUSTODIAL)
