"""Maps what a caller has proved to a user."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from srmgw.contract import Account, Credential
from srmgw.core import journal
from srmgw.core.controls import Controls
from srmgw.core.errors import Reason, Refusal
from srmgw.core.frozen import frozen
from srmgw.core.gridmap import Gridmap, canonical_fqan, read_gridmap
from srmgw.core.principal import Principal
from srmgw.core.settings import SettingError, UserRule

log = logging.getLogger(__name__)

BAN = "ban:"


@frozen
class Mapped:
    account: Account
    rule: str


class Identities:
    def __init__(
        self,
        rules: Sequence[UserRule],
        gridmap: Path | None,
        admins: tuple[str, ...],
        controls: Controls,
        ask_plugins: Callable[[Credential], Account | None],
    ) -> None:
        self._controls = controls
        self._ask_plugins = ask_plugins
        self.configure(rules, gridmap, admins)

    def configure(self, rules: Sequence[UserRule], gridmap: Path | None, admins: tuple[str, ...]) -> None:
        """Changes nothing if it raises SettingError."""
        with self.configuring(rules, gridmap, admins):
            pass

    @contextmanager
    def configuring(self, rules: Sequence[UserRule], gridmap: Path | None, admins: tuple[str, ...]) -> Iterator[None]:
        """Checks the settings first, and takes them up only if the block ends well."""
        stamp = _stamp(gridmap)
        try:
            entries = read_gridmap(gridmap) if gridmap else Gridmap({}, {})
        except ValueError as error:
            raise SettingError(("security", "gridmap"), str(error)) from None
        yield
        self.rules, self._admins = rules, admins
        self._path, self._stamp, self._gridmap = gridmap, stamp, entries

    def refresh(self) -> None:
        """Take up a changed grid-mapfile."""
        stamp = _stamp(self._path)
        if self._path is not None and stamp != self._stamp:
            self._stamp = stamp
            try:
                self._gridmap = read_gridmap(self._path)
                log.info("reloaded %s", self._path)
            except ValueError as error:
                log.error("the old grid-mapfile stays in use: %s", error)

    def principal(self, credential: Credential, account: Account | None = None) -> Principal:
        """`account` is for credentials that bring their own, such as an issuer's tokens."""
        fqans = tuple(dict.fromkeys(map(canonical_fqan, credential.fqans)))
        journal.current().dn = credential.dn
        if account is None:
            mapped = self.mapping(credential)
            if mapped is None:
                raise Refusal(Reason.DENIED, f"{credential.dn or credential.subject} is not mapped to a user here")
            account = mapped.account
        principal = Principal(account.user, account.groups, fqans, credential.dn)
        self.check_not_banned(principal)
        return replace(principal, admin=True) if principal.is_among(self._admins) else principal

    def check_not_banned(self, principal: Principal) -> None:
        """Every caller passes here, so this is also where the journal learns who it is."""
        line = journal.current()
        line.user, line.dn = principal.user, principal.dn
        for name in principal.names:
            if self._controls.get(BAN + name) is not None:
                raise Refusal(Reason.DENIED, f"{name} is banned here")

    def mapping(self, credential: Credential) -> Mapped | None:
        fqans = list(map(canonical_fqan, credential.fqans))
        for index, rule in enumerate(self.rules):
            if rule.dn in (None, credential.dn) and (rule.fqan is None or canonical_fqan(rule.fqan) in fqans):
                return Mapped(Account(rule.user, rule.groups), f"users[{index}]")
        by_fqan = (self._gridmap.by_fqan.get(fqan) for fqan in fqans)
        if user := self._gridmap.by_dn.get(credential.dn or "") or next(filter(None, by_fqan), None):
            return Mapped(Account(user), "the grid-mapfile")
        account = self._ask_plugins(credential)
        return Mapped(account, "a plugin") if account else None


def _stamp(path: Path | None) -> tuple[int, ...]:
    try:
        status = path.stat() if path else None
    except OSError:
        status = None
    return (status.st_ino, status.st_size, status.st_mtime_ns) if status else ()
