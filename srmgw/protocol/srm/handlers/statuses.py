"""From the core's reasons to the status codes that each operation may answer with."""

from collections.abc import Sequence

from srmgw.core.errors import Reason, Refusal
from srmgw.protocol.srm.permitted import ITEM_CODES, REQUEST_CODES
from srmgw.protocol.srm.types import ReturnStatus, SurlReturnStatus
from srmgw.protocol.srm.types import StatusCode as Code

# The first that the operation permits is used, and FAILURE if it permits none.
_CODES: dict[Reason, tuple[Code, ...]] = {
    Reason.FAILED: (),
    Reason.INVALID_REQUEST: (Code.INVALID_REQUEST,),
    Reason.NOT_SUPPORTED: (Code.NOT_SUPPORTED,),
    Reason.TOO_MANY_RESULTS: (Code.TOO_MANY_RESULTS, Code.INVALID_REQUEST),
    Reason.TIMED_OUT: (Code.REQUEST_TIMED_OUT,),
    Reason.ABORTED: (Code.ABORTED,),
    Reason.RELEASED: (Code.RELEASED,),
    Reason.UNAVAILABLE: (Code.INTERNAL_ERROR, Code.FILE_UNAVAILABLE),
    Reason.UNAUTHENTICATED: (Code.AUTHENTICATION_FAILURE,),
    Reason.DENIED: (Code.AUTHORIZATION_FAILURE,),
    Reason.INVALID_PATH: (Code.INVALID_PATH, Code.INVALID_REQUEST),
    Reason.NOT_FOUND: (Code.INVALID_PATH,),
    Reason.NO_PARENT: (Code.INVALID_PATH,),
    Reason.NOT_A_DIRECTORY: (Code.INVALID_PATH,),
    Reason.IS_A_DIRECTORY: (Code.INVALID_PATH,),
    Reason.EXISTS: (Code.DUPLICATION_ERROR,),
    Reason.NOT_EMPTY: (Code.NON_EMPTY_DIRECTORY,),
    Reason.BUSY: (Code.FILE_BUSY, Code.INVALID_REQUEST),
    Reason.LOST: (Code.FILE_LOST,),
    Reason.NOT_ONLINE: (Code.FILE_UNAVAILABLE,),
    Reason.LAST_COPY: (Code.LAST_COPY,),
    Reason.EXPIRED: (Code.FILE_LIFETIME_EXPIRED,),
    Reason.SIZE_MISMATCH: (),
    Reason.CHECKSUM_MISMATCH: (),
    Reason.NO_SPACE: (Code.NO_FREE_SPACE,),
    Reason.NO_USER_SPACE: (Code.NO_USER_SPACE,),
    Reason.OVER_ALLOCATION: (Code.EXCEED_ALLOCATION,),
    Reason.SPACE_EXPIRED: (Code.SPACE_LIFETIME_EXPIRED,),
}

SUCCESS = ReturnStatus(status_code=Code.SUCCESS)


def status(code: Code, explanation: str | None = None) -> ReturnStatus:
    return ReturnStatus(status_code=code, explanation=explanation)


class Statuses:
    def __init__(self, operation: str) -> None:
        self._request_codes = REQUEST_CODES.get(operation, frozenset())
        self._item_codes = ITEM_CODES.get(operation, frozenset())

    def of_request(self, refusal: Refusal) -> ReturnStatus:
        return _permitted(refusal, self._request_codes)

    def of_item(self, result: object) -> ReturnStatus:
        """Anything but a Refusal is a success."""
        return _permitted(result, self._item_codes) if isinstance(result, Refusal) else SUCCESS

    def of_surls(self, surls: Sequence[str], results: Sequence[object]) -> list[SurlReturnStatus]:
        return [SurlReturnStatus(surl=s, status=self.of_item(result)) for s, result in zip(surls, results, strict=True)]

    def of_all(self, results: Sequence[object]) -> ReturnStatus:
        refusals = [result for result in results if isinstance(result, Refusal)]
        if not refusals:
            return SUCCESS
        if len(refusals) < len(results):
            return status(Code.PARTIAL_SUCCESS, f"{len(refusals)} of {len(results)} failed: {refusals[0].message}")
        passing = all(refusal.reason is Reason.UNAVAILABLE for refusal in refusals)
        return status(Code.INTERNAL_ERROR if passing else Code.FAILURE, refusals[0].message)


def _permitted(refusal: Refusal, permitted: frozenset[Code]) -> ReturnStatus:
    return status(next((code for code in _CODES[refusal.reason] if code in permitted), Code.FAILURE), refusal.message)
