"""Copies to or from a far end that run while their client waits, and that die with its connection."""

import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace

from srmgw.core.downloads import Download, Downloads, check_readable
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.principal import Principal
from srmgw.core.puts import Puts
from srmgw.core.remote_ends import Counted, RemoteEnds
from srmgw.core.terms import Terms
from srmgw.core.turls import Turls
from srmgw.core.workers import as_refusal
from srmgw.remote import FarAccess, Remote
from srmgw.remote.verified import look_at_target, with_grace

Work = Callable[[Remote, Counted], object]


class Transfer:
    def __init__(
        self, ends: RemoteEnds, access: FarAccess, work: Work, held: ExitStack, stopping: threading.Event
    ) -> None:
        self.moved = 0
        self.failure: Refusal | None = None
        self._cancelled = False
        self._stopping = stopping
        self._checkpoint = with_grace(self._check)
        remote = ends.remotes.open(replace(access, checkpoint=self._checkpoint))
        self._thread = threading.Thread(target=self._run, args=(remote, work, held), name="transfer", daemon=True)
        self._thread.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Whether it has ended, and has tidied up."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def cancel(self) -> None:
        self._cancelled = True

    def _run(self, remote: Remote, work: Work, held: ExitStack) -> None:
        try:
            with held, remote:
                work(remote, self._count)
        except Exception as error:
            self.failure = as_refusal(error, "the copy")

    def _count(self, size: int) -> None:
        self._checkpoint()
        self.moved += size

    def _check(self) -> None:
        if self._cancelled:
            raise Refusal(Reason.ABORTED, "the copy was cancelled")
        if self._stopping.is_set():
            raise Refusal(Reason.ABORTED, "the gateway is stopping")


class Transfers:
    """Each call refuses at once what it can, and else starts a Transfer."""

    def __init__(
        self, ends: RemoteEnds, puts: Puts, downloads: Downloads, turls: Turls, stopping: threading.Event
    ) -> None:
        self._ends = ends
        self._puts = puts
        self._downloads = downloads
        self._turls = turls
        self._stopping = stopping

    def pull(
        self,
        principal: Principal,
        path: str,
        url: str,
        access: FarAccess,
        terms: Terms | None = None,
        *,
        require_checksum: bool = False,
    ) -> Transfer:
        def store(chunks: Iterable[bytes], size: int | None) -> None:
            put.receive(chunks, size)
            put.commit()

        with ExitStack() as held:
            put = held.enter_context(self._puts.opening(principal, path, None, terms))
            self._check(url, access, "source")
            return self._pull(url, path, access, store, held.pop_all(), require_checksum)

    def pull_to_turl(self, ticket: str, url: str, access: FarAccess, *, require_checksum: bool = False) -> Transfer:
        """The put stays open, for its srmPutDone."""

        def store(chunks: Iterable[bytes], size: int | None) -> None:
            self._puts.receive(ticket, chunks, size)

        _, row = self._turls.redeem(ticket, write=True)
        self._check(url, access, "source")
        return self._pull(url, row.path, access, store, ExitStack(), require_checksum)

    def push(
        self,
        principal: Principal,
        path: str,
        url: str,
        access: FarAccess,
        *,
        overwrite: bool = False,
        require_checksum: bool = False,
    ) -> Transfer:
        return self._push(self._downloads.open(principal, path), url, access, overwrite, require_checksum)

    def push_from_turl(
        self, ticket: str, url: str, access: FarAccess, *, overwrite: bool = False, require_checksum: bool = False
    ) -> Transfer:
        return self._push(self._downloads.open_turl(ticket), url, access, overwrite, require_checksum)

    def _pull(
        self,
        url: str,
        path: str,
        access: FarAccess,
        store: Callable[[Iterable[bytes], int | None], None],
        held: ExitStack,
        require_checksum: bool,
    ) -> Transfer:
        def work(remote: Remote, counted: Counted) -> None:
            self._ends.pull(remote, url, path, store, counted, require_checksum=require_checksum)

        return Transfer(self._ends, access, work, held, self._stopping)

    def _push(self, source: Download, url: str, access: FarAccess, overwrite: bool, require_checksum: bool) -> Transfer:
        def work(remote: Remote, counted: Counted) -> None:
            with self._ends.far_side("destination", url):
                before = look_at_target(remote, url, overwrite=overwrite)
            self._ends.push(
                remote, source, url, before, counted, overwrite=overwrite, require_checksum=require_checksum
            )

        check_readable(source.place)
        self._check(url, access, "destination")
        return Transfer(self._ends, access, work, ExitStack(), self._stopping)

    def _check(self, url: str, access: FarAccess, role: str) -> None:
        refusal = attempt(self._ends.check, url, access, role, resolve=True)
        if refusal and refusal.reason is Reason.DENIED:
            raise refusal
        # A host that cannot be found is a failure of the copy, not a fault in the request.
        if refusal and refusal.reason in (Reason.NOT_SUPPORTED, Reason.INVALID_PATH):
            raise Refusal(Reason.INVALID_REQUEST, refusal.message)
