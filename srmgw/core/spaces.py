"""Spaces: who may use which, those from the settings, and the room that the storage has for them."""

import hashlib
import time
from collections.abc import Sequence

import sqlalchemy as sa

from srmgw.contract import Capacity
from srmgw.core import access, accounting
from srmgw.core.accounting import Space
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.policy import FOREVER, Policy
from srmgw.core.principal import Principal
from srmgw.core.settings import SettingError, Site, SpaceSettings
from srmgw.core.store import Store
from srmgw.core.store.schema import spaces
from srmgw.core.terms import check_description

_CAPACITY_SECONDS = 1


def static_token(settings: SpaceSettings) -> str:
    return settings.token or hashlib.sha256(f"{settings.mount}\0{settings.description}".encode()).hexdigest()[:16]


def check_static(wanted: Sequence[SpaceSettings], mounts: Mounts) -> None:
    tokens = set()
    for index, settings in enumerate(wanted):
        mount = mounts.by_path.get(settings.mount)
        if mount is None:
            raise SettingError(("spaces", index, "mount"), f"give one of the mounts: {', '.join(mounts.by_path)}")
        if settings.policy not in mount.policies:
            offers = ", ".join(map(str, mount.policies))
            raise SettingError(("spaces", index, "retention"), f"{mount.path} offers {offers}, not {settings.policy}")
        if static_token(settings) in tokens:
            raise SettingError(("spaces", index, "description"), "an earlier space has the same name or token")
        tokens.add(static_token(settings))


class Spaces:
    def __init__(self, store: Store, site: Site, mounts: Mounts) -> None:
        self._store = store
        self._site = site
        self._mounts = mounts
        self._static: Sequence[SpaceSettings] = ()
        self._capacities: dict[Mount, tuple[float, Capacity | None]] = {}

    def configure(self, wanted: Sequence[SpaceSettings]) -> None:
        """A space that leaves the settings keeps its files and counts, in case it comes back."""
        check_static(wanted, self._mounts)

        def work(connection: sa.Connection) -> None:
            connection.execute(spaces.update().where(spaces.c.owner.is_(None)).values(released=True))
            for settings in wanted:
                token = static_token(settings)
                values = settings.model_dump(include={"description", "mount", "writers", "retention", "latency"})
                values.update(owner=None, total=settings.size, guaranteed=settings.size, released=False)
                values.update(lifetime=FOREVER, expires_at=None)
                if not connection.execute(spaces.update().where(spaces.c.token == token).values(values)).rowcount:
                    values.update(token=token, used=0, allocated=0, files=0, created_at=self._store.now())
                    connection.execute(spaces.insert().values(values))

        self._store.write(work)
        self._static = wanted

    def all(self) -> list[Space]:
        return self._store.read(accounting.select)

    def describe(self, principal: Principal, tokens: Sequence[str]) -> list[Space | Refusal]:
        def describe_one(token: str) -> Space:
            return self.for_use(principal, token, None, write=False, even_expired=True)

        self._site.check_count(len(tokens))
        return [attempt(describe_one, token) for token in tokens]

    def tokens(self, principal: Principal, description: str | None) -> list[str]:
        """With a description, the spaces that the caller may see. Without, those the caller may fill."""
        check_description(description)
        conditions = [sa.or_(spaces.c.owner.is_(None), spaces.c.owner == principal.user)]
        conditions += [spaces.c.description == description] if description else []
        found = self._store.read(accounting.select, accounting.is_live(self._store.now()), *conditions)
        tokens = [space.token for space in found if self._may_use(principal, space, write=not description)]
        if description and not tokens:
            raise Refusal(Reason.INVALID_REQUEST, f"no space that {principal.user} may use has that description")
        return tokens

    def for_use(
        self, principal: Principal, token: str, policy: Policy | None, *, write: bool, even_expired: bool = False
    ) -> Space:
        space = self._store.read(accounting.require, token)
        if not self._may_use(principal, space, write=write):
            raise Refusal(Reason.DENIED, f"{principal.user} may not use that space")
        if space.is_expired(self._store.now()) and not even_expired:
            raise Refusal(Reason.SPACE_EXPIRED, f"the lifetime of {space.name} is over")
        if policy is not None and not policy.accepts(space.policy):
            raise Refusal(Reason.INVALID_REQUEST, f"{space.name} is {space.policy}, not {policy}")
        return space

    def default_for(self, principal: Principal, mount: Mount, policy: Policy | None) -> str | None:
        for settings in self._static:
            suits = settings.mount == mount.path and (policy is None or policy.accepts(settings.policy))
            if suits and principal.is_among(settings.default_for):
                return self.for_use(principal, static_token(settings), policy, write=True).token
        return None

    def bring_to(self, space: Space, mount: Mount) -> None:
        """A client cannot say where it reserves, so a space that is still empty follows its first file."""
        if space.mount == mount.path:
            return
        elsewhere = Refusal(Reason.INVALID_PATH, f"{space.name} holds files under {space.mount} only")
        if space.owner is None or space.policy not in mount.policies:
            raise elsewhere
        free = self.free(mount)

        def work(connection: sa.Connection) -> None:
            current = accounting.require(connection, space.token)
            if current.mount != mount.path and (current.files or current.allocated):
                raise elsewhere
            promised = accounting.promised(connection, mount.path, self._store.now(), but=space.token)
            if free is not None and current.guaranteed > free - promised:
                raise Refusal(Reason.NO_SPACE, f"{mount.name} has no room for {space.name}")
            connection.execute(spaces.update().where(spaces.c.token == space.token).values(mount=mount.path))

        self._store.write(work)

    def free(self, mount: Mount) -> int | None:
        """None where the storage names no limit."""
        capacity = mount.capacity()
        self._capacities[mount] = (time.monotonic(), capacity)
        return capacity.free if capacity else None

    def unpromised(self, mount: Mount) -> int | None:
        """Room for files in no space."""
        measured_at, capacity = self._capacities.get(mount, (-_CAPACITY_SECONDS, None))
        is_recent = time.monotonic() - measured_at < _CAPACITY_SECONDS
        free = (capacity.free if capacity else None) if is_recent else self.free(mount)
        if free is None:
            return None
        return max(0, free - self._store.read(accounting.promised, mount.path, self._store.now()))

    def ceiling(self, mount: Mount) -> int | None:
        """Where a file in no space must stop so that guarantees hold. Without any, the storage itself says."""
        return self.unpromised(mount) if self._store.read(accounting.promised, mount.path, self._store.now()) else None

    def _may_use(self, principal: Principal, space: Space, *, write: bool) -> bool:
        if space.owner is not None:
            return principal.admin or space.owner == principal.user
        mount = self._mounts.by_path.get(space.mount)
        if mount is None or not access.may_read(principal, mount):
            return False
        if not write:
            return True
        return access.may_write(principal, mount) and (
            space.writers is None or principal.is_among(tuple(space.writers))
        )
