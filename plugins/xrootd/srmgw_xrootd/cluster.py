"""The data servers behind the mount's URL, as one namespace.

A redirector has none of its own: it lists one server's share of a directory, takes seconds to say that a file is
missing, and says the same when the file's server is down. So it is asked for its servers, and they for the rest.
"""

import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from XRootD.client.flags import HostTypes, OpenFlags, StatInfoFlags

from srmgw.contract import Entry, NotFound, PermissionDenied, StorageError, Unavailable
from srmgw_xrootd.calls import Call
from srmgw_xrootd.options import Location, XrootdOptions
from srmgw_xrootd.server import Server

# kXR_prefname, which the bindings do not name. Certificates are checked against names, not addresses.
_PREFER_NAMES = 256
_GRACE_SECONDS = 1


@dataclass(slots=True)
class Sighting:
    """What the servers say of one path."""

    copies: dict[Server, Entry] = field(default_factory=dict)
    doubt: StorageError | None = None
    """Why there may be more copies."""

    def newest(self) -> tuple[Server, Entry]:
        if not self.copies:
            raise self.doubt or NotFound("no such file or directory")
        return max(self.copies.items(), key=lambda copy: (copy[1].mtime_ns, copy[0].address))

    @property
    def entry(self) -> Entry:
        return self.newest()[1]

    def certain(self) -> "Sighting":
        if self.doubt is not None:
            raise self.doubt
        return self


@dataclass(frozen=True, slots=True)
class View:
    """The data servers at one moment."""

    servers: Sequence[Server]
    writable: Sequence[Server]
    doubt: StorageError | None = None

    def look(self, *paths: str, hurry: bool = False) -> list[Sighting]:
        """Ask every server about every path. In a hurry, one copy is enough, and silent servers are not awaited."""
        found = self.look_at(dict.fromkeys(paths, self.servers), hurry=hurry)
        if "/" not in found and not all(sighting.copies or sighting.doubt for sighting in found.values()):
            found |= self.look_at({"/": self.servers})
        if (root := found.get("/")) and not root.doubt and not any(entry.is_dir for entry in root.copies.values()):
            raise Unavailable("the mount's directory is missing on the XRootD server")
        return [found[path] for path in paths]

    def look_at(self, places: Mapping[str, Iterable[Server]], *, hurry: bool = False) -> dict[str, Sighting]:
        calls = {path: {server: server.stat(path) for server in servers} for path, servers in places.items()}
        found = {}
        patience = math.inf
        for path, asked in calls.items():
            if hurry and len(asked) > 1 and _any_succeeds(asked):
                patience = min(patience, time.monotonic() + _GRACE_SECONDS)
                found[path] = self._gather(path, asked, patience)
            else:
                found[path] = self._gather(path, asked, math.inf)
        return found

    def _gather(self, path: str, calls: Mapping[Server, Call], until: float) -> Sighting:
        sighting = Sighting(doubt=self.doubt)
        for server, call in calls.items():
            answer = call.outcome(until - time.monotonic())
            if isinstance(answer, StorageError):
                sighting.doubt = sighting.doubt if isinstance(answer, NotFound) else answer
            elif answer.flags & StatInfoFlags.OTHER:
                sighting.doubt = PermissionDenied("special files are not served")
            else:
                sighting.copies[server] = _entry(path, answer)
        return sighting


class Cluster:
    def __init__(self, options: XrootdOptions, timeout: float) -> None:
        self._options = options
        self._timeout = timeout
        self._door = Server(Location(options.url).address, options, timeout)
        self._alone = options.shared_namespace
        self._redirects = False
        self._lock = threading.Lock()
        self._known = {self._door.address: self._door}
        self._most_seen = 0

    def view(self) -> View:
        if not self._alone and not self._redirects:
            role = self._door.start(self._door.namespace.protocol).result().hostinfo
            self._redirects = bool(role & HostTypes.IS_MANAGER)
            self._alone = not self._redirects
        if self._alone:
            return View([self._door], [self._door])
        members = self._members(self._door, {self._door})
        with self._lock:
            self._most_seen = max(self._most_seen, len(members))
            expected = self._options.data_servers or self._most_seen
        doubt = Unavailable(f"only {len(members)} of {expected} XRootD data servers are up")
        writable = [server for server, writes in members.items() if writes]
        return View([*members], writable, doubt if len(members) < expected else None)

    def _members(self, manager: Server, visited: set[Server]) -> dict[Server, bool]:
        """Each data server beneath a manager, and whether it takes writes."""
        members: dict[Server, bool] = {}
        call = manager.start(manager.namespace.locate, "*" + manager.remote("/"), _PREFER_NAMES | OpenFlags.NOWAIT)
        try:
            locations = call.result()
        except NotFound:
            raise Unavailable("the redirector has no data server for the mount's directory") from None
        for location in locations:
            with self._lock:
                if location.address not in self._known:
                    self._known[location.address] = Server(location.address, self._options, self._timeout)
                server = self._known[location.address]
            if location.is_server:
                members[server] = bool(location.accesstype)
            elif server not in visited:
                visited.add(server)
                members |= self._members(server, visited)
        return members


def _any_succeeds(calls: Mapping[Server, Call]) -> bool:
    with suppress(TimeoutError):
        for future in as_completed([call.future for call in calls.values()], next(iter(calls)).timeout):
            if not isinstance(future.result(), StorageError):
                return True
    return False


def _entry(path: str, status: Any) -> Entry:
    name, mtime_ns = path.rpartition("/")[2], status.modtime * 10**9
    if status.flags & StatInfoFlags.IS_DIR:
        return Entry(name, is_dir=True, mtime_ns=mtime_ns)
    return Entry(name, size=status.size, mtime_ns=mtime_ns, tag=str(status.id))
