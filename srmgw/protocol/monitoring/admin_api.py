"""What `srmgw admin` does, as JSON, for the dashboard and for scripts on other hosts."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, Field

from srmgw.core import journal, paths
from srmgw.core.admin import inventory
from srmgw.core.admin.health import MountHealth
from srmgw.core.admin.inventory import Overdue, SpaceView
from srmgw.core.admin.oversight import Aborted, FileView, RequestView
from srmgw.core.admin.service import Administration
from srmgw.core.admin.statistics import HISTORY_SECONDS, Failure, History
from srmgw.core.admin.switches import Ban
from srmgw.core.admin.traffic import Transfer, Worker
from srmgw.core.principal import Principal
from srmgw.core.states import WAITING, Kind, State
from srmgw.protocol.http.api import OWN_API, Operation

Text = Annotated[str, Field(max_length=4096), AfterValidator(paths.speakable)]


class _Document(BaseModel, extra="forbid", use_attribute_docstrings=True):
    pass


class Selection(_Document):
    user: Text | None = None
    path: Text = "/"
    """A file, or a directory with all that is beneath it."""
    limit: Annotated[int, Field(ge=1, le=10_000)] = 100


class RequestSelection(Selection):
    which: Literal["active", "failed", "all"] = "active"
    kind: Kind | None = None


class FailureSelection(Selection):
    containing: Text = ""


class Span(_Document):
    seconds: Annotated[int, Field(ge=60, le=HISTORY_SECONDS)] = 3600


class Overview(_Document):
    history: History
    mounts: list[MountHealth]
    spaces: list[SpaceView]
    workers: list[Worker]
    transfers: list[Transfer]
    waiting: int
    """Files of requests that are queued or being staged."""
    pins: int


class Requests(_Document):
    requests: list[RequestView]


class OneRequest(_Document):
    request: RequestView
    files: list[FileView]


class Failures(_Document):
    failures: list[Failure]


class Pins(_Document):
    pins: list[FileView]


class Unpinning(_Document):
    path: Text
    user: Text | None = None


class Released(_Document):
    released: int


class OverdueFiles(_Document):
    files: list[Overdue]


class Bans(_Document):
    bans: list[Ban]


class Name(_Document):
    name: str
    """A user, DN, group or FQAN."""


class NewBan(Name):
    reason: Text = ""
    abort: bool = False
    """Also end their requests and transfers."""


class MountChange(_Document):
    path: str
    read_only: bool


class Outcome(_Document):
    aborted: Aborted


class AdminApi:
    def __init__(self, admin: Administration) -> None:
        self._admin = admin

    def operations(self) -> list[Operation]:
        def route(method: str, pattern: str, handler: Callable[..., Any], **models: Any) -> Operation:
            handler = _quiet(handler) if method == "GET" else handler
            return Operation(method, f"{OWN_API}/admin/{pattern}", handler, for_admins=True, **models)

        return [
            route("GET", "overview", self.overview, query=Span, response=Overview),
            route("GET", "failures", self.failures, query=FailureSelection, response=Failures),
            route("GET", "requests", self.requests, query=RequestSelection, response=Requests),
            route("GET", "requests/{token}", self.request, response=OneRequest),
            route("POST", "requests/{token}/abort", self.abort_request, response=Outcome),
            route("POST", "transfers/{id}/abort", self.abort_transfer, status=204),
            route("GET", "pins", self.pins, query=Selection, response=Pins),
            route("POST", "pins/release", self.release, body=Unpinning, response=Released),
            route("GET", "overdue", self.overdue, response=OverdueFiles),
            route("GET", "bans", self.bans, response=Bans),
            route("POST", "bans", self.ban, body=NewBan, response=Outcome),
            route("DELETE", "bans", self.unban, query=Name, status=204),
            route("PATCH", "mounts", self.change_mount, body=MountChange, status=204),
        ]

    def overview(self, principal: Principal, query: Span) -> Overview:
        """Recent traffic, the mounts' health, spaces, workers, and the transfers under way."""
        admin = self._admin
        admin.statistics.flush()
        live = admin.oversight.live_files()
        return Overview(
            history=admin.statistics.history(query.seconds),
            mounts=admin.health.all(),
            spaces=inventory.spaces(admin.gateway),
            workers=admin.traffic.workers(),
            transfers=admin.traffic.transfers(),
            waiting=sum(count for (_, state), count in live.items() if state in WAITING),
            pins=sum(count for (_, state), count in live.items() if state is State.PINNED),
        )

    def failures(self, principal: Principal, query: FailureSelection) -> Failures:
        """The latest failures on any door, with their causes."""
        self._admin.statistics.flush()
        return Failures(failures=self._admin.statistics.failures(**query.model_dump()))

    def requests(self, principal: Principal, query: RequestSelection) -> Requests:
        """Everyone's requests, the latest first."""
        return Requests(requests=self._admin.oversight.requests(**query.model_dump()))

    def request(self, principal: Principal, token: str) -> OneRequest:
        """A request with its files. The start of its token is enough."""
        found = self._admin.oversight.inspect(token)
        return OneRequest(request=found.request, files=found.files)

    def abort_request(self, principal: Principal, token: str) -> Outcome:
        """Abort a request, and the transfers of its files."""
        return Outcome(aborted=self._admin.oversight.abort(principal, token))

    def abort_transfer(self, principal: Principal, id: str) -> None:
        """Abort an upload, download or copy that is under way."""
        self._admin.traffic.abort(id)

    def pins(self, principal: Principal, query: Selection) -> Pins:
        """Everyone's pins."""
        return Pins(pins=self._admin.oversight.pins(query.limit, query.user, query.path))

    def release(self, principal: Principal, body: Unpinning) -> Released:
        """Release the pins on a file, or beneath a directory."""
        return Released(released=self._admin.oversight.release(body.path, body.user))

    def overdue(self, principal: Principal) -> OverdueFiles:
        """The first 10,000 durable files whose lifetime is over."""
        return OverdueFiles(files=inventory.overdue(self._admin.gateway, 10_000))

    def bans(self, principal: Principal) -> Bans:
        """Who is banned."""
        return Bans(bans=self._admin.switches.bans())

    def ban(self, principal: Principal, body: NewBan) -> Outcome:
        """Ban a user, DN, group or FQAN."""
        ban = self._admin.switches.ban(principal, body.name, body.reason)
        return Outcome(aborted=self._admin.oversight.abort_all_of(principal, ban.name) if body.abort else Aborted())

    def unban(self, principal: Principal, query: Name) -> None:
        """Lift a ban."""
        self._admin.switches.unban(principal, query.name)

    def change_mount(self, principal: Principal, body: MountChange) -> None:
        """Make a mount read-only, or writable again."""
        self._admin.switches.set_read_only(principal, body.path, body.read_only)


def _quiet(handler: Callable[..., Any]) -> Callable[..., Any]:
    """An open dashboard asks every few seconds, and must not show up in its own charts."""

    @wraps(handler)
    def quietly(principal: Principal, **given: Any) -> Any:
        journal.current().quiet = True
        return handler(principal, **given)

    return quietly
