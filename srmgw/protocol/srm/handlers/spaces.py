"""The space management functions."""

from typing import Any

from srmgw.core.accounting import Space
from srmgw.core.errors import Reason, Refusal
from srmgw.core.jobs import Pending
from srmgw.core.policy import seconds_until
from srmgw.core.requests import Status
from srmgw.core.reservations import RESERVE, UPDATE, Granted, Wish
from srmgw.core.states import Kind
from srmgw.core.terms import Wanted
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers import values
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.progress import file_status, request_status
from srmgw.protocol.srm.handlers.requests import lifetime_statuses
from srmgw.protocol.srm.handlers.statuses import SUCCESS, status

_QUEUED = status(t.StatusCode.REQUEST_QUEUED)
_IN_PROGRESS = status(t.StatusCode.REQUEST_INPROGRESS)
_LOWERED = status(t.StatusCode.LOWER_SPACE_GRANTED, "less than the desired total is available")


@handler
def reserve(caller: Caller, request: m.ReserveSpaceRequest) -> m.ReserveSpaceResponse:
    wish = Wish(
        total=request.desired_size_of_total_space or None,
        guaranteed=request.desired_size_of_guaranteed_space or sum(request.expected_file_sizes),
        lifetime=request.desired_lifetime_of_reserved_space,
    )
    near = next((info.value for info in request.storage_system_info if info.key == "path"), None)
    policy = values.policy_of(request.retention_policy_info)
    granted = caller.gateway.reservations.reserve(
        caller.principal, policy, wish, request.user_space_token_description, near
    )
    if isinstance(granted, Pending):
        return m.ReserveSpaceResponse(return_status=_QUEUED, request_token=granted.token)
    return m.ReserveSpaceResponse(**_reserved(granted))


@handler
def status_of_reserve(
    caller: Caller, request: m.StatusOfReserveSpaceRequestRequest
) -> m.StatusOfReserveSpaceRequestResponse:
    granted = caller.gateway.reservations.status(RESERVE, caller.principal, request.request_token)
    if isinstance(granted, Pending):
        return m.StatusOfReserveSpaceRequestResponse(return_status=_IN_PROGRESS)
    return m.StatusOfReserveSpaceRequestResponse(**_reserved(granted))


@handler
def update(caller: Caller, request: m.UpdateSpaceRequest) -> m.UpdateSpaceResponse:
    wish = Wish(
        total=request.new_size_of_total_space_desired or None,
        guaranteed=request.new_size_of_guaranteed_space_desired,
        lifetime=request.new_lifetime,
    )
    granted = caller.gateway.reservations.update(caller.principal, request.space_token, wish)
    if isinstance(granted, Pending):
        return m.UpdateSpaceResponse(return_status=_QUEUED, request_token=granted.token)
    return m.UpdateSpaceResponse(**_updated(granted))


@handler
def status_of_update(
    caller: Caller, request: m.StatusOfUpdateSpaceRequestRequest
) -> m.StatusOfUpdateSpaceRequestResponse:
    granted = caller.gateway.reservations.status(UPDATE, caller.principal, request.request_token)
    if isinstance(granted, Pending):
        return m.StatusOfUpdateSpaceRequestResponse(return_status=_IN_PROGRESS)
    return m.StatusOfUpdateSpaceRequestResponse(**_updated(granted))


@handler
def release(caller: Caller, request: m.ReleaseSpaceRequest) -> m.ReleaseSpaceResponse:
    caller.gateway.reservations.release(caller.principal, request.space_token, force=bool(request.force_file_release))
    return m.ReleaseSpaceResponse(return_status=SUCCESS)


@handler
def metadata(caller: Caller, request: m.GetSpaceMetaDataRequest) -> m.GetSpaceMetaDataResponse:
    now = caller.gateway.store.now()

    def described(token: str, space: Space | Refusal) -> t.MetaDataSpace:
        if isinstance(space, Refusal):
            return t.MetaDataSpace(space_token=token, status=caller.statuses.of_item(space))
        own = SUCCESS
        if space.is_expired(now):
            own = status(t.StatusCode.SPACE_LIFETIME_EXPIRED, "the space's lifetime is over")
        elif space.used > space.total:
            own = status(t.StatusCode.EXCEED_ALLOCATION, f"it holds {space.used} bytes")
        return t.MetaDataSpace(
            space_token=token,
            status=own,
            retention_policy_info=values.policy_info(space.policy),
            owner=space.owner or ",".join(space.writers or ()) or None,
            total_size=space.total,
            guaranteed_size=space.guaranteed,
            unused_size=space.unused,
            lifetime_assigned=space.lifetime,
            lifetime_left=values.duration(seconds_until(space.expires_at, now)),
        )

    tokens = required(request.space_tokens, "arrayOfSpaceTokens")
    found = caller.gateway.spaces.describe(caller.principal, tokens)
    return m.GetSpaceMetaDataResponse(
        return_status=caller.statuses.of_all(found), space_details=list(map(described, tokens, found))
    )


@handler
def space_tokens(caller: Caller, request: m.GetSpaceTokensRequest) -> m.GetSpaceTokensResponse:
    tokens = caller.gateway.spaces.tokens(caller.principal, request.user_space_token_description)
    return m.GetSpaceTokensResponse(return_status=SUCCESS, space_tokens=tokens)


@handler
def change_space(caller: Caller, request: m.ChangeSpaceForFilesRequest) -> m.ChangeSpaceForFilesResponse:
    wanted = list(map(Wanted, caller.paths(required(request.surls, "arrayOfSURLs")), request.surls))
    found = caller.gateway.space_changes.submit(caller.principal, wanted, request.target_space_token)
    answer = _changed(caller, found)
    if found.tally.unfinished:
        answer.update(return_status=_QUEUED, request_token=found.request.token)
    return m.ChangeSpaceForFilesResponse(**answer)


@handler
def status_of_change_space(
    caller: Caller, request: m.StatusOfChangeSpaceForFilesRequestRequest
) -> m.StatusOfChangeSpaceForFilesRequestResponse:
    found = caller.gateway.requests.status(caller.principal, request.request_token, Kind.CHANGE_SPACE)
    return m.StatusOfChangeSpaceForFilesRequestResponse(**_changed(caller, found))


@handler
def extend_in_space(caller: Caller, request: m.ExtendFileLifeTimeInSpaceRequest) -> m.ExtendFileLifeTimeInSpaceResponse:
    lifetimes, surls = caller.gateway.lifetimes, request.surls
    if surls:
        results = lifetimes.extend_files(
            caller.principal, caller.paths(surls), request.new_lifetime, request.space_token
        )
    else:
        every = lifetimes.extend_space(caller.principal, request.space_token, request.new_lifetime)
        surls, results = [caller.surl(None, path) for path, _ in every], [result for _, result in every]
    return m.ExtendFileLifeTimeInSpaceResponse(
        return_status=caller.statuses.of_all(results),
        file_statuses=lifetime_statuses(caller, surls, results, of_pins=False),
    )


@handler
def purge(caller: Caller, request: m.PurgeFromSpaceRequest) -> m.PurgeFromSpaceResponse:
    names = caller.paths(required(request.surls, "arrayOfSURLs"))
    results = caller.gateway.releases.purge(caller.principal, request.space_token, names)
    return m.PurgeFromSpaceResponse(
        return_status=caller.statuses.of_all(results), file_statuses=caller.statuses.of_surls(request.surls, results)
    )


def _reserved(granted: Granted) -> dict[str, Any]:
    return {
        "return_status": _LOWERED if granted.lowered else SUCCESS,
        "retention_policy_info": values.policy_info(granted.policy),
        "size_of_total_reserved_space": granted.total,
        "size_of_guaranteed_reserved_space": granted.guaranteed,
        "lifetime_of_reserved_space": granted.lifetime,
        "space_token": granted.token,
    }


def _updated(granted: Granted) -> dict[str, Any]:
    return {
        "return_status": _LOWERED if granted.lowered else SUCCESS,
        "size_of_total_space": granted.total,
        "size_of_guaranteed_space": granted.guaranteed,
        "lifetime_granted": granted.lifetime,
    }


def _changed(caller: Caller, found: Status) -> dict[str, Any]:
    whole = request_status(caller, found)
    overflow = next((row for row in found.files if row.reason is Reason.OVER_ALLOCATION), None)
    if overflow and not found.tally.unfinished:
        whole = caller.statuses.of_request(overflow.refusal)
    return {
        "return_status": whole,
        "estimated_processing_time": max(found.waits.values(), default=None),
        "file_statuses": [
            t.SurlReturnStatus(surl=caller.surl(row.label, row.asked), status=file_status(caller, found, row))
            for row in found.files
        ],
    }
