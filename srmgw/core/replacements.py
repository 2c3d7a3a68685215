"""Renames a file or directory onto a file, which no backend does in one step."""

import uuid

from srmgw.core import access, paths
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.namespace import Namespace
from srmgw.core.principal import Activity, Principal
from srmgw.core.removals import Removals


class Replacements:
    def __init__(self, access: Access, namespace: Namespace, removals: Removals) -> None:
        self._access = access
        self._namespace = namespace
        self._removals = removals

    def move(self, principal: Principal, source: str, target: str) -> bool:
        """True if a file was replaced. It is set aside until the move has worked, so that a failure loses nothing."""
        old, new = map(unwrap, self._access.look_up(principal, [source, target]))
        if new.entry is None or new.path == old.path:
            self._namespace.move(principal, source, target, into_directory=False)
            return False
        access.check_remove(principal, old, Activity.MANAGE)
        access.check_remove(principal, new)
        if new.is_dir:
            raise Refusal(Reason.IS_A_DIRECTORY, f"{new.path} is a directory; remove it first")
        aside = paths.join(paths.parent(new.path), f"replaced-{uuid.uuid4().hex}")
        self._namespace.move(principal.unrestricted(), new.path, aside)
        try:
            self._namespace.move(principal, source, target, into_directory=False)
        except Refusal as refusal:
            back = attempt(self._namespace.move, principal.unrestricted(), aside, new.path, into_directory=False)
            if isinstance(back, Refusal):
                raise Refusal(refusal.reason, f"{refusal.message}; the former {new.path} is now {aside}") from None
            raise
        unwrap(self._removals.remove_files(principal.unrestricted(), [aside])[0])
        return True
