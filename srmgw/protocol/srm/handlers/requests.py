"""The calls about any request, and those that describe the gateway."""

from collections.abc import Sequence

from srmgw import __version__
from srmgw.core.errors import Reason, Refusal
from srmgw.core.requests import Status
from srmgw.core.states import Kind
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers import values
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.copies import names_in_copy
from srmgw.protocol.srm.handlers.progress import phase_code, why_ended
from srmgw.protocol.srm.handlers.statuses import SUCCESS, status

_REQUEST_TYPES = {
    Kind.GET: t.RequestType.PREPARE_TO_GET,
    Kind.BRING_ONLINE: t.RequestType.BRING_ONLINE,
    Kind.PUT: t.RequestType.PREPARE_TO_PUT,
    Kind.COPY: t.RequestType.COPY,
    Kind.CHANGE_SPACE: t.RequestType.CHANGE_SPACE_FOR_FILES,
    Kind.LS: t.RequestType.LS,
    Kind.RESERVE_SPACE: t.RequestType.RESERVE_SPACE,
    Kind.UPDATE_SPACE: t.RequestType.UPDATE_SPACE,
}

PONG = m.PingResponse(
    version_info="v2.2",
    other_info=(t.ExtraInfo(key="backend_type", value="srmgw"), t.ExtraInfo(key="backend_version", value=__version__)),
)


@handler
def abort_request(caller: Caller, request: m.AbortRequestRequest) -> m.AbortRequestResponse:
    aborted, stored = caller.gateway.requests.abort(caller.principal, request.request_token)
    code = t.StatusCode.PARTIAL_SUCCESS if aborted else t.StatusCode.FAILURE
    too_late = status(code, f"{stored} of the files are already done, and stay so")
    return m.AbortRequestResponse(return_status=too_late if stored else SUCCESS)


@handler
def abort_files(caller: Caller, request: m.AbortFilesRequest) -> m.AbortFilesResponse:
    surls = required(request.surls, "arrayOfSURLs")
    is_copy = caller.gateway.requests.find(caller.principal, request.request_token).kind is Kind.COPY
    names = names_in_copy(caller, surls) if is_copy else caller.paths(surls)
    results = caller.gateway.requests.abort_files(caller.principal, request.request_token, names)
    return m.AbortFilesResponse(
        return_status=caller.statuses.of_all(results), file_statuses=caller.statuses.of_surls(request.surls, results)
    )


@handler
def suspend(caller: Caller, request: m.SuspendRequestRequest) -> m.SuspendRequestResponse:
    caller.gateway.requests.suspend(caller.principal, request.request_token)
    return m.SuspendRequestResponse(return_status=SUCCESS)


@handler
def resume(caller: Caller, request: m.ResumeRequestRequest) -> m.ResumeRequestResponse:
    caller.gateway.requests.resume(caller.principal, request.request_token)
    return m.ResumeRequestResponse(return_status=SUCCESS)


@handler
def request_summary(caller: Caller, request: m.GetRequestSummaryRequest) -> m.GetRequestSummaryResponse:
    def summary(token: str, found: Status | Refusal) -> t.RequestSummary:
        if isinstance(found, Refusal):
            return t.RequestSummary(request_token=token, status=caller.statuses.of_item(found))
        code, tally = phase_code(found), found.tally
        return t.RequestSummary(
            request_token=token,
            status=status(code) if code else caller.statuses.of_item(why_ended(found)),
            request_type=_REQUEST_TYPES[tally.kind],
            total_num_files_in_request=tally.total,
            num_of_completed_files=tally.total - tally.unfinished,
            num_of_waiting_files=tally.unfinished,
            num_of_failed_files=tally.failed,
        )

    tokens = required(request.request_tokens, "arrayOfRequestTokens")
    found = caller.gateway.requests.summaries(caller.principal, tokens)
    return m.GetRequestSummaryResponse(
        return_status=caller.statuses.of_all(found), request_summaries=list(map(summary, tokens, found))
    )


@handler
def request_tokens(caller: Caller, request: m.GetRequestTokensRequest) -> m.GetRequestTokensResponse:
    found = caller.gateway.requests.tokens(caller.principal, request.user_request_description)
    tokens = [t.RequestTokenReturn(request_token=token, created_at_time=values.moment(made)) for token, made in found]
    return m.GetRequestTokensResponse(return_status=SUCCESS, request_tokens=tokens)


@handler
def extend_lifetime(caller: Caller, request: m.ExtendFileLifeTimeRequest) -> m.ExtendFileLifeTimeResponse:
    names = caller.paths(required(request.surls, "arrayOfSURLs"))
    token, of_pin, of_file = request.request_token, request.new_pin_lifetime, request.new_file_lifetime
    if token and of_pin is not None and of_file is None:
        results = caller.gateway.lifetimes.extend_pins(caller.principal, token, names, of_pin)
    elif not token and of_file is not None and of_pin is None:
        results = caller.gateway.lifetimes.extend_files(caller.principal, names, of_file)
    else:
        raise Refusal(Reason.INVALID_REQUEST, "give newPinLifeTime with a request token, or newFileLifeTime without")
    return m.ExtendFileLifeTimeResponse(
        return_status=caller.statuses.of_all(results),
        file_statuses=lifetime_statuses(caller, request.surls, results, of_pins=bool(token)),
    )


@handler
def transfer_protocols(caller: Caller, request: m.GetTransferProtocolsRequest) -> m.GetTransferProtocolsResponse:
    reads, writes = (caller.gateway.turls.protocols(write=write) for write in (False, True))
    offers = [
        t.SupportedTransferProtocol(
            transfer_protocol=name,
            attributes=[
                t.ExtraInfo(key=key, value=str(name in names).lower())
                for key, names in (("get", reads), ("put", writes))
            ],
        )
        for name in dict.fromkeys([*reads, *writes])
    ]
    return m.GetTransferProtocolsResponse(return_status=SUCCESS, protocol_info=offers)


def lifetime_statuses(
    caller: Caller, surls: Sequence[str], results: Sequence[int | Refusal], *, of_pins: bool
) -> list[t.SurlLifetimeReturnStatus]:
    statuses = []
    for surl, result in zip(surls, results, strict=True):
        seconds = None if isinstance(result, Refusal) else values.duration(result)
        pin, file = (seconds, None) if of_pins else (None, seconds)
        own = caller.statuses.of_item(result)
        statuses.append(t.SurlLifetimeReturnStatus(surl=surl, status=own, file_lifetime=file, pin_lifetime=pin))
    return statuses
