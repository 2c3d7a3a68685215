"""What the Storage Manager needs of a backend that keeps a catalog of replicated files."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from srmgw.contract.capabilities import Capability, NativeAcl
from srmgw.contract.errors import ConditionFailed, StorageError
from srmgw.contract.values import Acl, Property

ChangeKind = Literal["add", "remove", "delete", "reset"]
ConditionKind = Literal["has", "not", "exists", "empty"]


class Change(NamedTuple):
    """`add` and `remove` one value, `delete` every value of the property, or `reset` it to just this one."""

    kind: ChangeKind
    section: str
    name: str
    value: str = ""


class Condition(NamedTuple):
    """The property `has` this value or does `not`; it `exists` with any value, or is `empty`."""

    kind: ConditionKind
    section: str
    name: str
    value: str = ""


class Restored(NamedTuple):
    path: str
    is_dir: bool
    acl: Acl


class Catalog(NativeAcl, Capability):
    """Entries have GUIDs and properties. The gateway tells a catalog every ACL, also those of new entries.

    The sections `catalog`, `timestamps`, `states` and `locations` are the catalog's own. Any other is the user's.
    """

    @abstractmethod
    def paths_of(self, guid: str) -> Sequence[str]:
        """Every name of the entry with this GUID; none if there is no such entry."""

    @abstractmethod
    def describe(self, paths: Sequence[str]) -> Sequence[Sequence[Property] | StorageError]:
        """Each entry's properties. Its GUID is the property `GUID` of the section `catalog`."""

    @abstractmethod
    def modify(self, path: str, changes: Sequence[Change], conditions: Sequence[Condition] = ()) -> None:
        """Make all the changes in one step if all the conditions hold. Raises ConditionFailed, InvalidProperty."""

    @abstractmethod
    def check_properties(self, properties: Sequence[Property]) -> None:
        """Raises InvalidProperty unless a new file may have these as its `Wishes`."""

    @abstractmethod
    def drain(self, element: str, *, draining: bool = True) -> None:
        """Begin to move every replica off an element, or stop doing so. Raises NotFound."""

    @abstractmethod
    def rebuild(self, protect: Callable[[Sequence[Restored]], None]) -> Mapping[str, object]:
        """Enter what the storage holds and the catalog lacks, and say in JSON values what was done.

        `protect` is given the ACLs of entries before they appear.
        """


def check_conditions(properties: Iterable[Property], conditions: Iterable[Condition]) -> None:
    """Raises ConditionFailed."""
    present = list(properties)
    for kind, section, name, value in conditions:
        values = [one.value for one in present if one[:2] == (section, name)]
        met = {"has": value in values, "not": value not in values, "exists": bool(values), "empty": not values}
        if not met[kind]:
            found = ", ".join(map(repr, values)) or "no value"
            raise ConditionFailed(f"the condition {kind!r} on {section}.{name} is not met: it has {found}")


def apply_changes(properties: Iterable[Property], changes: Iterable[Change]) -> list[Property]:
    """Raises ConditionFailed if there is nothing to remove or delete."""
    result = list(properties)
    for kind, section, name, value in changes:
        named = Property(section, name, value)
        kept = [one for one in result if (one != named if kind in ("add", "remove") else one[:2] != named[:2])]
        if kind in ("add", "reset"):
            kept.append(named)
        elif len(kept) == len(result):
            raise ConditionFailed(f"{section}.{name} has no {f'value {value!r}' if kind == 'remove' else 'value'}")
        result = kept
    return result
