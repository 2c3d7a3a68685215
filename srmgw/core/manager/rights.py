"""An ACL as a section of metadata: for each of `owner`, `everybody`, `user:NAME` and `group:NAME`, its rights."""

from collections.abc import Sequence
from dataclasses import dataclass

from srmgw.contract import Acl, Change, Property
from srmgw.core import acl
from srmgw.core.errors import Reason, Refusal
from srmgw.core.permissions import AclChange

SECTION = "ACL"

_SHOWN = {"read": acl.READ, "write": acl.WRITE, "traverse": acl.TRAVERSE}
# The ARC design's names for the rights on a collection are taken too.
_RIGHTS = {
    **_SHOWN,
    "none": 0,
    "list": acl.READ | acl.TRAVERSE,
    "add": acl.WRITE | acl.TRAVERSE,
    "delete": acl.WRITE | acl.TRAVERSE,
}


def properties_of(rules: Acl) -> list[Property]:
    return [
        Property(SECTION, who, right)
        for who, mode in _modes(rules).items()
        for right in [name for name, bit in _SHOWN.items() if mode & bit] or ["none"]
    ]


def as_changes(properties: Sequence[Property]) -> list[Change]:
    """Changes that give each property just these values."""
    seen: set[tuple[str, str]] = set()
    changes = []
    for one in properties:
        changes.append(Change("add" if (one.section, one.name) in seen else "reset", *one))
        seen.add((one.section, one.name))
    return changes


@dataclass(frozen=True, slots=True)
class RightsChange(AclChange):
    """Worked out from the ACL as it is within the transaction."""

    changes: Sequence[Change] = ()

    def applied(self, old: Acl) -> Acl:
        modes: dict[str, int | None] = dict(_modes(old))
        for kind, _, who, right in self.changes:
            if who not in ("owner", "everybody") and not who.startswith(("user:", "group:")):
                raise Refusal(Reason.INVALID_REQUEST, f"{who[:64]!r} is not owner, everybody, user:NAME or group:NAME")
            if kind != "delete" and right not in _RIGHTS:
                raise Refusal(Reason.INVALID_REQUEST, f"a right is one of {', '.join(_RIGHTS)}, not {right[:64]!r}")
            had, bits = modes.get(who), _RIGHTS.get(right, 0)
            if had is None and kind in ("remove", "delete"):
                raise Refusal(Reason.INVALID_REQUEST, f"the ACL has no entry for {who[:64]!r}")
            modes[who] = {"add": (had or 0) | bits, "remove": (had or 0) & ~bits, "reset": bits, "delete": None}[kind]
        users, groups = (
            {who.removeprefix(prefix): mode for who, mode in modes.items() if who.startswith(prefix)}
            for prefix in ("user:", "group:")
        )
        return AclChange(modes["owner"] or 0, modes["everybody"] or 0, users, groups).applied(old)


def _modes(rules: Acl) -> dict[str, int]:
    return {
        "owner": rules.owner_mode,
        **{f"user:{name}": mode for name, mode in rules.users.items()},
        **{f"group:{name}": mode for name, mode in rules.groups.items()},
        "everybody": rules.other_mode,
    }
