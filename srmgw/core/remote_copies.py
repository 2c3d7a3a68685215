"""Moves one queued file between the gateway and a far end."""

import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import sqlalchemy as sa

from srmgw.contract import ALGORITHMS, Entry, InProgress, NotADirectory, StorageError, Unavailable
from srmgw.core import ledger, paths
from srmgw.core.access import Access
from srmgw.core.commits import Commits
from srmgw.core.copy_runner import MODE, NotYet
from srmgw.core.copy_sources import CopySources
from srmgw.core.downloads import Download, Downloads
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.local_copies import DIRECTORY
from srmgw.core.meter import not_open
from srmgw.core.namespace import Namespace
from srmgw.core.policy import Overwrite
from srmgw.core.remote_ends import RemoteEnds, near_side
from srmgw.core.settings import Site
from srmgw.core.states import State
from srmgw.core.store import Store
from srmgw.core.store.schema import nodes
from srmgw.core.targets import IN_NEW_TREE, Targets
from srmgw.core.uploads import Uploads
from srmgw.remote import FarAccess, Remote
from srmgw.remote.verified import look, look_at_target, make_directories, with_grace

PULL, PUSH = "pull", "push"

URL = "url"
LEVELS = "levels"
"""Details: the far end's whole URL, and how far to descend into a far directory."""

REQUIRE_CHECKSUM = "require_checksum"
TERMS_ARE_FAR = "terms_are_far"
"""Extra terms. The second says that the space and policy asked for are those of a far end."""

_BEGUN = "begun"
_SAMPLE_BYTES = 1 << 20
_LOOK_SECONDS = 0.5
_OTHER_HOSTS_SECONDS = 12 * 3600
_OTHER_SECRET = (
    "the delegated credential was sealed under another host key or copy.secret; submit the copy again. "
    "A site with several host keys must set copy.secret"
)


class _Watch:
    """Notices that a running copy must stop, and reports how far it is."""

    def __init__(self, store: Store, row: FileRow, stopping: threading.Event) -> None:
        self._store = store
        self._row = row
        self._stopping = stopping
        self._moved = 0
        self._looked_at = time.monotonic()
        self.checkpoint = with_grace(self._check)

    def count(self, size: int) -> None:
        self._moved += size
        self.checkpoint()

    def _check(self) -> None:
        if self._stopping.is_set():
            raise NotYet("the gateway is restarting", 0)
        if time.monotonic() - self._looked_at < _LOOK_SECONDS:
            return
        row = attempt(self._store.read, ledger.current, self._row)
        self._looked_at = time.monotonic()
        if isinstance(row, Refusal):
            if row.reason is not Reason.UNAVAILABLE:
                raise row
        elif row.state is not State.OPEN:
            raise not_open(row)
        elif row.node != self._store.node:
            raise Refusal(Reason.ABORTED, "another node has taken over the copy")
        elif row.progress < self._moved:
            attempt(self._store.write, ledger.change, [row], progress=self._moved)


@dataclass(frozen=True, slots=True)
class RemoteCopies:
    store: Store
    site: Site
    ends: RemoteEnds
    access: Access
    namespace: Namespace
    targets: Targets
    sources: CopySources
    downloads: Downloads
    uploads: Uploads
    commits: Commits
    stopping: threading.Event

    def pull(self, request: RequestRow, row: FileRow) -> None:
        def store(chunks: Iterable[bytes], size: int | None) -> None:
            self.store.write(ledger.change, [row], size=size)
            self.commits.commit(request, self.uploads.receive(row._replace(size=None), chunks, size))

        url = row.detail(URL)
        with self._attempt(request, row, "source") as (remote, watch):
            if row.detail(DIRECTORY):
                self._unfold(request, row, remote)
                return
            if request.terms.overwrite is Overwrite.WHEN_FILES_ARE_DIFFERENT:
                here = self.access.look_up_one(request.principal, row.path).without_put()
                with self.ends.far_side("source", url):
                    if here.entry and _is_same(remote, url, Download(self.downloads, request.owner, here)):
                        return
            required = bool(request.terms.extra.get(REQUIRE_CHECKSUM))
            self.ends.pull(remote, url, row.path, store, watch.count, require_checksum=required)

    def push(self, request: RequestRow, row: FileRow) -> None:
        url, remotes, overwrite = row.detail(URL), self.ends.remotes, request.terms.overwrite is not Overwrite.NEVER
        with self._attempt(request, row, "destination") as (remote, watch):
            if row.detail(DIRECTORY):
                with self.ends.far_side("destination", url):
                    make_directories(remotes, remote, url)
                return
            with near_side("source", row.source or ""):
                source = self.sources.open(request, row)
            with self.ends.far_side("destination", url):
                if row.detail(IN_NEW_TREE):
                    make_directories(remotes, remote, remotes.parent(url) or url)
                may_skip = row.detail(_BEGUN) or request.terms.overwrite is Overwrite.WHEN_FILES_ARE_DIFFERENT
                if may_skip and _is_same(remote, url, source):
                    return
                if row.detail(_BEGUN) and _is_remnant(remote, url, source):
                    remote.delete(url)
                before = look_at_target(remote, url, overwrite=overwrite)
            self.store.write(ledger.change, [row], size=source.info.size, details={**(row.details or {}), _BEGUN: True})
            required = bool(request.terms.extra.get(REQUIRE_CHECKSUM))
            self.ends.push(remote, source, url, before, watch.count, overwrite=overwrite, require_checksum=required)

    @contextmanager
    def _attempt(self, request: RequestRow, row: FileRow, role: str) -> Iterator[tuple[Remote, _Watch]]:
        watch = _Watch(self.store, row, self.stopping)
        access = replace(self._access(request), label=f"srmgw-{request.token}-{row.id}", checkpoint=watch.checkpoint)
        try:
            with self.ends.remotes.open(access) as remote:
                if row.attempts > 1:
                    with self.ends.far_side(role, row.detail(URL)):
                        remote.abandon(row.detail(URL))
                yield remote, watch
        except InProgress:
            pause = min(60, max(1, (self.store.now() - request.created_at) / 10))
            raise NotYet(f"the {role} is being brought from tape", pause) from None

    def _access(self, request: RequestRow) -> FarAccess:
        access, terms = self.ends.unseal(request), request.terms
        if access is None:
            elsewhere = sa.select(nodes.c.id).where(nodes.c.serves, nodes.c.host != socket.gethostname()).limit(1)
            is_young = self.store.now() - request.created_at < _OTHER_HOSTS_SECONDS
            if is_young and self.store.read(lambda connection: connection.scalar(elsewhere)):
                raise NotYet("waiting for the host that holds the delegated credential", 1)
            raise Refusal(Reason.FAILED, _OTHER_SECRET)
        if not terms.extra.get(TERMS_ARE_FAR):
            return access
        return replace(
            access,
            space_token=terms.space_token,
            retention=terms.policy.retention if terms.policy else None,
            latency=terms.policy.latency if terms.policy else None,
            storage_type=terms.storage_type,
            file_lifetime=terms.file_lifetime,
        )

    def _unfold(self, request: RequestRow, row: FileRow, remote: Remote) -> None:
        """Make the directory here, and add the far one's entries to the request."""
        url, most = row.detail(URL), self.site.limits.files_per_request
        with self.ends.far_side("source", url):
            if not remote.stat(url).is_dir:
                raise NotADirectory("it is not a directory")
            entries = list(islice(remote.list(url), most + 1)) if row.detail(LEVELS) else []
        with near_side("destination", row.path):
            self.site.check_count(len(entries))
            self.namespace.ensure_directory(request.principal.unrestricted(), row.path)
            rows = [self._child(request, row, entry) for entry in entries]
            files = [one for one in rows if not one.detail(DIRECTORY)]
            planned = self.targets.plan(request, files, self.targets.space_of(request))
        rows = planned + [one for one in rows if one.detail(DIRECTORY)]

        def add(connection: sa.Connection) -> None:
            # In one transaction with the directory's own end, so that no entry is ever added twice.
            now, current = self.store.now(), ledger.current(connection, row)
            if current.state is State.OPEN and current.node == self.store.node:
                self.site.check_count(ledger.tally(connection, request).total + len(rows))
                ledger.add_files(connection, request, self.targets.claim(connection, request, rows, now))
                ledger.move(connection, [current], State.DONE, now)

        self.store.write(add)

    def _child(self, request: RequestRow, directory: FileRow, entry: Entry) -> FileRow:
        url = self.ends.remotes.child(directory.detail(URL), entry.name)
        shown = self.ends.remotes.public(url)
        path = paths.join(directory.path, paths.speakable(entry.name))
        details: dict[str, object] = {MODE: PULL, URL: url}
        if entry.is_dir:
            details |= {DIRECTORY: True, LEVELS: directory.detail(LEVELS) - 1}
        size = None if entry.is_dir else entry.size
        row = FileRow(
            0, 0, request.kind, request.owner, None, path, path, None, shown, shown, size=size, details=details
        )
        refusal = attempt(paths.normalise, paths.join(directory.path, entry.name))
        return row.failed(refusal, self.store.now()) if isinstance(refusal, Refusal) else row


def _is_same(remote: Remote, url: str, here: Download) -> bool:
    """Only a checksum makes two files the same."""
    with _unless_unavailable():
        if (there := look(remote, url)) and not there.is_dir and there.size == here.info.size:
            theirs = remote.checksums(url, ALGORITHMS)
            return bool(theirs) and attempt(here.checksum, min(theirs)) == theirs[min(theirs)]
    return False


def _is_remnant(remote: Remote, url: str, source: Download) -> bool:
    """Whether the far file is what an interrupted attempt wrote, and not someone else's that has appeared since."""
    with _unless_unavailable():
        there = look(remote, url)
        if there is None or there.is_dir or there.size > source.info.size:
            return False
        with remote.read(url) as incoming:
            sample = next(incoming.chunks, b"")[:_SAMPLE_BYTES]
        with closing(source.read(0, len(sample))) as ours:
            return b"".join(ours) == sample
    return False


@contextmanager
def _unless_unavailable() -> Iterator[None]:
    """A far end that will not answer a question is no failure; one that cannot is tried again."""
    try:
        yield
    except Unavailable:
        raise
    except StorageError:
        pass
