"""An entry as sections, properties and values, and conditional changes to them."""

import re
from collections.abc import Collection, Iterable, Sequence

import sqlalchemy as sa

from srmgw.contract import Change, Condition, InvalidProperty, Property, apply_changes, check_conditions
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.schema import State, elements, nodes
from srmgw_replicated.store import Node, Store
from srmgw_replicated.tree import Tree

MAX_VALUES = 1000
MAX_BYTES = 65_536
MAX_NAME = 255

_NEEDED, _PREFERRED, _CLOSED = "neededReplicas", "preferredSEs", "closed"
_OWN_SECTIONS = {"catalog", "timestamps", "states", "locations", "entries", "mount", "ACL"}
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class Properties:
    def __init__(self, store: Store, tree: Tree, ledger: Ledger) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger

    def offline(self, connection: sa.Connection) -> set[str]:
        mine = elements.c.catalog == self._store.name
        return set(connection.scalars(sa.select(elements.c.name).where(mine, sa.not_(elements.c.online))))

    def describe(self, connection: sa.Connection, node: Node, offline: Collection[str]) -> list[Property]:
        found = [
            Property("catalog", "type", "collection" if node.is_dir else "file"),
            Property("catalog", "GUID", node.guid),
            Property("timestamps", "created", str(node.created_ns // 10**9)),
            Property("timestamps", "modified", str(node.mtime_ns // 10**9)),
            *_settable(node if node.is_dir else node._replace(needed=self._store.needed(node))),
        ]
        if not node.is_dir:
            found.append(Property("states", "size", str(node.size)))
            found += [Property("states", "checksum", f"{name}:{value}") for name, value in node.checksums.items()]
            for replica in sorted(self._ledger.of(connection, node.guid), key=lambda one: one.element):
                state = State.OFFLINE if replica.state is State.ALIVE and replica.element in offline else replica.state
                found.append(Property("locations", f"{replica.element}:{replica.reference}", state.value))
        return found

    def modify(
        self, connection: sa.Connection, path: str, changes: Sequence[Change], conditions: Sequence[Condition]
    ) -> None:
        old = self._tree.find(connection, path)
        if conditions:
            check_conditions(self.describe(connection, old, self.offline(connection)), conditions)
        new = self.changed(old, changes)
        if new != old:
            values = {field: getattr(new, field) for field in ("closed", "needed", "preferred", "properties")}
            connection.execute(nodes.update().where(nodes.c.guid == old.guid).values(values))
            self._ledger.revise(connection, old.guid)
        if (new.needed, new.preferred) != (old.needed, old.preferred):
            self._ledger.queue(connection, [old.guid])

    def wished(self, node: Node, wishes: Iterable[Sequence[str]]) -> Node:
        """With these values in place of those that the same properties had."""
        changes, seen = [], set()
        for section, name, value in wishes:
            changes.append(Change("add" if (section, name) in seen else "reset", section, name, value))
            seen.add((section, name))
        return self.changed(node, changes)

    def changed(self, node: Node, changes: Sequence[Change]) -> Node:
        """Raises InvalidProperty, ConditionFailed."""
        if len(changes) > MAX_VALUES:
            raise InvalidProperty(f"one step makes at most {MAX_VALUES} changes")
        for change in changes:
            self._check_change(node, change)
        result = apply_changes(_settable(node), changes)
        own = [list(one) for one in result if one.section != "states"]
        if len(own) > MAX_VALUES or sum(len(text.encode()) for one in own for text in one) > MAX_BYTES:
            raise InvalidProperty(f"an entry's metadata is at most {MAX_VALUES} values and {MAX_BYTES} bytes")
        needed, preferred, closed = (
            [one.value for one in result if one[:2] == ("states", name)] for name in (_NEEDED, _PREFERRED, _CLOSED)
        )
        if len(needed) > 1 or len(closed) > 1:
            raise InvalidProperty(f"states.{_NEEDED if len(needed) > 1 else _CLOSED} has one value; reset it")
        count = int(needed[0]) if needed else None
        return node._replace(closed=closed == ["true"], needed=count, preferred=preferred, properties=own)

    def _check_change(self, node: Node, change: Change) -> None:
        kind, section, name, value = change
        if not (0 < len(section) <= MAX_NAME and 0 < len(name) <= MAX_NAME):
            raise InvalidProperty(f"the names of a section and a property have 1 to {MAX_NAME} characters")
        if _UNSTORABLE.search(section + name + value):
            raise InvalidProperty("metadata is UTF-8 text without NUL")
        if section not in _OWN_SECTIONS:
            return
        known = self._store.options.elements
        choices = {_NEEDED: [str(count + 1) for count in range(len(known))], _PREFERRED: list(known)}
        if node.is_dir:
            choices[_CLOSED] = ["true", "false"]
        if section != "states" or name not in choices:
            raise InvalidProperty(
                f"{section}.{name} cannot be set; of the catalog's own, states.{'/'.join(choices)} can"
            )
        if kind in ("add", "reset") and value not in choices[name]:
            raise InvalidProperty(f"states.{name} is one of {', '.join(choices[name])}, not {value[:64]!r}")


def _settable(node: Node) -> list[Property]:
    found = [Property("states", _CLOSED, str(node.closed).lower())] if node.is_dir else []
    if node.needed is not None:
        found.append(Property("states", _NEEDED, str(node.needed)))
    found += [Property("states", _PREFERRED, name) for name in node.preferred]
    return found + [Property._make(one) for one in node.properties]
