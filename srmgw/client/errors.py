"""What an SRM server refuses. Each error is also one of the contract's, such as NotFound."""

from functools import cache
from typing import Any

from srmgw import contract
from srmgw.client.http import printable
from srmgw.protocol.srm.types import ReturnStatus
from srmgw.protocol.srm.types import StatusCode as Code

PENDING = frozenset({Code.REQUEST_QUEUED, Code.REQUEST_INPROGRESS, Code.REQUEST_SUSPENDED})
GOOD = frozenset(
    {Code.SUCCESS, Code.DONE, Code.FILE_PINNED, Code.FILE_IN_CACHE, Code.SPACE_AVAILABLE, Code.LOWER_SPACE_GRANTED}
)

_KINDS: dict[Code, type[contract.StorageError]] = {
    Code.AUTHENTICATION_FAILURE: contract.PermissionDenied,
    Code.AUTHORIZATION_FAILURE: contract.PermissionDenied,
    Code.INVALID_PATH: contract.NotFound,
    Code.DUPLICATION_ERROR: contract.AlreadyExists,
    Code.NON_EMPTY_DIRECTORY: contract.NotEmpty,
    Code.EXCEED_ALLOCATION: contract.NoSpace,
    Code.NO_USER_SPACE: contract.NoSpace,
    Code.NO_FREE_SPACE: contract.NoSpace,
    Code.NOT_SUPPORTED: contract.NotSupported,
    Code.FILE_LOST: contract.Lost,
    Code.INTERNAL_ERROR: contract.Unavailable,
    Code.FILE_BUSY: contract.Unavailable,
    Code.FILE_UNAVAILABLE: contract.Unavailable,
}
_ITEM_LISTS = ("file_statuses", "details", "space_details", "request_summaries", "permissions", "permission_returns")


class SrmError(contract.StorageError):
    code: Code
    explanation: str | None


def error_for(status: ReturnStatus) -> SrmError:
    code = status.status_code
    error = _class_for(code)(f"{printable(status.explanation)} ({code})" if status.explanation else str(code))
    error.code, error.explanation = code, status.explanation
    return error


def check(response: Any) -> None:
    """Raise for the first item that failed, or else for the request: an item's status says more."""
    overall: ReturnStatus = response.return_status
    items = next((getattr(response, name) for name in _ITEM_LISTS if hasattr(response, name)), ())
    failed = [item.status for item in items if item.status and item.status.status_code not in GOOD | PENDING]
    if overall.status_code not in GOOD | PENDING | {Code.FAILURE, Code.PARTIAL_SUCCESS}:
        precise = [status for status in failed if status.status_code is not Code.FAILURE]
        failed = [*precise, overall]
    elif overall.status_code not in GOOD:
        failed.append(overall)
    if failed:
        raise error_for(failed[0])


@cache
def _class_for(code: Code) -> type[SrmError]:
    kind = _KINDS.get(code)
    return type(f"Srm{kind.__name__}", (SrmError, kind), {"__module__": __name__}) if kind else SrmError
