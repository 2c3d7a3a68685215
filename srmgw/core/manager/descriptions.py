"""stat and list."""

from collections.abc import Sequence
from functools import partial

from srmgw.contract import Catalog, Property, StorageError
from srmgw.core import access, acl, paths
from srmgw.core.access import Access
from srmgw.core.directories import Directories
from srmgw.core.errors import Reason, Refusal, attempt, refusal_for, unwrap
from srmgw.core.manager import rights
from srmgw.core.manager.items import Description, List, Listed, Named, nested
from srmgw.core.manager.names import ROOT_GUID, Names, result_of
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.settings import Site
from srmgw.core.store import batches

PUBLIC_SECTIONS = ("catalog", "timestamps", "states", "locations")
"""Shown to whoever may stat an entry. The user's own sections are shown to those who may read it."""

_BATCH = 250


class Descriptions:
    def __init__(self, site: Site, access: Access, names: Names, directories: Directories) -> None:
        self._site = site
        self._access = access
        self._names = names
        self._directories = directories

    def stat(self, principal: Principal, items: Sequence[Named]) -> Sequence[Description]:
        """All the metadata of files and collections."""

        def visible(found: Place | Refusal) -> Place:
            access.check_stat(principal, unwrap(found))
            return unwrap(found).existing()

        def describe(found: Place | Refusal) -> Description:
            place = unwrap(found)
            return Description(path=place.path, metadata=nested(unwrap(known[place.path])))

        self._names.check_count(len(items))
        wanted = [attempt(self._names.path, principal, item.name) for item in items]
        places = [attempt(visible, found) for found in self._access.look_up(principal, wanted)]
        known = self._properties(principal, [place for place in places if isinstance(place, Place)])
        return [result_of(item, Description, attempt(describe, one)) for item, one in zip(items, places, strict=True)]

    def list(self, principal: Principal, items: Sequence[List]) -> Sequence[Listed]:
        """A page of each collection's entries, with their metadata. A file lists as itself."""
        room = self._site.limits.listing_size

        def one(item: List) -> Listed:
            nonlocal room
            place, count = self._names.place(principal, item.name).existing(), min(item.count, room)
            if not count:
                raise Refusal(Reason.TOO_MANY_RESULTS, f"an answer holds {self._site.limits.listing_size} entries")
            children = [place]
            if place.is_dir:
                children = self._directories.page(principal, place, item.offset, count, None, paged=True)
            room -= len(children)
            needed, entries = item.needed_metadata and set(item.needed_metadata), {}
            for path, found in self._properties(principal, children).items():
                # One that was removed a moment ago is left out.
                if not isinstance(found, Refusal) or found.reason is not Reason.NOT_FOUND:
                    entries[paths.name(path)] = nested(
                        one
                        for one in unwrap(found)
                        if needed is None or one.section in needed or f"{one.section}.{one.name}" in needed
                    )
            if place.is_dir and len(children) == count:
                return Listed(entries=entries, next_offset=item.offset + count)
            return Listed(entries=entries)

        return self._names.each(items, Listed, one)

    def _properties(self, principal: Principal, places: Sequence[Place]) -> dict[str, Sequence[Property] | Refusal]:
        found: dict[str, Sequence[Property] | Refusal] = {place.path: _merged(principal, place, ()) for place in places}
        for mount in self._access.mounts:
            if isinstance(backend := mount.backend, Catalog):
                for batch in batches((place for place in places if place.mount is mount and place.entry), _BATCH):
                    told = attempt(mount.calls.run, partial(backend.describe, [mount.inner(p.path) for p in batch]))
                    for index, place in enumerate(batch):
                        own = told if isinstance(told, Refusal) else told[index]
                        own = refusal_for(own) if isinstance(own, StorageError) else own
                        found[place.path] = own if isinstance(own, Refusal) else _merged(principal, place, own)
        return found


def _merged(principal: Principal, place: Place, own: Sequence[Property]) -> list[Property]:
    """What the gateway knows of an entry on any mount, with what its catalog adds."""
    info, mount = place.info(), place.mount
    facts = {
        ("catalog", "type"): "collection" if info.is_dir else "file",
        ("catalog", "owner"): info.acl.owner,
        ("catalog", "GUID"): ROOT_GUID if place.path == "/" and not own else None,
        ("timestamps", "created"): int(info.created_at),
        ("timestamps", "modified"): int(info.modified_at),
        ("mount", "target"): mount.settings.backend if mount and mount.path == place.path else None,
        ("states", "size"): None if info.is_dir else info.size,
        ("states", "locality"): None if info.is_dir else info.locality,
    }
    reads = acl.mode_for(info.acl, principal)[0] & acl.READ
    enters = acl.mode_for(place.parent_acl, principal)[0] & acl.TRAVERSE
    granted = any(principal.is_granted(one, place.path) for one in (Activity.READ_METADATA, Activity.DOWNLOAD))
    shown = [one for one in own if one.section in PUBLIC_SECTIONS or (reads and enters and granted)]
    given = {one[:2] for one in own}
    shown += [Property(*key, str(value)) for key, value in facts.items() if value is not None and key not in given]
    shown += [Property("states", "checksum", f"{name}:{value}") for name, value in info.checksums.items()]
    if mount and mount.path == place.path:
        shown = [one._replace(value="mountpoint") if one[:2] == ("catalog", "type") else one for one in shown]
    return list(dict.fromkeys(shown + rights.properties_of(info.acl)))
