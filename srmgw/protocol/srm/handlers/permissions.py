"""The permission functions."""

from srmgw.core.errors import Reason, Refusal
from srmgw.core.permissions import AclChange
from srmgw.core.places import Info
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.handlers.caller import Caller, handler, required
from srmgw.protocol.srm.handlers.directories import NOBODY
from srmgw.protocol.srm.handlers.statuses import SUCCESS
from srmgw.protocol.srm.handlers.values import bits_of, mode_of


@handler
def set_permission(caller: Caller, request: m.SetPermissionRequest) -> m.SetPermissionResponse:
    change = AclChange(
        owner_mode=bits_of(request.owner_permission),
        other_mode=bits_of(request.other_permission),
        users={one.user_id: bits_of(one.mode) for one in request.user_permissions},
        groups={one.group_id: bits_of(one.mode) for one in request.group_permissions},
    )
    if change == AclChange():
        raise Refusal(Reason.INVALID_REQUEST, "give the permission of the owner, of others, or of a user or group")
    if request.permission_type is t.PermissionType.REMOVE:
        # The owner and others always have an entry, so theirs is emptied.
        owner, other = (None if mode is None else 0 for mode in (change.owner_mode, change.other_mode))
        change = AclChange(owner, other, dict.fromkeys(change.users), dict.fromkeys(change.groups))
    caller.gateway.permissions.change(caller.principal, caller.path(request.surl), change)
    return m.SetPermissionResponse(return_status=SUCCESS)


@handler
def check_permission(caller: Caller, request: m.CheckPermissionRequest) -> m.CheckPermissionResponse:
    modes = caller.gateway.permissions.modes(caller.principal, caller.paths(required(request.surls, "arrayOfSURLs")))
    permissions = [
        t.SurlPermissionReturn(
            surl=surl,
            status=caller.statuses.of_item(mode),
            permission=None if isinstance(mode, Refusal) else mode_of(mode),
        )
        for surl, mode in zip(request.surls, modes, strict=True)
    ]
    return m.CheckPermissionResponse(return_status=caller.statuses.of_all(modes), permissions=permissions)


@handler
def get_permission(caller: Caller, request: m.GetPermissionRequest) -> m.GetPermissionResponse:
    def permission(surl: str, info: Info | Refusal) -> t.PermissionReturn:
        if isinstance(info, Refusal):
            return t.PermissionReturn(surl=surl, status=caller.statuses.of_item(info))
        rules = info.acl
        return t.PermissionReturn(
            surl=surl,
            status=SUCCESS,
            owner=rules.owner or NOBODY,
            owner_permission=mode_of(rules.owner_mode),
            user_permissions=[t.UserPermission(user_id=n, mode=mode_of(mode)) for n, mode in rules.users.items()],
            group_permissions=[t.GroupPermission(group_id=n, mode=mode_of(mode)) for n, mode in rules.groups.items()],
            other_permission=mode_of(rules.other_mode),
        )

    infos = caller.gateway.listings.stat_many(caller.principal, caller.paths(required(request.surls, "arrayOfSURLs")))
    returns = list(map(permission, request.surls, infos))
    return m.GetPermissionResponse(return_status=caller.statuses.of_all(infos), permission_returns=returns)
