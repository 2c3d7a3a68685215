"""What the journal is told of an SRM call. The 39 operations name their fields alike, so one reading serves all."""

from collections.abc import Sequence
from typing import Any

from srmgw.core.errors import attempt
from srmgw.core.journal import Line
from srmgw.protocol.srm import surl
from srmgw.protocol.srm.surl import Dialect
from srmgw.protocol.srm.types import StatusCode as Code

_LISTS = ("surls", "file_requests", "source_surls", "target_surls")
_SURLS = ("target_surl", "source_surl", "surl", "from_surl")
_WELL = {Code.SUCCESS, Code.REQUEST_QUEUED, Code.REQUEST_INPROGRESS, Code.REQUEST_SUSPENDED, Code.LOWER_SPACE_GRANTED}
_VAGUE = {Code.FAILURE, Code.PARTIAL_SUCCESS}
# How clients prepare a name for an upload.
_EXPECTED = {("srmMkdir", Code.DUPLICATION_ERROR)} | {(op, Code.INVALID_PATH) for op in ("srmLs", "srmMkdir", "srmRm")}


def summarise(line: Line, request: object, response: object, dialect: Dialect) -> None:
    """With the path and the cause of the file that failed, if one did, and otherwise the first path."""
    answers: Sequence[Any] = _first(response, ("file_statuses", "details", "permissions")) or ()
    asked: Sequence[Any] = _first(request, _LISTS) or answers
    subject = asked[0] if asked else request
    line.files = len(asked)
    line.request = _first(response, ("request_token",)) or _first(request, ("request_token",))
    status = getattr(response, "return_status", None)
    line.result = str(status.status_code if status else Code.SUCCESS)
    if status and status.status_code not in _WELL:
        code, line.cause = status.status_code, status.explanation
        explained = (one for one in answers if (own := _first(one, ("status",))) and own.explanation)
        faults = (one for one in explained if one.status.status_code not in _WELL)
        if code in _VAGUE and (fault := next(faults, None)):
            code, subject = fault.status.status_code, fault if _first(fault, _SURLS) else subject
            line.cause = f"{code}: {fault.status.explanation}"
        line.failed = (line.operation, code) not in _EXPECTED
    if text := subject if isinstance(subject, str) else _first(subject, _SURLS):
        parsed = attempt(surl.parse, text, dialect)
        # What is no SURL may be a far URL, with a secret in its query.
        line.path = parsed.path if isinstance(parsed, surl.Surl) else text.partition("?")[0]


def _first(message: object, names: Sequence[str]) -> Any:
    for name in names:
        if value := getattr(message, name, None):
            return value
    return None
