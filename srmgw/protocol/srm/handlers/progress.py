"""How far a request and its files are, in SRM's words."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from srmgw.core.errors import Reason, Refusal
from srmgw.core.ledger import FileRow
from srmgw.core.policy import seconds_until
from srmgw.core.requests import NOT_IN_REQUEST, Status, new_row
from srmgw.core.states import WAITING, Kind, Phase, State
from srmgw.core.terms import Wanted
from srmgw.protocol.srm.handlers.caller import Caller
from srmgw.protocol.srm.handlers.statuses import status
from srmgw.protocol.srm.handlers.values import duration
from srmgw.protocol.srm.types import ReturnStatus
from srmgw.protocol.srm.types import StatusCode as Code

_PHASES = {
    Phase.QUEUED: Code.REQUEST_QUEUED,
    Phase.IN_PROGRESS: Code.REQUEST_INPROGRESS,
    Phase.SUSPENDED: Code.REQUEST_SUSPENDED,
    Phase.SUCCESS: Code.SUCCESS,
    Phase.PARTIAL_SUCCESS: Code.PARTIAL_SUCCESS,
    Phase.FAILURE: Code.FAILURE,
}

_STATES = {
    State.QUEUED: Code.REQUEST_QUEUED,
    State.STAGING: Code.REQUEST_INPROGRESS,
    State.PINNED: Code.FILE_PINNED,
    State.OPEN: Code.REQUEST_INPROGRESS,
    State.COMMITTING: Code.REQUEST_INPROGRESS,
    State.DONE: Code.SUCCESS,
    State.RELEASED: Code.RELEASED,
    State.EXPIRED: Code.FILE_LIFETIME_EXPIRED,
}
_STATES_BY_KIND = {
    (Kind.BRING_ONLINE, State.PINNED): Code.SUCCESS,
    (Kind.PUT, State.OPEN): Code.SPACE_AVAILABLE,
}
_PLAIN = {code: status(code) for code in Code}


def phase_code(found: Status) -> Code | None:
    """None where the request's own reason says more."""
    waiting = sum(found.tally.states.get(state, 0) for state in WAITING)
    untouched = 0 < waiting == found.tally.total and not any(row.started_at for row in found.files)
    return Code.REQUEST_QUEUED if untouched and found.phase is Phase.IN_PROGRESS else _PHASES.get(found.phase)


def why_ended(found: Status) -> Refusal:
    """For a request that has no `phase_code`."""
    return Refusal(found.request.reason or Reason.ABORTED, found.request.message or "every file was aborted")


def request_status(caller: Caller, found: Status) -> ReturnStatus:
    code = phase_code(found)
    if code is None:
        return caller.statuses.of_request(why_ended(found))
    return status(
        code, None if code is Code.SUCCESS else next((row.message for row in found.files if row.message), None)
    )


def file_status(caller: Caller, found: Status, row: FileRow) -> ReturnStatus:
    if row.state is State.FAILED:
        return caller.statuses.of_item(row.refusal)
    if row.state is State.ABORTED:
        return caller.statuses.of_item(Refusal(Reason.ABORTED, row.refusal.message))
    if found.request.suspended and row.finished_at is None:
        return _PLAIN[Code.REQUEST_SUSPENDED]
    code = _STATES_BY_KIND.get((row.kind, row.state)) or _STATES[row.state]
    if row.state is State.STAGING and row.started_at is None:
        code = Code.REQUEST_QUEUED
    if row.kind is Kind.COPY and row.state is State.OPEN:
        return status(code, f"{row.progress} bytes copied")
    return status(code, row.message) if row.message else _PLAIN[code]


def pin_left(found: Status, row: FileRow) -> int | None:
    if row.state in (State.PINNED, State.OPEN):
        return duration(seconds_until(row.expires_at, found.now))
    return 0 if row.state in (State.RELEASED, State.EXPIRED, State.DONE) else None


def file_life_left(found: Status, row: FileRow) -> int | None:
    return duration(seconds_until(row.expires_at, found.now)) if row.state is State.DONE else None


def overall(caller: Caller, found: Status) -> dict[str, Any]:
    """The fields that the answers about all four kinds of transfer share."""
    left = duration(seconds_until(found.request.deadline, found.now))
    return {"return_status": request_status(caller, found), "remaining_total_request_time": left}


def polled(caller: Caller, token: str, kind: Kind, surls: Sequence[str]) -> Status:
    """With the files that were asked about, in that order and spelling; with all if none was."""
    caller.gateway.site.check_count(len(surls))
    names = caller.paths(surls)
    only = {name if isinstance(name, str) else "" for name in names}
    found = caller.gateway.requests.status(caller.principal, token, kind, only)
    if not surls:
        return found
    by_name = {row.asked: row for row in sorted(found.files, key=lambda row: row.state is not State.FAILED)}
    absent = NOT_IN_REQUEST.refusal()
    rows = []
    for text, name in zip(surls, names, strict=True):
        row = None if isinstance(name, Refusal) else by_name.get(name)
        why = name if isinstance(name, Refusal) else absent
        rows.append((row or new_row(found.request, Wanted(None)).failed(why, found.now))._replace(label=text))
    return replace(found, files=rows)
