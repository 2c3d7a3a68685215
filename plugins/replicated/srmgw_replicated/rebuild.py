"""Enters into the catalog what the labels on the elements describe. It never renames or removes an entry."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import sqlalchemy as sa

from srmgw.contract import Acl, Restored, StorageError, Unavailable
from srmgw_replicated.documents import Label, Link
from srmgw_replicated.element import LABEL, Element, label_path
from srmgw_replicated.fleet import Fleet
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.schema import State, names, nodes, replicas
from srmgw_replicated.store import Node, Replica, Store
from srmgw_replicated.tree import Tree, acl_json

LOST_AND_FOUND = "lost+found"

_ADMINS_ONLY = Acl(owner_mode=0, other_mode=0)
# The revision of a collection that is known only from the labels of what it holds. Its own label outranks that.
_INFERRED = 1
_BATCH = 200
_READERS = 8


@dataclass(slots=True)
class _Found:
    """One entry, as the elements have it."""

    label: Label
    """The newest."""
    copies: list[tuple[Replica, str]] = field(default_factory=list)
    """Each with the content that its own label names."""


@dataclass(slots=True)
class _Plan:
    found: _Found
    links: list[Link]
    """The names to enter; none if the catalog has the entry."""


def _age(label: Label) -> tuple[int, int]:
    return 0 if label.is_dir else label.mtime_ns, label.revision


class Rebuild:
    """One run. It holds one label for each entry that the catalog lacks in memory."""

    def __init__(
        self, store: Store, tree: Tree, ledger: Ledger, fleet: Fleet, protect: Callable[[Sequence[Restored]], None]
    ) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._fleet = fleet
        self._protect = protect
        self._found: dict[str, _Found] = {}
        self._counts = Counter[str]()
        self._paths = {store.root: ""}
        self._claimed: set[tuple[str, str]] = set()
        self._refuge: str | None = None

    def run(self) -> Mapping[str, object]:
        unread = {}
        for element in self._fleet.elements.values():
            try:
                self._fleet.greet(element)
                self._survey(element)
            except StorageError as error:
                unread[element.name] = str(error)
        self._infer_collections()
        ordered = iter(self._top_down())
        while batch := list(islice(ordered, _BATCH)):
            restored: list[Restored] = []
            plans = [plan for found in batch for plan in self._plan(found, restored)]
            self._protect(restored)
            self._counts += self._store.write(self._enter, plans)
        for name, element in self._fleet.elements.items():
            if name not in unread:
                self._fleet.claim(element)
        told = ("files", "collections", "replicas", "in_lost_and_found", "superseded", "unlabelled", "foreign")
        return {**{key: self._counts[key] for key in told}, "unread_elements": unread}

    def _survey(self, element: Element) -> None:
        with ThreadPoolExecutor(_READERS) as pool:
            for shelf in element.shelves():
                references = iter(sorted({name.removesuffix(LABEL) for name in shelf}))
                while batch := list(islice(references, _BATCH)):
                    unknown = self._unknown(element, batch)
                    for reference, label in zip(unknown, pool.map(partial(_label, element), unknown), strict=True):
                        if label is None:
                            self._counts["unlabelled"] += 1
                        elif label.catalog != self._store.name:
                            self._counts["foreign"] += 1
                        else:
                            self._note(element, reference, label, shelf.get(reference))

    def _unknown(self, element: Element, references: Sequence[str]) -> list[str]:
        rows = self._store.rows(replicas.select().where(replicas.c.reference.in_(references)))
        mine = [row for row in rows if row.catalog == self._store.name]
        if renamed := [row for row in mine if row.element not in self._fleet.elements]:
            moved = replicas.update().where(replicas.c.reference.in_([row.reference for row in renamed]))
            self._counts["replicas"] += self._store.execute(moved.values(element=element.name))
            self._store.write(self._ledger.queue, {row.owner for row in renamed})
        known = {row.reference for row in rows}
        return [reference for reference in references if reference not in known]

    def _note(self, element: Element, reference: str, label: Label, size: int | None) -> None:
        found = self._found.setdefault(label.guid, _Found(label))
        found.label = max(found.label, label, key=_age)
        state = State.ALIVE if label.is_dir or size == label.size else State.INVALID
        # With no time of checking, the scrub reads it next.
        found.copies.append((Replica(reference, element.name, label.guid, state, None, 0), label.content))

    def _infer_collections(self) -> None:
        for label in sorted((found.label for found in self._found.values()), key=lambda label: -label.revision):
            for guid, link in label.above.items():
                if guid not in self._found and (guid != self._store.root or link.acl):
                    blank = self._store.blank(is_dir=True, guid=guid)._replace(revision=_INFERRED)._asdict()
                    inferred = Label(catalog=label.catalog, names=[link], above={}, blocks=b"", **blank)
                    self._found[guid] = _Found(inferred)

    def _top_down(self) -> list[_Found]:
        """Collections before what they hold, and of rivals for a name the newest first."""
        newest = sorted(self._found.values(), key=lambda found: -found.label.revision)
        children, ordered = defaultdict(list), []
        for found in newest:
            if found.label.is_dir:
                parent = found.label.names[0].parent
                children[parent if parent in self._found else None].append(found)
        waiting = children.pop(None, [])
        while waiting or children:
            # What is left over is a cycle, made by labels from before and after a move.
            waiting = waiting or children.pop(next(iter(children)))
            ordered += waiting
            waiting = [child for found in waiting for child in children.pop(found.label.guid, [])]
        return ordered + [found for found in newest if not found.label.is_dir]

    def _plan(self, found: _Found, restored: list[Restored]) -> list[_Plan]:
        label = found.label
        with self._store.database.reading() as connection:
            if known := self._tree.node(connection, label.guid):
                if _is_blank_root(known) and label.names[0].acl:
                    restored.append(Restored("/", True, label.names[0].acl))
                return [_Plan(found, [])]
            plans, links = [], [link for link in label.names if self._is_free(connection, link)]
            if not links:
                plans = self._plan_refuge(connection, restored)
                name = f"{label.guid}-{label.names[0].name.encode()[:200].decode(errors='ignore')}"
                links = [Link(parent=self._refuge or "", name=name, acl=label.names[0].acl)]
                self._counts["in_lost_and_found"] += 1
        for link in links:
            self._claim(label.guid, link, restored, is_dir=label.is_dir)
        return [*plans, _Plan(found, links)]

    def _claim(self, guid: str, link: Link, restored: list[Restored], *, is_dir: bool) -> None:
        path = f"{self._paths[link.parent]}/{link.name}"
        self._claimed.add((link.parent, link.name))
        if is_dir:
            self._paths[guid] = path
        if link.acl:
            restored.append(Restored(path, is_dir, link.acl))

    def _is_free(self, connection: sa.Connection, link: Link) -> bool:
        if link.parent not in self._paths:
            parent = self._tree.node(connection, link.parent)
            paths = self._tree.paths_of(connection, link.parent) if parent and parent.is_dir else []
            if not paths:
                return False
            self._paths[link.parent] = paths[0]
        taken = (link.parent, link.name) in self._claimed or self._tree.child(connection, link.parent, link.name)
        return not taken and link.name not in ("", ".", "..") and "/" not in link.name

    def _plan_refuge(self, connection: sa.Connection, restored: list[Restored]) -> list[_Plan]:
        """A new collection each run, as one that exists might be a user's, and open to others."""
        if self._refuge:
            return []
        blank, number = self._store.blank(is_dir=True), 1
        link = Link(parent=self._store.root, name=LOST_AND_FOUND, acl=_ADMINS_ONLY)
        while not self._is_free(connection, link):
            number += 1
            link = link.model_copy(update={"name": f"{LOST_AND_FOUND}.{number}"})
        self._refuge = blank.guid
        self._claim(blank.guid, link, restored, is_dir=True)
        label = Label(catalog=self._store.name, names=[link], above={}, blocks=b"", **blank._asdict())
        return [_Plan(_Found(label), [link])]

    def _enter(self, connection: sa.Connection, plans: Sequence[_Plan]) -> Counter[str]:
        counts = Counter[str]()
        for plan in plans:
            label = plan.found.label
            node = self._tree.node(connection, label.guid)
            if node is None and plan.links:
                node = self._create(connection, label, plan.links)
                counts["collections" if label.is_dir else "files"] += 1
            elif node is None:
                continue
            elif _is_behind(node, label):
                node = self._catch_up(connection, node, label)
                counts["files"] += not node.is_dir
            self._adopt(connection, node, plan.found, counts)
        self._ledger.queue(connection, {plan.found.label.guid for plan in plans if plan.links or plan.found.copies})
        return counts

    def _create(self, connection: sa.Connection, label: Label, links: Sequence[Link]) -> Node:
        self._store.insert(connection, label.node, label.blocks)
        for link in links:
            if self._tree.child(connection, link.parent, link.name) or not self._tree.node(connection, link.parent):
                raise Unavailable(f"the collection of {link.name} changed during the rebuild; run it again")
            row = {"parent": link.parent, "name": link.name, "guid": label.guid, "acl": acl_json(link.acl)}
            connection.execute(names.insert(), row)
        if list(links) != label.names:
            self._ledger.revise(connection, label.guid)
        return label.node

    def _catch_up(self, connection: sa.Connection, node: Node, label: Label) -> Node:
        """For a collection that was only guessed at, and a file that was put again after the database's backup."""
        values = {**label.node._asdict(), "blocks": label.blocks}
        connection.execute(nodes.update().where(nodes.c.guid == label.guid).values(values))
        if _is_blank_root(node):
            rules = acl_json(label.names[0].acl)
            connection.execute(names.update().where(names.c.guid == label.guid).values(acl=rules))
        if not node.is_dir:
            self._ledger.sentence(connection, replicas.c.owner == label.guid)
        return label.node

    def _adopt(self, connection: sa.Connection, node: Node, found: _Found, counts: Counter[str]) -> None:
        for replica, content in found.copies:
            if connection.scalar(sa.select(replicas.c.state).where(replicas.c.reference == replica.reference)):
                continue
            if content == node.content:
                self._ledger.add(connection, [replica])
                counts["replicas"] += not node.is_dir
            else:
                self._ledger.discard(connection, [replica])
                counts["superseded"] += 1


def _is_blank_root(node: Node) -> bool:
    return node.revision == 0


def _is_behind(node: Node, label: Label) -> bool:
    if node.is_dir:
        return node.revision <= _INFERRED and label.revision > node.revision
    return label.mtime_ns > node.mtime_ns


def _label(element: Element, reference: str) -> Label | None:
    label = Label.decode(element.calls.run(partial(element.get, label_path(reference))))
    return label if label and label.names else None
