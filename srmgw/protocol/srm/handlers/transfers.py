"""Gets, bring-onlines and puts, and the calls that poll and finish them."""

from collections.abc import Sequence
from typing import Any

from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.policy import seconds_until
from srmgw.core.requests import Status
from srmgw.core.states import Kind
from srmgw.core.terms import Terms, Wanted
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers import values
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.progress import file_life_left, file_status, overall, pin_left, polled


@handler
def prepare_to_get(caller: Caller, request: m.PrepareToGetRequest) -> m.PrepareToGetResponse:
    terms = Terms(pin_lifetime=request.desired_pin_lifetime, **_shared_terms(request))
    found = caller.gateway.pins.prepare(Kind.GET, caller.principal, _sources(caller, request.file_requests), terms)
    return m.PrepareToGetResponse(request_token=found.request.token, **_get_answer(caller, found))


@handler
def status_of_get(caller: Caller, request: m.StatusOfGetRequestRequest) -> m.StatusOfGetRequestResponse:
    found = polled(caller, request.request_token, Kind.GET, request.source_surls)
    return m.StatusOfGetRequestResponse(**_get_answer(caller, found))


@handler
def bring_online(caller: Caller, request: m.BringOnlineRequest) -> m.BringOnlineResponse:
    terms = Terms(
        pin_lifetime=request.desired_lifetime, deferred_start=request.deferred_start_time, **_shared_terms(request)
    )
    wanted = _sources(caller, request.file_requests)
    found = caller.gateway.pins.prepare(Kind.BRING_ONLINE, caller.principal, wanted, terms)
    return m.BringOnlineResponse(request_token=found.request.token, **_bring_online_answer(caller, found))


@handler
def status_of_bring_online(
    caller: Caller, request: m.StatusOfBringOnlineRequestRequest
) -> m.StatusOfBringOnlineRequestResponse:
    found = polled(caller, request.request_token, Kind.BRING_ONLINE, request.source_surls)
    return m.StatusOfBringOnlineRequestResponse(**_bring_online_answer(caller, found))


@handler
def prepare_to_put(caller: Caller, request: m.PrepareToPutRequest) -> m.PrepareToPutResponse:
    terms = Terms(
        pin_lifetime=request.desired_pin_lifetime,
        overwrite=values.overwrite(request.overwrite_option),
        storage_type=values.storage_type(request.desired_file_storage_type),
        file_lifetime=request.desired_file_lifetime,
        **_shared_terms(request),
    )
    wanted = [
        # A size of 0 is also how ARC says that it does not know.
        Wanted(
            attempt(caller.path, one.target_surl) if one.target_surl else None,
            one.target_surl,
            one.expected_file_size or None,
        )
        for one in required(request.file_requests, "arrayOfFileRequests")
    ]
    found = caller.gateway.puts.prepare(caller.principal, wanted, terms)
    answer = _put_answer(caller, found)
    # No status of a file in a put says "try again", so the request's does.
    if all(row.reason is Reason.UNAVAILABLE for row in found.files):
        answer["return_status"] = caller.statuses.of_request(found.files[0].refusal)
    return m.PrepareToPutResponse(request_token=found.request.token, **answer)


@handler
def status_of_put(caller: Caller, request: m.StatusOfPutRequestRequest) -> m.StatusOfPutRequestResponse:
    found = polled(caller, request.request_token, Kind.PUT, request.target_surls)
    return m.StatusOfPutRequestResponse(**_put_answer(caller, found))


@handler
def put_done(caller: Caller, request: m.PutDoneRequest) -> m.PutDoneResponse:
    put, results = caller.gateway.puts.done(caller.principal, request.request_token, caller.paths(request.surls))
    whole = caller.statuses.of_all(results)
    if put.reason in (Reason.ABORTED, Reason.TIMED_OUT) and all(one and one.reason is put.reason for one in results):
        whole = caller.statuses.of_request(Refusal(put.reason, put.message or ""))
    return m.PutDoneResponse(return_status=whole, file_statuses=caller.statuses.of_surls(request.surls, results))


@handler
def release_files(caller: Caller, request: m.ReleaseFilesRequest) -> m.ReleaseFilesResponse:
    names = caller.paths(request.surls)
    released = caller.gateway.releases.release(
        caller.principal, request.request_token, names, remove=bool(request.do_remove)
    )
    surls = request.surls or [caller.surl(row.label, row.asked) for row, _ in released if row]
    results = [result for _, result in released]
    return m.ReleaseFilesResponse(
        return_status=caller.statuses.of_all(results), file_statuses=caller.statuses.of_surls(surls, results)
    )


def _shared_terms(request: m.PrepareToGetRequest | m.BringOnlineRequest | m.PrepareToPutRequest) -> dict[str, Any]:
    return {
        "description": request.user_request_description,
        "total_time": request.desired_total_request_time,
        "space_token": request.target_space_token,
        "policy": values.optional_policy(request.target_file_retention_policy_info),
        "protocols": values.protocols(request.transfer_parameters),
    }


def _sources(caller: Caller, wanted: Sequence[t.GetFileRequest]) -> list[Wanted]:
    return [
        Wanted(attempt(caller.path, one.source_surl), one.source_surl, levels=values.levels(one.dir_option))
        for one in required(wanted, "arrayOfFileRequests")
    ]


def _get_answer(caller: Caller, found: Status) -> dict[str, Any]:
    statuses = [
        t.GetRequestFileStatus(
            source_surl=caller.surl(row.label, row.asked),
            file_size=row.size,
            status=file_status(caller, found, row),
            estimated_wait_time=found.waits.get(row.id),
            remaining_pin_time=pin_left(found, row),
            transfer_url=caller.gateway.turls.url(row),
        )
        for row in found.files
    ]
    return {"file_statuses": statuses, **overall(caller, found)}


def _bring_online_answer(caller: Caller, found: Status) -> dict[str, Any]:
    statuses = [
        t.BringOnlineRequestFileStatus(
            source_surl=caller.surl(row.label, row.asked),
            status=file_status(caller, found, row),
            file_size=row.size,
            estimated_wait_time=found.waits.get(row.id),
            remaining_pin_time=pin_left(found, row),
        )
        for row in found.files
    ]
    deferred = seconds_until(found.request.starts_at, found.now) if found.request.starts_at else None
    return {"file_statuses": statuses, "remaining_deferred_start_time": deferred, **overall(caller, found)}


def _put_answer(caller: Caller, found: Status) -> dict[str, Any]:
    statuses = [
        t.PutRequestFileStatus(
            surl=caller.surl(row.label, row.asked),
            status=file_status(caller, found, row),
            file_size=row.size if row.received is None else row.received,
            estimated_wait_time=found.waits.get(row.id),
            remaining_pin_lifetime=pin_left(found, row),
            remaining_file_lifetime=file_life_left(found, row),
            transfer_url=caller.gateway.turls.url(row),
        )
        for row in found.files
    ]
    return {"file_statuses": statuses, **overall(caller, found)}
