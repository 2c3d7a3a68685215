"""Renames a file or directory onto a file, which no backend does in one step."""

import uuid

from srmgw.core import access, intents, paths
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.intents import Intent, Intents
from srmgw.core.namespace import Namespace
from srmgw.core.principal import Activity, Principal
from srmgw.core.removals import Removals


class Replacements:
    def __init__(self, access: Access, intents: Intents, namespace: Namespace, removals: Removals) -> None:
        self._access = access
        self._intents = intents
        self._namespace = namespace
        self._removals = removals
        intents.on_repair("replacement", self._repair, in_steps=True)

    def move(self, principal: Principal, source: str, target: str) -> bool:
        """True if a file was replaced. It is set aside until the move has worked, so that a failure loses nothing."""
        old, new = map(unwrap, self._access.look_up(principal, [source, target]))
        if new.entry is None or new.path == old.path:
            self._namespace.move(principal, source, target, into_directory=False)
            return False
        access.check_remove(principal, old, Activity.MANAGE)
        mount = access.check_remove(principal, new)
        if new.is_dir:
            raise Refusal(Reason.IS_A_DIRECTORY, f"{new.path} is a directory; remove it first")
        aside = paths.join(paths.parent(new.path), f"replaced-{uuid.uuid4().hex}")
        names = {"source": old.path, "target": new.path, "aside": aside}
        caller = {
            "user": principal.user,
            "groups": principal.groups,
            "fqans": principal.fqans,
            "admin": principal.admin,
        }
        # The steps lock those three. This name is never made: it only keeps their directory where it is.
        with self._intents.hold(mount, "replacement", [f"{aside}.lock"], {**names, **caller}) as intent:
            try:
                self._namespace.move(principal.unrestricted(), new.path, aside)
                self._namespace.move(principal, source, target, into_directory=False)
            except Refusal as refusal:
                unsettled = attempt(self._settle, principal.unrestricted(), intent)
                if isinstance(unsettled, Refusal) and unsettled.reason is not Reason.UNAVAILABLE:
                    raise Refusal(refusal.reason, f"{refusal.message}; the former {new.path} is now {aside}") from None
                raise
            self._settle(principal.unrestricted(), intent, moved=True)
        return True

    def _repair(self, intent: Intent) -> None:
        kept = intent.details
        self._settle(Principal(kept["user"], tuple(kept["groups"]), tuple(kept["fqans"]), admin=kept["admin"]), intent)

    def _settle(self, principal: Principal, intent: Intent, *, moved: bool = False) -> None:
        """The intent stays only while it is worth trying again."""
        try:
            if moved:
                unwrap(self._removals.remove_files(principal, [intent.details["aside"]])[0])
            else:
                self._restore_or_discard(principal, intent)
        except Refusal as refusal:
            if refusal.reason is not Reason.UNAVAILABLE:
                intent.finish()
            raise
        intent.finish()

    def _restore_or_discard(self, principal: Principal, intent: Intent) -> None:
        names = [intent.details[name] for name in ("source", "target", "aside")]
        if intent.store.read(intents.locked, intent.mount, names):
            raise Refusal(Reason.UNAVAILABLE, f"a change to {names[1]} is under way")
        source, target, aside = map(unwrap, self._access.look_up(principal, names))
        if aside.entry is None:
            return
        if target.entry is None:
            self._namespace.move(principal, aside.path, target.path, into_directory=False)
        elif source.entry is None:
            unwrap(self._removals.remove_files(principal, [aside.path])[0])
        else:
            raise Refusal(Reason.EXISTS, f"{target.path} has been taken, so the former file stays at {aside.path}")
