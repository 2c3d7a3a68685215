"""The WLCG Tape REST API, version 1. A stage request is a bring-online, and its id is that request's token."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import unquote

from srmgw import __version__
from srmgw.contract import Locality
from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.gateway import Gateway
from srmgw.core.ledger import FileRow
from srmgw.core.places import Info
from srmgw.core.principal import Principal
from srmgw.core.requests import Status
from srmgw.core.settings import LONGEST_TIME
from srmgw.core.states import WAITING, Kind, State
from srmgw.core.terms import Terms, Wanted
from srmgw.protocol.http.api import Operation, document_response
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.tape.lookup import unknown_is_404
from srmgw.protocol.tape.rest_documents import (
    ArchiveInfo,
    Discovery,
    Endpoint,
    FileLocality,
    FileToStage,
    Paths,
    StageAccepted,
    StagedFile,
    StageRequest,
    StageStatus,
    TapeLocality,
)

PREFIX = "/api/v1"

# What gfal-evict sends when it is given no request.
_NO_REQUEST = "gfal2-placeholder-id"

_LOCALITIES: dict[Locality, TapeLocality] = {
    Locality.ONLINE: "DISK",
    Locality.NEARLINE: "TAPE",
    Locality.ONLINE_AND_NEARLINE: "DISK_AND_TAPE",
    Locality.LOST: "LOST",
    Locality.NONE: "NONE",
    Locality.UNAVAILABLE: "UNAVAILABLE",
}


class TapeRest:
    def __init__(self, gateway: Gateway, sitename: str, door_url: str) -> None:
        self._gateway = gateway
        self._sitename = sitename
        self._uri = door_url + PREFIX

    def operations(self) -> list[Operation]:
        def post(pattern: str, handler: Callable[..., Any], **models: Any) -> Operation:
            return Operation("POST", PREFIX + pattern, handler, takes_request=True, **models)

        return [
            Operation("GET", "/.well-known/wlcg-tape-rest-api", self.discover, response=Discovery, public=True),
            post("/stage", self.stage, body=StageRequest, response=StageAccepted, status=201),
            Operation("GET", PREFIX + "/stage/{id}", self.poll, response=StageStatus),
            post("/stage/{id}/cancel", self.cancel, body=Paths),
            Operation("DELETE", PREFIX + "/stage/{id}", self.delete),
            post("/release/{id}", self.release, body=Paths),
            post("/archiveinfo", self.archive_info, body=Paths, response=ArchiveInfo),
        ]

    def discover(self) -> Discovery:
        """Where the Tape REST API is."""
        endpoint = Endpoint(uri=self._uri, version="v1", metadata={})
        return Discovery(sitename=self._sitename, description=f"srmgw {__version__}", endpoints=[endpoint])

    def stage(self, principal: Principal, body: StageRequest, request: Request) -> Response:
        """Bring files online, and pin them. A file that cannot be staged fails alone."""
        wanted = [Wanted(_path(request, one.path), _label(one.path), lifetime=_lifetime(one)) for one in body.files]
        token = self._gateway.pins.prepare(Kind.BRING_ONLINE, principal, wanted, Terms()).request.token
        return document_response(StageAccepted(request_id=token), 201, {"Location": f"{self._uri}/stage/{token}"})

    def poll(self, principal: Principal, id: str) -> StageStatus:
        """How far a stage request is."""
        status = self._find(principal, id)
        created_at = int(status.request.created_at)
        files = [_staged(row) for row in status.files]
        document = StageStatus(id=id, created_at=created_at, started_at=created_at, files=files)
        if not status.tally.unfinished:
            document.completed_at = max((file.finished_at or created_at for file in files), default=created_at)
        return document

    def cancel(self, principal: Principal, id: str, body: Paths, request: Request) -> None:
        """Stop staging these files. Changes nothing unless each is in the request."""
        rows = self._rows(self._find(principal, id), request, body.paths)
        self._gateway.requests.abort_files(principal, id, [row.asked for row in rows if row.finished_at is None])

    def delete(self, principal: Principal, id: str) -> None:
        """Cancel a request, release its pins and forget it."""
        self._find(principal, id)
        self._gateway.requests.forget(principal, id)

    def release(self, principal: Principal, id: str, body: Paths, request: Request) -> None:
        """Unpin these files. Changes nothing unless each is in the request."""
        if id == _NO_REQUEST:
            self._evict(principal, [unwrap(_path(request, text)) for text in body.paths])
        else:
            # That releases a file that is pinned, and cancels one that is still on its way.
            self.cancel(principal, id, body, request)

    def archive_info(self, principal: Principal, body: Paths, request: Request) -> ArchiveInfo:
        """Where the copies of these files are."""
        found = self._gateway.listings.stat_many(principal, [_path(request, text) for text in body.paths])
        return ArchiveInfo([_locality(text, info) for text, info in zip(body.paths, found, strict=True)])

    def _find(self, principal: Principal, token: str) -> Status:
        with unknown_is_404():
            return self._gateway.tape.request(principal, token, Kind.BRING_ONLINE)

    def _rows(self, status: Status, request: Request, texts: Sequence[str]) -> list[FileRow]:
        self._gateway.site.check_count(len(texts))
        by_name = defaultdict(list)
        for row in status.files:
            by_name[row.asked or row.label].append(row)
        rows = []
        for text in dict.fromkeys(texts):
            path = _path(request, text)
            if not (named := by_name.get(path if isinstance(path, str) else _label(text))):
                raise HttpError(400, f"paths: {_label(text)} is not in this request, so nothing was changed")
            rows += named
        return rows

    def _evict(self, principal: Principal, doomed: Sequence[str]) -> None:
        for _, refusal in self._gateway.releases.release(principal, None, doomed, remove=True):
            if refusal and refusal.reason not in (Reason.LAST_COPY, Reason.NOT_SUPPORTED, Reason.IS_A_DIRECTORY):
                raise refusal


def _path(request: Request, text: str) -> str | Refusal:
    # gfal2 copies the path out of its URL, escapes and all.
    is_escaped = "gfal2" in request.headers.get("user-agent", "")
    return attempt(paths.normalise, unquote(text, errors="surrogateescape") if is_escaped else text)


def _label(text: str) -> str:
    return paths.speakable(text[: 3 * paths.MAX_PATH_BYTES])


def _lifetime(file: FileToStage) -> int | None:
    return min(math.ceil(file.disk_lifetime.total_seconds()), LONGEST_TIME) if file.disk_lifetime else None


def _staged(row: FileRow) -> StagedFile:
    # A SURL is no use to a client that follows an SRM request from here.
    path = row.label if row.label is not None and (row.label.startswith("/") or not row.asked) else row.asked
    file = StagedFile(path=path, state="STARTED" if row.state is State.STAGING and row.started_at else "SUBMITTED")
    if file.state == "STARTED" or row.state not in WAITING:
        file.started_at = int(row.started_at or row.finished_at or 0)
    if row.state in WAITING:
        if row.message:
            file.explanation = row.message
    elif row.state in (State.FAILED, State.ABORTED) or row.started_at is None:
        # gfal2 does not know the word CANCELLED, and goes by the error.
        file.state = "FAILED" if row.state is State.FAILED else "CANCELLED"
        file.finished_at, file.error = int(row.finished_at or 0), row.refusal.message
    else:
        file.state, file.finished_at = "COMPLETED", int(row.started_at)
    return file


def _locality(text: str, info: Info | Refusal) -> FileLocality:
    if isinstance(info, Refusal):
        return FileLocality(path=text, error=info.message)
    if info.is_dir:
        return FileLocality(path=text, error=f"{info.path} is a directory")
    return FileLocality(path=text, locality=_LOCALITIES[info.locality])
