"""Looks paths up for a caller, and decides what the caller may do there. Every operation starts here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from srmgw.contract import Acl
from srmgw.core import acl, ledger, paths, records
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.expiry import has_lapsed
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.places import Place, above_mounts
from srmgw.core.principal import Activity, Principal
from srmgw.core.store import Store

VERBS = {acl.READ: "read", acl.WRITE: "write", acl.TRAVERSE: "enter"}


def may_write(principal: Principal, mount: Mount) -> bool:
    return principal.is_among(mount.settings.writers)


def may_read(principal: Principal, mount: Mount) -> bool:
    return principal.is_among(mount.settings.readers) or may_write(principal, mount)


def check_monitor(principal: Principal, readers: tuple[str, ...]) -> None:
    if not principal.admin and not principal.is_among(readers):
        raise Refusal(Reason.DENIED, f"{principal.user} is not among the readers of the monitoring")


def check_whole_mount(principal: Principal, mounts: Mounts, report: str) -> None:
    """A token for some files tells nothing about the site."""
    readable = (mount.path for mount in mounts if may_read(principal, mount))
    if principal.grants is not None and not any(principal.is_granted(Activity.READ_METADATA, at) for at in readable):
        raise Refusal(Reason.DENIED, f"a token must cover a whole mount to fetch {report}")


def check_admin(principal: Principal) -> None:
    if not principal.admin:
        raise Refusal(Reason.DENIED, f"{principal.user} is not an admin")


def check_reader(principal: Principal, mount: Mount) -> None:
    if not may_read(principal, mount):
        raise Refusal(Reason.DENIED, f"{principal.user} is not among the readers of {mount.path}")


def check_writer(principal: Principal, mount: Mount) -> None:
    if not may_write(principal, mount):
        raise Refusal(Reason.DENIED, f"{principal.user} is not among the writers of {mount.path}")
    if mount.read_only:
        raise Refusal(Reason.DENIED, f"{mount.path} is read-only")


def check_grant(principal: Principal, activity: Activity, path: str) -> None:
    if not principal.is_granted(activity, path):
        raise Refusal(Reason.DENIED, f"the token does not grant {activity} on {path}")


def check_mode(principal: Principal, rules: Acl, needed: int, path: str) -> None:
    mode, source = acl.mode_for(rules, principal)
    if not mode & needed:
        raise Refusal(Reason.DENIED, f"{principal.user} may not {VERBS[needed]} {path}, by {source} in its ACL")


def check_stat(principal: Principal, place: Place) -> None:
    """A token also shows the directories on the way to what it grants, as clients walk those."""
    if principal.grants is not None and not any(
        paths.is_within(place.path, grant.path) or paths.is_within(grant.path, place.path)
        for grant in principal.grants
        if grant.activities
    ):
        check_grant(principal, Activity.READ_METADATA, place.path)


def check_read(principal: Principal, place: Place, activity: Activity) -> None:
    check_grant(principal, activity, place.path)
    check_mode(principal, place.existing().acl, acl.READ, place.path)


def check_create(principal: Principal, place: Place, activity: Activity) -> Mount:
    """Whether the caller may add or remove this name in its directory."""
    mount = place.mounted()
    check_writer(principal, mount)
    check_grant(principal, activity, place.path)
    check_mode(principal, place.parent_acl, acl.WRITE, paths.parent(place.path))
    return mount


def check_remove(principal: Principal, place: Place, activity: Activity = Activity.DELETE) -> Mount:
    """Whether the caller may delete, replace or rename what is there."""
    mount = check_create(principal, place, activity)
    if place.path == mount.path:
        raise Refusal(Reason.DENIED, f"{place.path} is a mount")
    check_update(principal, place)
    return mount


def check_update(principal: Principal, place: Place) -> None:
    rules = place.existing().acl
    if principal.user != rules.owner:
        check_mode(principal, rules, acl.WRITE, place.path)


def check_manage(principal: Principal, place: Place) -> None:
    """Whether the caller may change how a file is kept."""
    check_writer(principal, place.mounted())
    check_grant(principal, Activity.UPDATE_METADATA, place.path)
    check_update(principal, place)


class Access:
    def __init__(self, store: Store, mounts: Mounts) -> None:
        self._store = store
        self.mounts = mounts

    def look_up_one(self, principal: Principal | None, path: str | Refusal) -> Place:
        return unwrap(self.look_up(principal, [path])[0])

    def look_up(self, principal: Principal | None, wanted: Sequence[str | Refusal]) -> list[Place | Refusal]:
        """Refuses paths that the caller cannot reach. A Refusal passes through. None is the gateway itself."""
        now = self._store.now()
        if len(wanted) == 1:
            return [self._look_up_alone(principal, wanted[0], now)]
        routed = [one if isinstance(one, Refusal) else attempt(self._route, principal, one, now) for one in wanted]
        by_mount: dict[Mount, dict[str, None]] = defaultdict(dict)
        for route in routed:
            if isinstance(route, tuple):
                by_mount[route[0]][route[1]] = None
        found: dict[str, Place | Refusal] = {}
        for mount, its_paths in by_mount.items():
            found.update(self._look_up_in(principal, mount, list(its_paths), now))
        return [found[route[1]] if isinstance(route, tuple) else route for route in routed]

    def check_parent(self, place: Place) -> None:
        parent = paths.parent(place.path)
        check_is_parent(parent, self.look_up_one(None, parent))

    def _look_up_alone(self, principal: Principal | None, path: str | Refusal, now: float) -> Place | Refusal:
        """The usual case, which needs no grouping by mount."""
        route = path if isinstance(path, Refusal) else attempt(self._route, principal, path, now)
        return self._look_up_in(principal, route[0], [route[1]], now)[route[1]] if isinstance(route, tuple) else route

    def _route(self, principal: Principal | None, path: str, now: float) -> tuple[Mount, str] | Place:
        path = paths.normalise(path)
        mount = self.mounts.holding(path)
        if mount is not None and (principal is None or may_read(principal, mount)):
            return mount, path
        if self.mounts.below(path):
            return above_mounts(path, now)
        if mount is not None and principal is not None:
            check_reader(principal, mount)
        raise Refusal(Reason.NOT_FOUND, f"{path} does not exist: it is in no mount")

    def _look_up_in(
        self, principal: Principal | None, mount: Mount, wanted: list[str], now: float
    ) -> dict[str, Place | Refusal]:
        lineages = {path: paths.lineage(path, mount.path) for path in wanted}
        on_the_way = set().union(*lineages.values())
        recorded, held = self._store.look_up((records.BY_PATH, on_the_way), (ledger.HOLDERS, wanted))
        known = {record.path: record for record in map(records.Record._make, recorded)}
        puts = {put.path: put for put in map(ledger.FileRow._make, held)}
        found: dict[str, Place | Refusal] = {}
        reachable: dict[str, Acl] = {}
        entered: dict[str, Acl] = {}
        for path, chain in lineages.items():
            try:
                reachable[path] = _descend(principal, chain, known, entered)
            except Refusal as refusal:
                found[path] = refusal
        for (path, parent_acl), entry in zip(reachable.items(), mount.stat_many(list(reachable)), strict=True):
            put = puts.get(path)
            if isinstance(entry, Refusal):
                found[path] = Refusal(entry.reason, f"{path}: {entry.message}")
            elif entry is None and path == mount.path:
                found[path] = Refusal(Reason.UNAVAILABLE, f"{mount.name} has no root directory")
            elif self.mounts.below(path) and not (entry and entry.is_dir):
                found[path] = above_mounts(path, now)
            else:
                put = None if put is None or has_lapsed(put, now) else put
                found[path] = Place(path, mount, entry, known.get(path), put, parent_acl, now)
        return found


def check_is_parent(path: str, found: Place | Refusal) -> None:
    parent = unwrap(found)
    if not parent.is_dir or parent.mount is None:
        what = "is a file" if parent.entry and parent.mount else "does not exist"
        raise Refusal(Reason.NO_PARENT, f"the directory {path} {what}")
    check_open(parent)


def check_open(place: Place) -> None:
    if place.entry is not None and place.entry.closed:
        raise Refusal(Reason.DENIED, f"the collection {place.path} is closed")


def _descend(
    principal: Principal | None, chain: Sequence[str], known: Mapping[str, records.Record], entered: dict[str, Acl]
) -> Acl:
    """The ACL above the last name, if the caller may enter each directory. `entered` saves checking one twice."""
    for path in chain:
        if path in known and known[path].is_seal:
            raise Refusal(Reason.UNAVAILABLE, f"something is being moved to {path}; try again")
    rules = acl.OPEN
    for directory in chain[:-1]:
        record = known.get(directory)
        if directory in entered:
            rules = entered[directory]
        elif record and record.is_dir and record.acl:
            rules = acl.from_json(record.acl)
            if principal is not None:
                check_mode(principal, rules, acl.TRAVERSE, directory)
            entered[directory] = rules
    return rules
