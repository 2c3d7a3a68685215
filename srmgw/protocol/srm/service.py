"""Answers one SOAP request: decodes it, maps the caller, and hands it to the operation's handler."""

from contextlib import nullcontext

from srmgw.contract import Credential
from srmgw.core import journal
from srmgw.core.errors import Reason, Refusal, unwrap
from srmgw.core.gateway import Gateway
from srmgw.core.lookout import LeftBehind
from srmgw.core.workers import as_refusal
from srmgw.protocol.srm import codec
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm.calls import Call, Reply
from srmgw.protocol.srm.handlers import copies, directories, permissions, requests, spaces, transfers
from srmgw.protocol.srm.handlers.caller import HANDLERS, Caller, Endpoint
from srmgw.protocol.srm.handlers.statuses import Statuses
from srmgw.protocol.srm.operations import OPERATIONS, Operation
from srmgw.protocol.srm.summary import summarise
from srmgw.protocol.srm.surl import Dialect
from srmgw.protocol.srm.types import StatusCode as Code

# Importing these enrols their handlers.
_HANDLER_MODULES = (copies, directories, permissions, requests, spaces, transfers)
_LONGEST_PING = 2048
_ROUTINE = {name for name in OPERATIONS if name.startswith(("srmLs", "srmPing", "srmGet", "srmCheck", "srmStatusOf"))}
_STATUSES = {name: Statuses(name) for name in OPERATIONS}
_PONG = Reply(200, codec.encode_response(requests.PONG))


def answer_ping(call: Call) -> Reply | None:
    """None for any other call. A ping needs neither the store nor storage, so it need not wait for a thread."""
    if len(call.body) > _LONGEST_PING or b"srmPing" not in call.body:
        return None
    line = journal.Line("srm", "srmPing", call.peer, result=str(Code.SUCCESS), dn=call.credential.dn, routine=True)
    try:
        if not isinstance(codec.decode_request(call.body)[1], m.PingRequest):
            return None
    except (codec.SoapFault, codec.InvalidField):
        return None
    journal.record(line)
    return _PONG


def _is_stat(request: m.Request | Refusal) -> bool:
    return isinstance(request, m.LsRequest) and request.num_of_levels == 0 and not request.all_level_recursive


class SrmService:
    def __init__(self, gateway: Gateway, endpoint: Endpoint) -> None:
        self._gateway = gateway
        self._endpoint = endpoint

    def __call__(self, call: Call) -> Reply:
        with journal.Line("srm", "-", call.peer, dn=call.credential.dn, failed=True, started=call.arrived) as line:
            request: m.Request | Refusal
            try:
                operation, request = codec.decode_request(call.body)
            except codec.SoapFault as fault:
                line.result, line.cause = "fault", fault.reason
                return Reply(500, codec.encode_fault(fault))
            except codec.InvalidField as invalid:
                operation, request = invalid.operation, Refusal(Reason.INVALID_REQUEST, str(invalid))
            line.operation, dialect = operation.name, Dialect.of(call.user_agent)
            try:
                with call.lookout if call.lookout and _is_stat(request) else nullcontext():
                    response = self.answer(operation, request, call.credential, dialect, call.delegated)
            except LeftBehind:
                line.quiet, line.failed = True, False
                raise
            body = codec.encode_response(response)
            line.failed, line.routine = False, operation.name in _ROUTINE
            summarise(line, request, response, dialect)
            return Reply(200, body)

    def answer(
        self,
        operation: Operation,
        request: m.Request | Refusal,
        credential: Credential,
        dialect: Dialect,
        delegated: bytes | None = None,
    ) -> m.Response:
        # srmPing has no status to refuse with, and tells nothing that needs a mapping.
        if operation.response is m.PingResponse:
            return requests.PONG
        statuses = _STATUSES[operation.name]
        try:
            principal = self._gateway.identities.principal(credential)
            caller = Caller(self._gateway, self._endpoint, principal, dialect, statuses, delegated)
            return HANDLERS[operation.request](caller, unwrap(request))
        except Exception as error:
            status = statuses.of_request(as_refusal(error, operation.name))
            return operation.response(return_status=status)  # type: ignore[call-arg]
