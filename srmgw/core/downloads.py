"""Reads files for the doors, and finds their checksums."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import cache, partial

import sqlalchemy as sa

from srmgw.contract import ALGORITHMS, Digester, Entry, NativeChecksum, NotSupported, Unavailable
from srmgw.core import access, intents, records, wishes
from srmgw.core.access import Access
from srmgw.core.arrivals import is_online
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.events import Events
from srmgw.core.flows import Flows
from srmgw.core.mounts import Mount, extra_seconds
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.records import Record
from srmgw.core.store import Store
from srmgw.core.turls import Turls
from srmgw.core.workers import as_refusal


class Downloads:
    def __init__(self, store: Store, access: Access, turls: Turls, flows: Flows, events: Events) -> None:
        self._store = store
        self._access = access
        self._turls = turls
        self._flows = flows
        self._events = events

    def open(self, principal: Principal, path: str) -> "Download":
        """Also for a file on tape, whose `read` refuses."""
        place = self._access.look_up_one(principal, path)
        if place.entry is not None and place.record is None:
            # It may have been moved here between the look at the store and the look at the storage.
            place = self._access.look_up_one(principal, path)
        access.check_read(principal, place, Activity.DOWNLOAD)
        place.file()
        return Download(self, principal.user, place)

    def open_turl(self, ticket: str) -> "Download":
        request, row = self._turls.redeem(ticket, write=False)
        # The name may belong to another file by now, or the permission be withdrawn.
        place = self._access.look_up_one(request.principal, row.path).without_put()
        access.check_read(request.principal, place, Activity.DOWNLOAD)
        place.file()
        extra = request.terms.extra
        if not extra.get(wishes.ONE_TIME) and not place.mounted().settings.one_time_turls:
            return Download(self, request.owner, place)
        release = partial(self._turls.release, row) if extra.get(wishes.MANAGED) else lambda: None
        return _OneTimeDownload(self, request.owner, place, partial(self._turls.spend, row), release)

    def checksum_of(self, principal: Principal, path: str, algorithm: str) -> str:
        """Whoever may stat a file learns a known checksum. Only a reader has one computed."""
        place = self._access.look_up_one(principal, path)
        access.check_stat(principal, place)
        place.file()
        if algorithm not in place.checksums:
            access.check_read(principal.unrestricted(), place, Activity.DOWNLOAD)
        return self.checksum(place, algorithm)

    def checksum(self, place: Place, algorithm: str, read_up_to: int | None = None) -> str:
        if algorithm not in ALGORITHMS:
            raise Refusal(Reason.NOT_SUPPORTED, f"the checksums on offer are {', '.join(ALGORITHMS)}")
        mount, entry = place.stored_file()
        if known := place.checksums.get(algorithm):
            return known
        if read_up_to is not None and entry.size > read_up_to:
            raise Refusal(Reason.NOT_SUPPORTED, f"{place.path} is too large to be summed while a client waits")
        check_readable(place)
        found = mount.streams.run(partial(_native_checksum, mount, place.path, algorithm), extra_seconds(entry.size))
        if not found:
            digester = Digester({algorithm, *mount.settings.checksums})
            for chunk in read(place, guarded=True):
                digester.update(chunk)
            found = digester.checksums()
        mount.calls.run(partial(check_same, mount, place.path, entry))
        attempt(self._store.write, _remember, mount, place, entry, found)
        return found[algorithm]

    def stream(self, user: str, place: Place, offset: int, length: int | None) -> Generator[bytes, None, None]:
        started, sent = time.monotonic(), 0
        failure: str | None = "the client stopped reading"
        wanted = _span(place, offset, length)
        chunks = read(place, offset, length)
        try:
            with self._flows.watching("download", user, place.mounted().path, place.path, wanted, lambda: sent) as flow:
                for chunk in chunks:
                    if flow.stopped:
                        raise Refusal(Reason.ABORTED, "an admin aborted the transfer")
                    sent += len(chunk)
                    yield chunk
        except Refusal as refusal:
            failure = refusal.message
            raise
        finally:
            chunks.close()
            seconds = time.monotonic() - started
            error = None if sent == wanted else failure
            self._events.emit("downloaded", place.path, user, bytes=sent, seconds=seconds, error=error)


class Download:
    """One version of a file that the caller may read."""

    def __init__(self, downloads: Downloads, user: str, place: Place) -> None:
        self._downloads = downloads
        self.user = user
        self.place = place
        self.info = place.info()

    def read(self, offset: int = 0, length: int | None = None) -> Generator[bytes, None, None]:
        """Exactly the bytes asked for, as far as the file has them, or a Refusal. Close it if you stop early."""
        check_readable(self.place)
        return self._downloads.stream(self.user, self.place, offset, length)

    def checksum(self, algorithm: str) -> str:
        return self._downloads.checksum(self.place, algorithm)


class _OneTimeDownload(Download):
    """Its TURL is spent when the reading begins, so that asking for the size or checksum first costs nothing."""

    def __init__(
        self, downloads: Downloads, user: str, place: Place, spend: Callable[[], None], release: Callable[[], None]
    ) -> None:
        super().__init__(downloads, user, place)
        self._spend = cache(spend)
        self._release = cache(release)

    def read(self, offset: int = 0, length: int | None = None) -> Generator[bytes, None, None]:
        chunks = super().read(offset, length)
        self._spend()
        if not self.info.size:
            self._release()
        return self._releasing(chunks, _span(self.place, offset, length))

    def _releasing(self, chunks: Generator[bytes, None, None], remaining: int) -> Generator[bytes, None, None]:
        try:
            with closing(chunks):
                for chunk in chunks:
                    remaining -= len(chunk)
                    # Before the last bytes leave, so that a client that has them all finds the file free.
                    if not remaining:
                        self._release()
                    yield chunk
        finally:
            self._release()


def check_readable(place: Place) -> None:
    if not is_online(place):
        raise Refusal(Reason.NOT_ONLINE, f"{place.path} is on tape; stage it first")


def read(
    place: Place, offset: int = 0, length: int | None = None, *, guarded: bool = False
) -> Generator[bytes, None, None]:
    """Unless `guarded`, only the first chunk is waited for with a timeout, which saves a hand-over for each."""
    mount, entry = place.stored_file()
    remaining = _span(place, offset, length)
    if not remaining:
        return

    def begin() -> tuple[Iterator[bytes], bytes | None]:
        chunks = iter(mount.backend.read(mount.inner(place.path), offset, remaining))
        first = next(chunks, None)
        check_same(mount, place.path, entry)
        return chunks, first

    with mount.transfer_slot():
        chunks, chunk = mount.streams.run(begin)
        following = partial(next, chunks, None)
        try:
            while chunk is not None:
                remaining -= len(chunk)
                # The backend verifies at the end of its stream, so that is reached before the last bytes leave.
                if remaining <= 0 and (remaining < 0 or any(iter(following, None))):
                    raise Unavailable(f"{place.path} has grown while it was being read")
                yield chunk
                chunk = mount.streams.run(following) if guarded else following()
            if remaining:
                raise Unavailable(f"{place.path} ended {remaining} bytes early")
        except Exception as error:
            raise as_refusal(error, mount.name) from error
        finally:
            # A generator that is stuck in another thread cannot be closed.
            with suppress(ValueError):
                getattr(chunks, "close", lambda: None)()


def _span(place: Place, offset: int, length: int | None) -> int:
    rest = max(0, place.stored_file()[1].size - offset)
    return rest if length is None else min(length, rest)


def check_same(mount: Mount, path: str, seen: Entry) -> None:
    if not Record.of(path, seen).matches(mount.stat_unguarded(path)):
        raise Unavailable(f"{path} has just changed; try again")


def _native_checksum(mount: Mount, path: str, algorithm: str) -> dict[str, str]:
    if isinstance(mount.backend, NativeChecksum):
        with suppress(NotSupported):
            return {algorithm: mount.backend.checksum(mount.inner(path), algorithm)}
    return {}


def _remember(connection: sa.Connection, mount: Mount, place: Place, entry: Entry, found: dict[str, str]) -> None:
    record = records.find(connection, place.path)
    if record == place.record and not intents.locked(connection, mount, [place.path]):
        new = records.updated(record, place.path, entry)
        records.save(connection, new._replace(checksums={**found, **(new.checksums or {})}))
