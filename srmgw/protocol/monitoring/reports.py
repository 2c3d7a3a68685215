"""What monitoring fetches: health, metrics, SRR, the dump and the OpenAPI description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

from pydantic import BaseModel

from srmgw.core import access, journal
from srmgw.core.admin import inventory
from srmgw.core.admin.service import Administration
from srmgw.core.principal import Principal
from srmgw.protocol.http.api import OWN_API, Api, Operation, document_response
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.json_bodies import json_response
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.monitoring import dump, metrics, openapi
from srmgw.protocol.monitoring.settings import MonitoringSettings, Report
from srmgw.protocol.monitoring.srr import StorageReport, storage_report

_ANYBODY = Principal("anybody", admin=True)


class Health(BaseModel):
    status: Literal["ok", "unavailable"]


class Description(BaseModel, extra="allow"):
    openapi: str


class DumpQuery(BaseModel, extra="forbid"):
    path: str = "/"
    format: dump.Format = "tsv"


@dataclass(slots=True)
class Reports:
    admin: Administration
    authenticate: Authenticator
    settings: MonitoringSettings
    """Replaced by a reload."""
    host: str
    urls: Mapping[str, str]
    """Of each door, by SRR's name for its type."""
    host_expiry: Callable[[], float]

    def operations(self, api: Api) -> list[Operation]:
        def description(request: Request) -> Response:
            """This description. Needs a credential unless `monitoring.public` names it."""
            self._admit(request, "openapi")
            return json_response(openapi.describe(api.operations, self.urls["https"].rstrip("/")))

        # Whether they need a credential is up to the settings, so each asks for itself.
        report = partial(Operation, "GET", public=True, takes_request=True)
        return [
            report("/_srmgw/health", self.health, response=Health),
            report("/_srmgw/metrics", self.metrics, media_type="text/plain"),
            report("/_srmgw/srr", self.srr, response=StorageReport),
            report("/_srmgw/dump", self.dump, query=DumpQuery, media_type=dump.MEDIA_TYPES["tsv"]),
            report(f"{OWN_API}/openapi.json", description, response=Description),
        ]

    def health(self, request: Request) -> Response:
        """Whether this worker should be sent requests: 503 while it stops, or cannot reach the state store."""
        journal.current().quiet = True
        if request.client.draining or not self.admin.gateway.nodes.is_in_touch:
            return document_response(Health(status="unavailable"), 503)
        return document_response(Health(status="ok"))

    def metrics(self, request: Request) -> Response:
        """Prometheus metrics of all workers. Needs a credential unless `monitoring.public` names it."""
        self._admit(request, "metrics")
        journal.current().quiet = True
        text = metrics.Metrics(self.admin, self.host_expiry()).render()
        return Response(200, {"Content-Type": metrics.CONTENT_TYPE, "Cache-Control": "no-store"}, text)

    def srr(self, request: Request) -> StorageReport:
        """WLCG Storage Resource Reporting. Needs a credential unless `monitoring.public` names it."""
        self._admit(request, "srr")
        return storage_report(self.admin, self.host, self.urls)

    def dump(self, request: Request, query: DumpQuery) -> Response:
        """A line for each file that the caller may list. Needs a credential unless `monitoring.public` names it."""
        files = inventory.dump(self.admin.gateway, self._admit(request, "dump"), query.path)
        headers = {"Content-Type": f"{dump.MEDIA_TYPES[query.format]}; charset=utf-8", "Cache-Control": "no-store"}
        return Response(200, headers, dump.dump_pieces(files, query.format))

    def _admit(self, request: Request, report: Report) -> Principal:
        if report in self.settings.public:
            return _ANYBODY
        principal = self.authenticate(request)
        access.check_monitor(principal, self.settings.readers)
        if report in ("metrics", "srr"):
            access.check_whole_mount(principal, self.admin.gateway.mounts, report)
        return principal
