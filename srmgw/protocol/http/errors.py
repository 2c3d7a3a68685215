"""Failures, and the HTTP status of each."""

from collections.abc import Mapping

from srmgw.core.errors import Reason, Refusal

RETRY_SOON = {"Retry-After": "5"}


class HttpError(Exception):
    """Raised by a handler to answer with a problem document."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.headers = dict(headers or {})


class Disconnected(Exception):
    """The client has gone, stalled, or broken TLS. Not an OSError, so that no backend takes it for its own."""


STATUSES = {
    Reason.FAILED: 500,
    Reason.INVALID_REQUEST: 400,
    Reason.NOT_SUPPORTED: 501,
    Reason.TOO_MANY_RESULTS: 413,
    Reason.TIMED_OUT: 504,
    Reason.ABORTED: 410,
    Reason.RELEASED: 410,
    Reason.UNAVAILABLE: 503,
    Reason.UNAUTHENTICATED: 401,
    Reason.DENIED: 403,
    Reason.INVALID_PATH: 400,
    Reason.NOT_FOUND: 404,
    Reason.NO_PARENT: 409,
    Reason.NOT_A_DIRECTORY: 409,
    Reason.IS_A_DIRECTORY: 409,
    Reason.EXISTS: 409,
    Reason.NOT_EMPTY: 409,
    Reason.BUSY: 423,
    Reason.LOST: 410,
    Reason.NOT_ONLINE: 409,
    Reason.LAST_COPY: 409,
    Reason.EXPIRED: 410,
    Reason.SIZE_MISMATCH: 400,
    Reason.CHECKSUM_MISMATCH: 400,
    Reason.NO_SPACE: 507,
    Reason.NO_USER_SPACE: 507,
    Reason.OVER_ALLOCATION: 507,
    Reason.SPACE_EXPIRED: 507,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: RETRY_SOON}


def error_for(refusal: Refusal) -> HttpError:
    status = STATUSES[refusal.reason]
    return HttpError(status, refusal.message, _HEADERS.get(status))
