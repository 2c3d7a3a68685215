"""Spaces that users reserve, resize and release."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from srmgw.core import access, accounting, ledger, paths
from srmgw.core.accounting import Space
from srmgw.core.errors import Reason, Refusal, attempt, passes
from srmgw.core.expiry import has_lapsed
from srmgw.core.jobs import Job, Jobs, Pending
from srmgw.core.litter import Litter
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.policy import FOREVER, Policy, StorageType, check_lifetime, end_of, seconds_until
from srmgw.core.principal import Principal
from srmgw.core.settings import Site
from srmgw.core.spaces import Spaces
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.store.schema import entries, files, spaces
from srmgw.core.targets import MAX_FILE_SIZE
from srmgw.core.terms import check_description


@dataclass(frozen=True, slots=True, kw_only=True)
class Wish:
    total: int | None = None
    guaranteed: int | None = None
    lifetime: int | None = None


@dataclass(frozen=True, slots=True)
class Granted:
    token: str
    policy: Policy
    total: int
    guaranteed: int
    lifetime: int
    lowered: bool
    """The total is less than was asked for."""


RESERVE = Job(Kind.RESERVE_SPACE, Granted)
UPDATE = Job(Kind.UPDATE_SPACE, Granted)

_SPACE_GONE = Refusal(Reason.NOT_FOUND, "the file's space was released")


class Reservations:
    def __init__(self, store: Store, site: Site, mounts: Mounts, spaces: Spaces, jobs: Jobs, litter: Litter) -> None:
        self._store = store
        self._site = site
        self._mounts = mounts
        self._spaces = spaces
        self._jobs = jobs
        self._litter = litter

    def reserve(
        self, principal: Principal, policy: Policy, wish: Wish, description: str | None = None, near: str | None = None
    ) -> Granted | Pending:
        """On the first mount that suits, or on the one that holds the path `near`."""
        check_description(description)
        _check(wish)
        if not wish.total and not wish.guaranteed:
            raise Refusal(Reason.INVALID_REQUEST, "give the size of the space")
        mounts = [self._mount_at(near)] if near else list(self._mounts)
        writable = [mount for mount in mounts if passes(access.check_writer, principal, mount)]
        if not writable:
            raise Refusal(Reason.DENIED, f"{principal.user} may not write to {near or 'any mount'}")
        suitable = [mount for mount in writable if mount.policy_for(policy)]
        if not suitable:
            raise Refusal(Reason.NOT_SUPPORTED, f"no mount that {principal.user} may write offers {policy}")
        return self._jobs.run(
            RESERVE, principal, partial(self._reserve, principal, suitable, policy, wish, description)
        )

    def update(self, principal: Principal, token: str, wish: Wish) -> Granted | Pending:
        _check(wish)
        if wish == Wish():
            raise Refusal(Reason.INVALID_REQUEST, "give a new size or a new lifetime")
        space = self._own(principal, token, even_expired=False)
        mount = self._mounts.named(space.mount)
        return self._jobs.run(
            UPDATE, principal, lambda: self._store.write(self._update, token, wish, self._spaces.free(mount))
        )

    def status(self, job: Job[Granted], principal: Principal, token: str) -> Granted | Pending:
        return self._jobs.status(job, principal, token)

    def release(self, principal: Principal, token: str, *, force: bool = False) -> None:
        """Its files stay, each until its own lifetime ends."""
        gone = sa.select(spaces.c.token).where(spaces.c.token == token, spaces.c.released, spaces.c.owner.is_not(None))
        if token.isprintable() and self._store.read(lambda connection: connection.scalar(gone)):
            raise Refusal(Reason.FAILED, "the space is already released")
        self._own(principal, token, even_expired=True)
        self._litter.discard(self._store.write(self._release, token, force=force))

    def prune(self) -> None:
        """Forget spaces that expired, or were released, longer ago than requests are kept."""
        long_over = spaces.c.expires_at < self._store.now() - self._site.lifetimes.history
        with self._store.reading() as connection:
            tokens = connection.scalars(sa.select(spaces.c.token).where(long_over)).all()
        for token in tokens:
            self._store.write(self._release, token, force=True)
            self._store.execute(spaces.delete().where(spaces.c.token == token))

    def _mount_at(self, path: str) -> Mount:
        mount = self._mounts.holding(paths.normalise(path))
        if mount is None:
            raise Refusal(Reason.INVALID_REQUEST, f"{path} is in no mount")
        return mount

    def _own(self, principal: Principal, token: str, *, even_expired: bool) -> Space:
        space = self._spaces.for_use(principal, token, None, write=True, even_expired=even_expired)
        if space.owner is None:
            raise Refusal(Reason.DENIED, f"{space.name} is set in the gateway's configuration")
        return space

    def _reserve(
        self, principal: Principal, mounts: Sequence[Mount], policy: Policy, wish: Wish, description: str | None
    ) -> Granted:
        def reserve_on(mount: Mount) -> Granted:
            offer, now = mount.policy_for(policy) or policy, self._store.now()
            empty = {"total": 0, "guaranteed": 0, "used": 0, "allocated": 0, "files": 0, "released": False}
            row = {"token": secrets.token_hex(12), "description": description or None, "owner": principal.user, **empty}
            row.update(mount=mount.path, retention=offer.retention, latency=offer.latency, lifetime=FOREVER)
            return self._store.write(self._create, {**row, "created_at": now}, wish, self._spaces.free(mount))

        refusals = []
        for mount in mounts:
            granted = attempt(reserve_on, mount)
            if not isinstance(granted, Refusal):
                return granted
            refusals.append(granted)
        raise refusals[0]

    def _create(self, connection: sa.Connection, row: dict[str, object], wish: Wish, free: int | None) -> Granted:
        most = self._site.limits.spaces_per_user
        if (
            len(accounting.select(connection, spaces.c.owner == row["owner"], accounting.is_live(self._store.now())))
            >= most
        ):
            raise Refusal(Reason.NO_USER_SPACE, f"a user may have {most} reserved spaces; release one first")
        connection.execute(spaces.insert().values(row))
        return self._update(connection, str(row["token"]), wish, free)

    def _update(self, connection: sa.Connection, token: str, wish: Wish, free: int | None) -> Granted:
        now = self._store.now()
        space = accounting.require(connection, token)
        wanted = wish.total or max(space.total, wish.guaranteed or 0)
        guaranteed = min(space.guaranteed, wanted) if wish.guaranteed is None else wish.guaranteed
        taken = space.used + space.allocated
        if wanted < taken:
            raise Refusal(Reason.FAILED, f"{space.name} holds {taken} bytes, more than the new size")
        total = wanted
        for reason, what, room in self._bounds(connection, space, free):
            if guaranteed > max(room, space.guaranteed) or (room <= 0 and not space.total):
                raise Refusal(reason, f"{what} leaves {max(0, room)} bytes, and {guaranteed or wanted} are asked for")
            total = min(total, max(room, space.total, guaranteed))
        values: dict[str, object] = {"total": total, "guaranteed": guaranteed}
        end = space.expires_at
        if wish.lifetime is not None:
            end = end_of(now, wish.lifetime or FOREVER)
            values.update(lifetime=wish.lifetime or FOREVER, expires_at=end)
            _end_contents_by(connection, token, end)
        connection.execute(spaces.update().where(spaces.c.token == token).values(values))
        return Granted(token, space.policy, total, guaranteed, seconds_until(end, now), lowered=total < wanted)

    def _bounds(self, connection: sa.Connection, space: Space, free: int | None) -> list[tuple[Reason, str, int]]:
        now = self._store.now()
        bounds = []
        if (limit := self._site.limits.reserved_per_user) is not None:
            others = (spaces.c.owner == space.owner, spaces.c.token != space.token, accounting.is_live(now))
            room = limit - sum(other.total for other in accounting.select(connection, *others))
            bounds.append((Reason.NO_USER_SPACE, "the limit for each user", room))
        room = MAX_FILE_SIZE if free is None else free + space.used
        room -= accounting.promised(connection, space.mount, now, but=space.token)
        return [*bounds, (Reason.NO_SPACE, f"the storage of {space.mount}", room)]

    def _release(self, connection: sa.Connection, token: str, *, force: bool) -> list[ledger.FileRow]:
        now = self._store.now()
        held = sa.exists().where(entries.c.path == files.c.path, entries.c.space == token)
        inside = ledger.select(connection, ledger.LIVE, sa.or_(files.c.space == token, held & ~files.c.holds_name))
        if not force and (busy := [row for row in inside if not has_lapsed(row, now)]):
            raise Refusal(Reason.FAILED, f"{busy[0].path} is pinned or being written in the space; force the release")
        doomed = []
        for row in inside:
            if not row.holds_name:
                state = State.ABORTED if row.kind in (Kind.COPY, Kind.CHANGE_SPACE) else State.RELEASED
                ledger.move(connection, [row], state, now)
            elif row.state is not State.COMMITTING and _is_volatile(connection, row):
                ledger.end(connection, [row], State.FAILED, _SPACE_GONE, now)
                doomed.append(row)
            else:
                ledger.reallocate(connection, row, 0, space=None)
        connection.execute(entries.update().where(entries.c.space == token).values(space=None))
        emptied = {"released": True, "used": 0, "allocated": 0, "files": 0, "expires_at": now}
        connection.execute(spaces.update().where(spaces.c.token == token).values(emptied))
        return doomed


def _is_volatile(connection: sa.Connection, row: ledger.FileRow) -> bool:
    return ledger.request_of(connection, row).terms.storage_type is StorageType.VOLATILE


def _check(wish: Wish) -> None:
    check_lifetime(wish.lifetime, "the space's lifetime")
    if wish.total and (wish.guaranteed or 0) > wish.total:
        raise Refusal(Reason.INVALID_REQUEST, "the guaranteed size is larger than the total size")


def _end_contents_by(connection: sa.Connection, token: str, end: float | None) -> None:
    """Only permanent files outlive their space."""
    if end is not None:
        mortal = entries.c.storage_type.in_((StorageType.VOLATILE, StorageType.DURABLE))
        later = sa.or_(entries.c.expires_at.is_(None), entries.c.expires_at > end)
        connection.execute(
            entries.update().where(entries.c.space == token, mortal, later).values(expires_at=end, due_at=end)
        )
        pins = files.update().where(ledger.LIVE, files.c.space == token, files.c.expires_at > end)
        connection.execute(pins.values(expires_at=end))
