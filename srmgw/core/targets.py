"""Decides whether new files may take their names, and holds the names and their space until they arrive."""

import uuid
from collections import Counter
from collections.abc import Sequence

import sqlalchemy as sa

from srmgw.core import access, accounting, acl, ledger, paths
from srmgw.core.access import Access
from srmgw.core.accounting import Space
from srmgw.core.errors import Reason, Refusal, attempt, passes, unwrap
from srmgw.core.expiry import end_lapsed, has_lapsed
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.mounts import Mount
from srmgw.core.namespace import Namespace
from srmgw.core.places import Place
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Activity, Principal
from srmgw.core.spaces import Spaces
from srmgw.core.states import Kind, State

MAX_FILE_SIZE = 2**62

IN_NEW_TREE = "in_new_tree"
"""A detail of files whose directories are made just before they are written."""


def check_target(principal: Principal, place: Place, overwrite: Overwrite) -> Mount:
    """Whether the caller may store a file here, leaving open puts aside."""
    if place.is_dir:
        raise Refusal(Reason.IS_A_DIRECTORY, f"{place.path} is a directory")
    mount = access.check_create(principal, place, Activity.UPLOAD)
    if place.entry is not None and not place.is_expired:
        if overwrite is Overwrite.NEVER:
            raise Refusal(Reason.EXISTS, f"{place.path} exists, and overwriting was not asked for")
        access.check_remove(principal, place)
    return mount


class Targets:
    def __init__(self, access: Access, namespace: Namespace, spaces: Spaces) -> None:
        self._access = access
        self._namespace = namespace
        self._spaces = spaces

    def space_of(self, request: RequestRow) -> Space | None:
        token = request.terms.space_token
        return self._spaces.for_use(request.principal, token, request.terms.policy, write=True) if token else None

    def invent_name(self, request: RequestRow, space: Space | None) -> str | Refusal:
        for mount in self._access.mounts:
            suits = mount.path == space.mount if space else mount.policy_for(request.terms.policy)
            if suits and passes(access.check_writer, request.principal, mount):
                return paths.join(mount.path, f"srm-{uuid.uuid4().hex}")
        return Refusal(Reason.DENIED, f"{request.owner} may write to no mount that suits the request")

    def plan(self, request: RequestRow, rows: Sequence[FileRow], space: Space | None) -> list[FileRow]:
        """Each row fails, or gets its mount, space and upload. Failed ones pass through."""
        wanted = [row.refusal if row.state is State.FAILED else row.path for row in rows]
        parents: dict[str, Refusal | None] = {}
        homes: dict[Mount, tuple[str | None, int | None] | Refusal] = {}

        def plan_one(row: FileRow, found: Place | Refusal) -> FileRow:
            place = unwrap(found)
            mount = check_target(request.principal, place, request.terms.overwrite)
            _check_size(request, row, place)
            if mount not in homes:
                homes[mount] = attempt(self._home, request, mount, space)
            token, room = unwrap(homes[mount])
            if room is not None and (row.size or 0) > room:
                raise Refusal(Reason.NO_SPACE, f"{mount.name} has {room} bytes free, and {row.size} are needed")
            if place.entry is None and not row.detail(IN_NEW_TREE):
                parent = paths.parent(place.path)
                if parent not in parents:
                    parents[parent] = attempt(self._check_parent, request, mount, place)
                unwrap(parents[parent])
            rules = acl.inherited(place.parent_acl, request.principal, is_dir=False)
            return row._replace(
                asked=place.path,
                path=place.path,
                mount=mount.path,
                space=token,
                upload=uuid.uuid4().hex,
                details={**(row.details or {}), "acl": acl.to_json(rules)},
            )

        planned = []
        for row, found in zip(rows, self._access.look_up(request.principal, wanted), strict=True):
            plan = attempt(plan_one, row, found)
            planned.append(row.failed(plan, request.created_at) if isinstance(plan, Refusal) else plan)
        return planned

    def claim(
        self, connection: sa.Connection, request: RequestRow, rows: Sequence[FileRow], now: float
    ) -> list[FileRow]:
        """Part of the transaction that stores the planned rows."""
        holders = ledger.holders(connection, [row.path for row in rows if row.upload])
        end_lapsed(connection, list(holders.values()), now)
        taken = {path for path, holder in holders.items() if not has_lapsed(holder, now)}
        tokens = sorted({row.space for row in rows if row.space})
        spaces = {token: accounting.find(connection, token, lock=True) for token in tokens}
        allocated: Counter[str] = Counter()

        def claim_one(row: FileRow) -> FileRow:
            if row.path in taken:
                reason = Reason.EXISTS if request.terms.overwrite is Overwrite.NEVER else Reason.BUSY
                raise Refusal(reason, f"{row.path} has an open put")
            size = (row.size or 0) if row.space else 0
            if row.space:
                space = spaces[row.space]
                if space is None or space.mount != row.mount:
                    raise Refusal(Reason.FAILED, "the space was released meanwhile")
                unused = space.unused - allocated[row.space]
                if size > unused or (row.size is None and not unused):
                    raise accounting.too_full(space, size or 1, unused)
                allocated[row.space] += size
            taken.add(row.path)
            return row._replace(holds_name=True, allocated=size)

        claims = (attempt(claim_one, row) if row.upload else row for row in rows)
        return [
            row.failed(new, now) if isinstance(new, Refusal) else new for row, new in zip(rows, claims, strict=True)
        ]

    def _home(self, request: RequestRow, mount: Mount, space: Space | None) -> tuple[str | None, int | None]:
        """The space for files on this mount, or else the room that the storage has for them."""
        policy = request.terms.policy
        if space is not None:
            self._spaces.bring_to(space, mount)
            return space.token, None
        if mount.policy_for(policy) is None:
            raise Refusal(Reason.NOT_SUPPORTED, f"{mount.path} offers {', '.join(map(str, mount.policies))} only")
        token = self._spaces.default_for(request.principal, mount, policy)
        return token, None if token else self._spaces.unpromised(mount)

    def _check_parent(self, request: RequestRow, mount: Mount, place: Place) -> None:
        if mount.settings.create_parents or request.terms.create_parents:
            self._namespace.make_parents(request.principal, place.path)
        else:
            self._access.check_parent(place)


def _check_size(request: RequestRow, row: FileRow, place: Place) -> None:
    if row.size is not None and not 0 <= row.size <= MAX_FILE_SIZE:
        raise Refusal(Reason.NO_SPACE, f"no storage holds a file of {row.size} bytes")
    # A copy can compare checksums too, and does so when it runs.
    by_size = request.kind is Kind.PUT and request.terms.overwrite is Overwrite.WHEN_FILES_ARE_DIFFERENT
    if by_size and place.entry and not place.is_expired and place.entry.size == row.size:
        raise Refusal(Reason.EXISTS, f"{place.path} exists with the same size")
