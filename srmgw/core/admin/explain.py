"""Says which rule allows or denies an operation. Every verdict comes from the checks that the doors' calls run."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from srmgw.contract import Acl, Credential
from srmgw.core import access, acl, namespace, paths, permissions, records, removals, targets
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.places import Place
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Activity, Principal


@dataclass(frozen=True, slots=True)
class Step:
    rule: str
    allows: bool
    detail: str


@dataclass(frozen=True, slots=True)
class _Operation:
    activity: Activity
    changes: bool
    check: Callable[[Gateway, Principal, Place], object]
    in_parent: bool = False
    """It adds or removes a name."""
    needs: int = 0
    """The mode on the entry itself, if that exists."""


def _stat(gateway: Gateway, principal: Principal, place: Place) -> None:
    access.check_stat(principal, place)
    place.existing()


def _list(gateway: Gateway, principal: Principal, place: Place) -> None:
    access.check_read(principal, place.directory(), Activity.LIST)


def _reading(activity: Activity) -> _Operation:
    def check(gateway: Gateway, principal: Principal, place: Place) -> None:
        access.check_read(principal, place, activity)
        place.file()

    return _Operation(activity, False, check, needs=acl.READ)


def _storing(overwrite: Overwrite) -> _Operation:
    def check(gateway: Gateway, principal: Principal, place: Place) -> None:
        mount = targets.check_target(principal, place, overwrite)
        gateway.spaces.default_for(principal, mount, None)
        if place.put is not None:
            place.file()
        if place.entry is None and not mount.settings.create_parents:
            gateway.access.check_parent(place)

    return _Operation(Activity.UPLOAD, True, check, True, 0 if overwrite is Overwrite.NEVER else acl.WRITE)


def _mkdir(gateway: Gateway, principal: Principal, place: Place) -> None:
    access.check_create(namespace.check_maker(principal, place), place, Activity.MANAGE)
    gateway.access.check_parent(place)


def _delete(gateway: Gateway, principal: Principal, place: Place) -> None:
    (access.check_remove if place.is_dir else removals.removable_file)(principal, place)


def _rename(gateway: Gateway, principal: Principal, place: Place) -> None:
    access.check_remove(principal, place, Activity.MANAGE)


def _chmod(gateway: Gateway, principal: Principal, place: Place) -> None:
    access.check_writer(principal, place.mounted())
    access.check_grant(principal, Activity.UPDATE_METADATA, place.path)
    permissions.check_owner(principal, place.existing().acl, place.path)


OPERATIONS = {
    "stat": _Operation(Activity.READ_METADATA, False, _stat),
    "list": _Operation(Activity.LIST, False, _list, needs=acl.READ),
    "read": _reading(Activity.DOWNLOAD),
    "stage": _reading(Activity.STAGE),
    "write": _storing(Overwrite.NEVER),
    "overwrite": _storing(Overwrite.ALWAYS),
    "mkdir": _Operation(Activity.MANAGE, True, _mkdir, True),
    "delete": _Operation(Activity.DELETE, True, _delete, True, acl.WRITE),
    "rename": _Operation(Activity.MANAGE, True, _rename, True, acl.WRITE),
    "chmod": _Operation(Activity.UPDATE_METADATA, True, _chmod),
}


def explain_for(gateway: Gateway, prove: Callable[[], Credential | Principal], name: str, path: str) -> list[Step]:
    """Like `explain`, from the credential on. `prove` verifies a certificate or a token."""
    proof = attempt(prove)
    if isinstance(proof, Refusal):
        return [Step("the credential", False, proof.message)]
    if isinstance(proof, Principal):
        return [Step("the credential", True, f"a valid token of {_who(proof)}"), *explain(gateway, proof, name, path)]
    steps = [Step("the credential", True, " with ".join(filter(None, (proof.dn, ", ".join(proof.fqans)))))]
    mapped, principal = gateway.identities.mapping(proof), attempt(gateway.identities.principal, proof)
    if isinstance(principal, Refusal):
        return [*steps, Step("bans" if mapped else "users and the grid-mapfile", False, principal.message)]
    steps.append(Step(mapped.rule if mapped else "users", True, f"it is {_who(principal)}"))
    return steps + explain(gateway, principal, name, path)


def _who(principal: Principal) -> str:
    groups = f", in the groups {_listed(principal.groups)}" if principal.groups else ""
    return f"the {'admin' if principal.admin else 'user'} {principal.user}{groups}"


def explain(gateway: Gateway, principal: Principal, name: str, path: str) -> list[Step]:
    """The rules that apply, in order. It is allowed if all allow it; otherwise the last says why not."""
    operation = OPERATIONS[name]
    try:
        path = paths.normalise(path)
    except Refusal as refusal:
        return [Step("the path", False, refusal.message)]
    found = attempt(gateway.access.look_up_one, principal, path)
    verdict = found if isinstance(found, Refusal) else attempt(operation.check, gateway, principal, found)
    steps = list(_rules(gateway, principal, operation, path, found))
    if not isinstance(verdict, Refusal):
        return [step for step in steps if step.allows]
    for index, step in enumerate(steps):
        if not step.allows and step.detail.startswith(verdict.message):
            return [*(earlier for earlier in steps[:index] if earlier.allows), step]
    rule = "permissions" if verdict.reason is Reason.DENIED else "the path"
    return [*(step for step in steps if step.allows), Step(rule, False, verdict.message)]


def _rules(
    gateway: Gateway, principal: Principal, operation: _Operation, path: str, found: Place | Refusal
) -> Iterator[Step]:
    """Each on its own, to put a name to what the operation's check decides."""
    mount = gateway.mounts.holding(path)
    if mount is None:
        yield Step("mounts", bool(gateway.mounts.below(path)), f"{path} leads to mounts, so any user may look at it")
        return
    key, settings = f"mounts.{mount.path}", mount.settings
    gate = "writers" if operation.changes or not principal.is_among(settings.readers) else "readers"
    if refusal := attempt(access.check_reader, principal, mount):
        yield Step(f"{key}.readers", False, f"{refusal.message}: {_listed(settings.readers + settings.writers)}")
    elif operation.changes and (refusal := attempt(access.check_writer, principal, mount)):
        if access.may_write(principal, mount):
            yield Step(f"{key}.read_only" if settings.read_only else "srmgw admin read-only", False, refusal.message)
        else:
            yield Step(f"{key}.writers", False, f"{refusal.message}: {_listed(settings.writers)}")
    else:
        matches = [name for name in getattr(settings, gate) if principal.is_among((name,))]
        yield Step(f"{key}.{gate}", True, f"{principal.user} is among them, as {_listed(matches)}")

    above = paths.lineage(path, mount.path)[:-1]
    for directory, record in sorted(gateway.store.read(records.load, above).items()):
        if record.is_dir and record.acl:
            yield _by_mode(principal, acl.from_json(record.acl), acl.TRAVERSE, directory)
    if isinstance(found, Refusal):
        return
    replaces = operation.activity is Activity.UPLOAD and operation.needs and found.entry is not None
    if principal.grants is not None:
        for activity in (operation.activity, Activity.DELETE) if replaces else (operation.activity,):
            yield _by_grant(principal, activity, path)
    if operation.in_parent and path != mount.path:
        yield _by_mode(principal, found.parent_acl, acl.WRITE, paths.parent(path))
    if found.entry is not None and operation.needs:
        if operation.changes and principal.user == found.acl.owner:
            yield Step(f"the ACL of {path}", True, f"{principal.user} owns it")
        else:
            yield _by_mode(principal, found.acl, operation.needs, path)


def _by_mode(principal: Principal, rules: Acl, needed: int, path: str) -> Step:
    mode, source = acl.mode_for(rules, principal)
    letters = "".join(letter if mode & bit else "-" for letter, bit in zip("rwx", (4, 2, 1), strict=True))
    if refusal := attempt(access.check_mode, principal, rules, needed, path):
        return Step(f"the ACL of {path}", False, f"{refusal.message} ({letters})")
    return Step(f"the ACL of {path}", True, f"{principal.user} may {access.VERBS[needed]} it, by {source} ({letters})")


def _by_grant(principal: Principal, activity: Activity, path: str) -> Step:
    grants = principal.grants or ()
    if refusal := attempt(access.check_grant, principal, activity, path):
        held = "; ".join(f"{_listed(sorted(grant.activities))} on {grant.path}" for grant in grants)
        return Step("the token", False, f"{refusal.message}; it grants {held or 'nothing'}")
    tops = [grant.path for grant in grants if activity in grant.activities and paths.is_within(path, grant.path)]
    return Step("the token", True, f"it grants {activity} on {tops[0]}")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "nobody"
