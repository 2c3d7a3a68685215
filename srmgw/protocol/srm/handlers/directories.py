"""The directory functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from srmgw.core import acl
from srmgw.core.errors import Reason
from srmgw.core.jobs import Pending
from srmgw.core.listings import Listed, Listing, Query
from srmgw.core.places import Info
from srmgw.core.policy import seconds_until
from srmgw.core.terms import EVERY_LEVEL
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers import values
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.statuses import SUCCESS, status
from srmgw.protocol.srm.surl import listed_path

NOBODY = "nobody"
"""Owns what the gateway did not create."""

_BUSY = status(t.StatusCode.FILE_BUSY, "the file has an open put")
_EXPIRED = status(t.StatusCode.FILE_LIFETIME_EXPIRED, "the file's lifetime is over")


@handler
def mkdir(caller: Caller, request: m.MkdirRequest) -> m.MkdirResponse:
    caller.gateway.namespace.mkdir(caller.principal, caller.path(request.surl))
    return m.MkdirResponse(return_status=SUCCESS)


@handler
def rmdir(caller: Caller, request: m.RmdirRequest) -> m.RmdirResponse:
    path = caller.path(request.surl)
    caller.gateway.removals.remove_directory(caller.principal, path, recursive=bool(request.recursive))
    return m.RmdirResponse(return_status=SUCCESS)


@handler
def rm(caller: Caller, request: m.RmRequest) -> m.RmResponse:
    results = caller.gateway.removals.remove_files(
        caller.principal, caller.paths(required(request.surls, "arrayOfSURLs"))
    )
    statuses = caller.statuses
    return m.RmResponse(return_status=statuses.of_all(results), file_statuses=statuses.of_surls(request.surls, results))


@handler
def mv(caller: Caller, request: m.MvRequest) -> m.MvResponse:
    caller.gateway.namespace.move(caller.principal, caller.path(request.from_surl), caller.path(request.to_surl))
    return m.MvResponse(return_status=SUCCESS)


@handler
def ls(caller: Caller, request: m.LsRequest) -> m.LsResponse:
    levels = 1 if request.num_of_levels is None else request.num_of_levels
    query = Query(
        levels=EVERY_LEVEL if request.all_level_recursive else levels,
        offset=request.offset or 0,
        count=request.count or 0,
        only=values.storage_type(request.file_storage_type),
        detailed=bool(request.full_detailed_list),
    )
    listed = caller.gateway.listings.ls(caller.principal, caller.paths(required(request.surls, "arrayOfSURLs")), query)
    if isinstance(listed, Pending):
        return m.LsResponse(return_status=status(t.StatusCode.REQUEST_QUEUED), request_token=listed.token)
    overall, details = _answer(caller, listed)
    details = [one if one.path else replace(one, path=text) for one, text in zip(details, request.surls, strict=True)]
    return m.LsResponse(return_status=overall, details=details)


@handler
def status_of_ls(caller: Caller, request: m.StatusOfLsRequestRequest) -> m.StatusOfLsRequestResponse:
    listed = caller.gateway.listings.status(caller.principal, request.request_token, request.offset, request.count)
    if isinstance(listed, Pending):
        return m.StatusOfLsRequestResponse(return_status=status(t.StatusCode.REQUEST_INPROGRESS))
    overall, details = _answer(caller, listed)
    return m.StatusOfLsRequestResponse(return_status=overall, details=details)


def _answer(caller: Caller, listed: Listed) -> tuple[t.ReturnStatus, Sequence[t.MetaDataPathDetail]]:
    now = caller.gateway.store.now()

    def detail(listing: Listing) -> t.MetaDataPathDetail:
        path, info = listed_path(listing.path, caller.dialect), listing.info
        own = caller.statuses.of_item(listing.problem and listing.problem.refusal())
        if info is None:
            return t.MetaDataPathDetail(path=path, status=own)
        return t.MetaDataPathDetail(
            path=path,
            status=_BUSY if info.busy else _EXPIRED if info.expired else own,
            size=info.size,
            created_at_time=values.moment(info.created_at),
            last_modification_time=values.moment(info.modified_at),
            file_storage_type=t.FileStorageType(info.storage_type),
            type=t.FileType.DIRECTORY if info.is_dir else t.FileType.FILE,
            lifetime_assigned=values.duration(info.lifetime),
            lifetime_left=values.duration(seconds_until(info.expires_at, now)),
            sub_paths=[detail(child) for child in listing.children],
            **(_full_detail(info) if listed.query.detailed else {}),
        )

    results = [listing.problem and listing.problem.refusal() for listing in listed.listings]
    # gfal2 goes on to read pages only if the refusal comes with the directory's own entry.
    overflow = next((one for one in results if one and one.reason is Reason.TOO_MANY_RESULTS), None)
    overall = caller.statuses.of_request(overflow) if overflow else caller.statuses.of_all(results)
    return overall, [detail(listing) for listing in listed.listings]


def _full_detail(info: Info) -> dict[str, Any]:
    rules = info.acl
    checksum = info.checksums.get("adler32")
    return {
        "owner_permission": t.UserPermission(user_id=rules.owner or NOBODY, mode=values.mode_of(rules.owner_mode)),
        "group_permission": t.GroupPermission(
            group_id=rules.group or NOBODY, mode=values.mode_of(acl.group_mode(rules))
        ),
        "other_permission": values.mode_of(rules.other_mode),
        "retention_policy_info": values.policy_info(info.policy),
        "file_locality": None if info.is_dir else t.FileLocality(info.locality),
        "space_tokens": [info.space] if info.space else (),
        "checksum_type": checksum and "ADLER32",
        "checksum_value": checksum,
    }
