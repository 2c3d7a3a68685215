"""Compares what the store remembers of each file with the file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from srmgw.contract import ALGORITHMS, Digester, Entry
from srmgw.core import downloads, intents, ledger, records
from srmgw.core.errors import Reason, Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.mounts import Mount
from srmgw.core.records import Record
from srmgw.core.states import PIN_KINDS, State
from srmgw.core.store import batches, within
from srmgw.core.store.schema import entries, files

_GONE = Refusal(Reason.NOT_FOUND, "the file is no longer on the storage")


class Kind(StrEnum):
    MISSING = auto()
    REPLACED = auto()
    CORRUPT = auto()
    COUNTERS = auto()
    STUCK = auto()
    UPLOAD = auto()
    UNCHECKED = auto()


class Finding(NamedTuple):
    kind: Kind
    subject: str
    detail: str
    repaired: bool = False


@dataclass(frozen=True, slots=True)
class Orders:
    repair: bool = False
    checksums: bool = False
    force: bool = False
    """Forget missing files even when the storage looks as if it were not mounted."""
    upload_seconds: float = 86400
    """Younger uploads are left alone. Another gateway may share the storage."""


class FileCheck:
    def __init__(self, gateway: Gateway, orders: Orders) -> None:
        self._gateway = gateway
        self._store = gateway.store
        self._orders = orders
        self.checked = 0
        self.bytes_read = 0

    def check(self, mount: Mount) -> Iterator[Finding]:
        """Raises a Refusal if the storage does not answer."""
        for batch in self._records(mount):
            suspects = []
            for record, entry in zip(batch, mount.stat_many([record.path for record in batch]), strict=True):
                if isinstance(entry, Refusal):
                    if entry.reason is Reason.UNAVAILABLE:
                        raise entry
                    yield Finding(Kind.UNCHECKED, record.path, entry.message)
                elif not record.matches(entry):
                    suspects.append(record.path)
                elif self._orders.checksums and record.checksums and entry and entry.locality.readable:
                    yield from self._verify(mount, record)
            self.checked += len(batch)
            for some in batches(suspects, 100):
                busy = self._store.read(intents.locked, mount, some)
                if idle := [path for path in some if path not in busy]:
                    repair = self._orders.repair and (self._orders.force or self._is_mounted(mount))
                    yield from mount.calls.run(partial(self._confirm, mount, idle, repair))

    def _records(self, mount: Mount) -> Iterator[list[Record]]:
        mounts, after = self._gateway.mounts, ""
        inside = within(entries.c.path, mount.path)
        while batch := self._store.read(records.select, inside, entries.c.path > after, limit=500):
            after = batch[-1].path
            yield [one for one in batch if mounts.holding(one.path) is mount and not mounts.below(one.path)]

    def _is_mounted(self, mount: Mount) -> bool:
        """An empty root is more likely a file system that is not mounted, and owners and ACLs cannot be made again."""
        return next(mount.list(mount.path), None) is not None

    def _confirm(self, mount: Mount, suspects: Sequence[str], repair: bool) -> list[Finding]:
        """Look again, while no gateway can change these paths."""
        findings, gone, new = [], [], []
        with self._gateway.intents.hold(mount, intents.INSPECT, suspects) as intent:
            known = self._store.read(records.load, suspects)
            for record, entry in zip(known.values(), mount.stat_many_unguarded(list(known)), strict=True):
                if isinstance(entry, Refusal) or record.matches(entry):
                    continue
                findings.append(self._difference(record, entry, repair))
                if entry is None:
                    gone.append(record.path)
                else:
                    new.append(records.updated(record, record.path, entry))

            def follow(connection: sa.Connection) -> None:
                records.forget(connection, gone)
                records.save(connection, *new)
                pins = ledger.select_among(connection, files.c.path, gone, ledger.LIVE, files.c.kind.in_(PIN_KINDS))
                ledger.end(connection, pins, State.ABORTED, _GONE, self._store.now())

            intent.finish(follow if repair else None)
        return sorted(findings, key=lambda finding: finding.subject)

    def _difference(self, record: Record, entry: Entry | None, repaired: bool) -> Finding:
        if record.is_seal:
            return Finding(Kind.STUCK, record.path, "the name is shut for a move that is not under way", repaired)
        if entry is not None:
            return Finding(
                Kind.REPLACED, record.path, f"it was {_shape(record)}, and is another: {_shape(entry)}", repaired
            )
        doubt = "; the storage is empty, so check that it is mounted, and then give --force"
        detail = f"it was {_shape(record)}{doubt if self._orders.repair and not repaired else ''}"
        return Finding(Kind.MISSING, record.path, detail, repaired)

    def _verify(self, mount: Mount, record: Record) -> Iterator[Finding]:
        expected = {name: value for name, value in (record.checksums or {}).items() if name in ALGORITHMS}
        digester = Digester(expected)
        try:
            place = self._gateway.access.look_up_one(None, record.path)
            if place.entry is None or not record.matches(place.entry):
                return
            for chunk in downloads.read(place, guarded=True):
                digester.update(chunk)
            mount.calls.run(partial(downloads.check_same, mount, record.path, place.entry))
        except Refusal as refusal:
            if record.matches(mount.stat(record.path)):
                is_damage = refusal.reason in (Reason.LOST, Reason.CHECKSUM_MISMATCH)
                yield Finding(Kind.CORRUPT if is_damage else Kind.UNCHECKED, record.path, refusal.message)
            return
        finally:
            self.bytes_read += digester.size
        found = digester.checksums()
        if wrong := [
            f"{name} is {found[name]}, not {value}" for name, value in expected.items() if found[name] != value
        ]:
            yield Finding(Kind.CORRUPT, record.path, "; ".join(wrong))


def _shape(one: Record | Entry) -> str:
    return "a directory" if one.is_dir else f"a file of {one.size} bytes"
