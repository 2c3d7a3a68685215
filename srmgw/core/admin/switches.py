"""Bans and read-only mounts. Both reach every worker within a second, and outlast a restart."""

import logging
from dataclasses import dataclass

from srmgw.core import paths
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Reason, Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.gridmap import canonical_fqan
from srmgw.core.identities import BAN
from srmgw.core.mounts import READ_ONLY
from srmgw.core.principal import Principal

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Ban:
    name: str
    reason: str = ""
    by: str | None = None
    since: float | None = None


class Switches:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._controls = gateway.controls

    def bans(self) -> list[Ban]:
        self._controls.refresh()
        found = sorted(self._controls.starting_with(BAN).items())
        return [Ban(name, **facts) if isinstance(facts, dict) else Ban(name) for name, facts in found]

    def ban(self, admin: Principal, name: str, reason: str = "") -> Ban:
        """`name` is a user, DN, group or FQAN."""
        name = _canonical(name)
        # An admin on the gateway's own host has no DN, and no ban keeps them from lifting it.
        if admin.dn and name in admin.names:
            raise Refusal(Reason.INVALID_REQUEST, f"banning {name} would lock you out")
        ban = Ban(name, paths.speakable(reason), admin.user, self._gateway.store.now())
        self._controls.set(BAN + name, {"reason": ban.reason, "by": ban.by, "since": ban.since})
        log.info("%s banned %s%s", admin.user, name, reason and f": {reason}")
        return ban

    def unban(self, admin: Principal, name: str) -> None:
        name = _canonical(name)
        if all(ban.name != name for ban in self.bans()):
            raise Refusal(Reason.NOT_FOUND, f"{name} is not banned")
        self._controls.set(BAN + name, None)
        log.info("%s lifted the ban on %s", admin.user, name)

    def set_read_only(self, admin: Principal, path: str, read_only: bool) -> None:
        mounts = self._gateway.mounts.by_path
        mount = mounts.get(paths.normalise(path))
        if mount is None:
            raise Refusal(Reason.NOT_FOUND, f"{path} is not one of the mounts: {', '.join(mounts)}")
        if mount.settings.read_only and not read_only:
            raise Refusal(Reason.INVALID_REQUEST, f"the settings make {mount.path} read-only; change them, and reload")
        self._controls.set(READ_ONLY + mount.path, read_only or None)
        log.info("%s made %s %s", admin.user, mount.path, "read-only" if read_only else "writable")


def _canonical(name: str) -> str:
    """As callers are known, however the admin spelt it."""
    if not name.strip() or name == "*" or len(name) > 1000 or not paths.is_speakable(name):
        raise Refusal(Reason.INVALID_REQUEST, "name one user, DN, group or FQAN")
    if "=" not in name.lstrip("/").partition("/")[0]:
        return canonical_fqan(name) if name.startswith("/") else name
    try:
        return canonical_dn(name)
    except ValueError as error:
        raise Refusal(Reason.INVALID_REQUEST, str(error)) from None
