"""makeCollection, unmakeCollection, move and delFile."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from srmgw.contract import Acl, Change
from srmgw.core import paths
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.manager import rights
from srmgw.core.manager.items import MakeCollection, Move, Named, Result, flattened
from srmgw.core.manager.modifications import CLOSE, Modifications
from srmgw.core.manager.names import Names, catalog_of, result_of
from srmgw.core.namespace import Namespace
from srmgw.core.principal import Principal
from srmgw.core.removals import Removals

_ENTRIES = "entries"


class Hierarchy:
    def __init__(
        self, access: Access, names: Names, namespace: Namespace, removals: Removals, modifications: Modifications
    ) -> None:
        self._access = access
        self._names = names
        self._namespace = namespace
        self._removals = removals
        self._modifications = modifications

    def make_collection(self, principal: Principal, items: Sequence[MakeCollection]) -> list[Result]:
        """Make collections, each with its metadata, ACL and first entries."""
        return self._names.each(items, Result, partial(self._make, principal))

    def unmake_collection(self, principal: Principal, items: Sequence[Named]) -> list[Result]:
        """Remove empty collections."""

        def one(item: Named) -> None:
            self._removals.remove_directory(principal, self._names.path(principal, item.name))

        return self._names.each(items, Result, one)

    def move(self, principal: Principal, items: Sequence[Move]) -> list[Result]:
        """Rename files and collections, or give a file another name. Nothing is ever replaced."""

        def one(item: Move) -> None:
            source = self._names.path(principal, item.source, unambiguous=not item.preserve_original)
            target = self._names.path(principal, item.target)
            if item.preserve_original:
                self._namespace.link(principal, source, target)
            else:
                self._namespace.move(principal, source, target, into_directory=False)

        return self._names.each(items, Result, one)

    def del_file(self, principal: Principal, items: Sequence[Named]) -> list[Result]:
        """Remove names of files. With its last name, a file's replicas are removed."""
        self._names.check_count(len(items))
        wanted = [attempt(self._names.path, principal, item.name, unambiguous=True) for item in items]
        outcomes = self._removals.remove_files(principal, wanted)
        return [result_of(item, Result, outcome) for item, outcome in zip(items, outcomes, strict=True)]

    def _make(self, principal: Principal, item: MakeCollection) -> None:
        place = self._names.place(principal, item.name)
        changes = rights.as_changes([one for one in flattened(item.metadata) if one.section != _ENTRIES])
        to_acl = [change for change in changes if change.section == rights.SECTION]
        # A new collection is open, and saying so takes no admin.
        others = [one for one in changes if one.section != rights.SECTION and one != CLOSE._replace(value="false")]
        rights.RightsChange(changes=to_acl).applied(Acl())
        if others:
            catalog_of(place.mounted(), "metadata beyond the ACL")
        links = self._links(principal, place.path, item)
        self._namespace.mkdir(principal, place.path)
        made = []
        try:
            if to_acl:
                self._modifications.change_acl(principal, place.path, to_acl)
            self._change(principal, place.path, [change for change in others if change != CLOSE])
            for target, source in links.items():
                self._namespace.link(principal, source, target)
                made.append(target)
            self._change(principal, place.path, [change for change in others if change == CLOSE])
        except Refusal:
            # Only what this item has made is taken back, even where the caller's own rights would not allow it.
            undoer = replace(principal.unrestricted(), admin=True)
            attempt(self._removals.remove_files, undoer, made)
            attempt(self._removals.remove_directory, undoer, place.path)
            raise

    def _links(self, principal: Principal, path: str, item: MakeCollection) -> dict[str, str]:
        entries = item.metadata.get(_ENTRIES, {})
        self._names.check_count(len(entries))
        links = {}
        for name, sources in entries.items():
            target = paths.normalise(paths.join(path, name))
            if len(sources) != 1 or paths.name(target) != name or paths.parent(target) != path:
                raise Refusal(Reason.INVALID_REQUEST, f"the entry {name[:64]!r} needs a plain name and one file")
            source = sources[0] if "/" in sources[0] else f"{sources[0]}/"
            links[target] = self._names.path(principal, source)
        return links

    def _change(self, principal: Principal, path: str, changes: Sequence[Change]) -> None:
        if changes:
            self._modifications.change(principal, self._access.look_up_one(principal, path), changes)
