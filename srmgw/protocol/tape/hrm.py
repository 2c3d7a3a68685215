"""The parts of the LBNL HRM interface that SRM v2.2 has no operation for."""

from dataclasses import asdict
from itertools import islice

from srmgw.core.errors import Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.policy import StorageType, seconds_until
from srmgw.core.principal import Principal
from srmgw.core.staging.feed import Change
from srmgw.core.staging.progress import Step
from srmgw.protocol.http.api import OWN_API, Operation
from srmgw.protocol.tape.hrm_documents import (
    CachedFiles,
    CacheQuery,
    Directory,
    Estimate,
    EstimateRequest,
    FileEstimate,
    FileStatus,
    FileType,
    MountQuery,
    Report,
    RequestStatus,
    TapeMounts,
    Tuning,
)
from srmgw.protocol.tape.lookup import unknown_is_404

PREFIX = f"{OWN_API}/tape"


class Hrm:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._tape = gateway.tape

    def operations(self) -> list[Operation]:
        return [
            Operation("GET", PREFIX, self.status, query=MountQuery, response=TapeMounts),
            Operation("PATCH", PREFIX, self.tune, body=Tuning, query=MountQuery, response=TapeMounts),
            Operation("GET", f"{PREFIX}/report", self.report, query=MountQuery, response=Report),
            Operation("GET", f"{PREFIX}/cache", self.cached_files, query=CacheQuery, response=CachedFiles),
            Operation("POST", f"{PREFIX}/estimate", self.estimate, body=EstimateRequest, response=Estimate),
            Operation("POST", f"{PREFIX}/file-type", self.set_file_type, body=FileType, response=FileType),
            Operation("POST", f"{PREFIX}/directories", self.make_directory, body=Directory),
            Operation("GET", PREFIX + "/requests/{id}", self.request_status, response=RequestStatus),
        ]

    def status(self, principal: Principal, query: MountQuery) -> TapeMounts:
        """The rates, queues and cache of each mount with tape."""
        mounts = [query.mount] if query.mount else self._tape.mounts(principal)
        return TapeMounts(mounts=[self._tape.status(principal, mount) for mount in mounts])

    def tune(self, principal: Principal, body: Tuning, query: MountQuery) -> TapeMounts:
        """Change the cache's size or the scheduling, for every worker and across restarts. For admins."""
        tuned = self._tape.tune(principal, query.mount, body.model_dump(exclude_unset=True))
        return TapeMounts(mounts=[tuned])

    def report(self, principal: Principal, query: MountQuery) -> Report:
        """What has yet to go to tape, and the backend's own counters. For admins."""
        backlog, report = self._tape.backlog(principal, query.mount), self._tape.report(principal, query.mount)
        return Report.model_validate({"unarchived": backlog, "backend": report})

    def cached_files(self, principal: Principal, query: CacheQuery) -> CachedFiles:
        """The files in the cache. For admins."""
        cached = self._tape.cached_files(principal, query.mount)
        page = list(islice(cached, query.offset, query.offset + query.limit + 1))
        return CachedFiles(files=page[: query.limit], more=len(page) > query.limit)

    def estimate(self, principal: Principal, body: EstimateRequest) -> Estimate:
        """How long these files would take to come online, whether or not they have been asked for."""
        return estimate(self._gateway, principal, body.paths)

    def set_file_type(self, principal: Principal, body: FileType) -> FileType:
        """Make a file volatile or durable; an admin may also make it permanent. Gives the lifetime granted."""
        granted = self._tape.set_storage_type(principal, body.path, StorageType(body.type.upper()), body.lifetime)
        return FileType(path=body.path, type=body.type, lifetime=granted)

    def make_directory(self, principal: Principal, body: Directory) -> None:
        """Make a directory, and any that are missing above it."""
        self._gateway.namespace.make_tree(principal, body.path)

    def request_status(self, principal: Principal, id: str) -> RequestStatus:
        """Each file of a request of any kind, up to its arrival on tape."""
        with unknown_is_404():
            status, progress = self._tape.progress(principal, id)
        files = [
            FileStatus(
                **asdict(Change.of(one)),
                size=one.row.size,
                time_to_service=status.waits.get(one.row.id) if one.step in (Step.QUEUED, Step.STAGING) else 0,
                time_out=seconds_until(one.row.expires_at, status.now)
                if one.step in (Step.PINNED, Step.OPEN)
                else None,
            )
            for one in progress
        ]
        return RequestStatus(id=id, kind=status.request.kind, phase=status.phase, files=files)


def estimate(gateway: Gateway, principal: Principal, paths: list[str]) -> Estimate:
    total, each = gateway.tape.estimate(principal, paths)
    files = [
        FileEstimate(path=path, error=one.message) if isinstance(one, Refusal) else FileEstimate(path=path, seconds=one)
        for path, one in zip(paths, each, strict=True)
    ]
    return Estimate(seconds=total, files=files)
