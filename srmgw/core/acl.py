"""What an ACL allows, and how a new entry gets one."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import reduce
from operator import or_
from typing import Any

from srmgw.contract import Acl
from srmgw.core.principal import Principal

READ, WRITE, TRAVERSE = 4, 2, 1
ALL = READ | WRITE | TRAVERSE

OPEN = Acl()
"""Where nobody has set anything, only the mount's readers and writers decide."""


def mode_for(acl: Acl, principal: Principal) -> tuple[int, str]:
    """The caller's mode, and the entry that gives it. As in POSIX, the most specific entry decides alone."""
    if principal.admin:
        return ALL, "being an admin"
    if principal.user == acl.owner:
        return acl.owner_mode, "the owner's entry"
    if principal.user in acl.users:
        return acl.users[principal.user], f"the entry for user {principal.user}"
    if groups := [name for name in (*principal.groups, *principal.fqans) if name in acl.groups]:
        return reduce(or_, (acl.groups[name] for name in groups)), f"the entry for group {', '.join(groups)}"
    return acl.other_mode, "the entry for others"


def inherited(parent: Acl, creator: Principal, *, is_dir: bool) -> Acl:
    users = dict(parent.users)
    if parent.owner is not None and parent.owner_mode != parent.other_mode:
        users[parent.owner] = parent.owner_mode
    users.pop(creator.user, None)
    acl = replace(parent, owner=creator.user, group=next(iter(creator.groups), None), owner_mode=ALL, users=users)
    return acl if is_dir else for_file(acl)


def for_file(acl: Acl) -> Acl:
    """A directory's ACL as it applies to a file in it."""
    keep = READ | WRITE
    users = {name: mode & keep for name, mode in acl.users.items()}
    groups = {name: mode & keep for name, mode in acl.groups.items()}
    return Acl(acl.owner, acl.group, acl.owner_mode & keep, acl.other_mode & keep, users, groups)


def group_mode(acl: Acl) -> int:
    return acl.groups.get(acl.group or "", acl.other_mode)


def unix_mode(acl: Acl) -> int:
    return acl.owner_mode << 6 | group_mode(acl) << 3 | acl.other_mode


def to_json(acl: Acl) -> dict[str, Any]:
    return asdict(acl)


def from_json(stored: Mapping[str, Any]) -> Acl:
    return Acl(**stored)
