"""The local source of a copy: opened for the requester, and brought from tape if need be."""

import threading
from collections.abc import Generator
from contextlib import closing

import sqlalchemy as sa

from srmgw.core import ledger
from srmgw.core.copy_runner import NotYet
from srmgw.core.downloads import Download, Downloads
from srmgw.core.ledger import LIVE, FileRow, RequestRow
from srmgw.core.pins import Pins
from srmgw.core.policy import FOREVER
from srmgw.core.requests import Requests
from srmgw.core.states import WAITING, Kind, State
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files, requests
from srmgw.core.terms import Terms, Wanted

# A copy's pin is a hidden request whose description is the id of the copy's row.
_PINS_OF_COPIES = (requests.c.finished_at.is_(None), requests.c.hidden, requests.c.kind == Kind.BRING_ONLINE)


class CopySources:
    def __init__(
        self, store: Store, downloads: Downloads, pins: Pins, requests: Requests, stopping: threading.Event
    ) -> None:
        self._store = store
        self._downloads = downloads
        self._pins = pins
        self._requests = requests
        self._stopping = stopping

    def open(self, request: RequestRow, row: FileRow) -> Download:
        """Raises NotYet while the file is on its way from tape."""
        download = self._downloads.open(request.principal, row.source or "")
        if download.info.locality.readable and not download.place.mounted().has_cache:
            return download
        pin = self._pin(request, row)
        if pin.state in WAITING:
            raise NotYet(pin.message or "the source is being brought from tape", 1)
        if pin.state is not State.PINNED:
            raise pin.refusal
        return self._downloads.open(request.principal, row.source or "")

    def read(self, download: Download) -> Generator[bytes, None, None]:
        with closing(download.read()) as chunks:
            for chunk in chunks:
                if self._stopping.is_set():
                    raise NotYet("the gateway is restarting", 0)
                yield chunk

    def release_finished(self) -> None:
        """Let go of the pins of copies that have ended, however they did."""

        def spent(connection: sa.Connection) -> list[int]:
            pins = connection.execute(sa.select(requests.c.id, requests.c.description).where(*_PINS_OF_COPIES)).all()
            live = {row.id for row in ledger.select_among(connection, files.c.id, (int(id) for _, id in pins), LIVE)}
            return [request_id for request_id, copy_id in pins if int(copy_id) not in live]

        for batch in batches(self._store.read(spent)):
            self._store.execute(requests.delete().where(requests.c.id.in_(batch)))

    def _pin(self, request: RequestRow, row: FileRow) -> FileRow:
        own = (requests.c.owner == request.owner, requests.c.hidden, requests.c.description == str(row.id))
        query = requests.select().where(requests.c.id > request.id, *own)
        if found := self._store.read(ledger.select_requests, query):
            return self._requests.status_of(found[0]).files[0]
        terms = Terms(hidden=True, description=str(row.id), pin_lifetime=FOREVER)
        return self._pins.prepare(Kind.BRING_ONLINE, request.principal, [Wanted(row.source)], terms).files[0]
