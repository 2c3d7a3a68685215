"""Gets and bring-onlines: requests that pin files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import sqlalchemy as sa

from srmgw.core import access
from srmgw.core.access import Access
from srmgw.core.arrivals import Arrivals, is_online, pin_end
from srmgw.core.directories import Directories
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.places import Place
from srmgw.core.policy import Latency
from srmgw.core.principal import Activity, Principal
from srmgw.core.requests import Requests, Status, new_row
from srmgw.core.settings import Site
from srmgw.core.spaces import Spaces
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.terms import Terms, Wanted
from srmgw.core.turls import DIRECT, Turls

Found = tuple[FileRow, Place | Refusal]


def expand(
    request: RequestRow, wanted: Sequence[Wanted], access: Access, directories: Directories, site: Site
) -> list[Found]:
    """A row for each named file, and for each file in the named directories."""

    def each(one: Wanted, found: Place | Refusal) -> Iterator[Found]:
        row = new_row(request, one)
        if isinstance(found, Refusal) or not one.levels:
            yield (row._replace(asked=found.path, path=found.path) if isinstance(found, Place) else row), found
            return
        try:
            for place, shut in directories.walk(request.principal, found, one.levels):
                if shut or not place.is_dir:
                    yield row._replace(label=None, asked=place.path, path=place.path), shut or place
        except Refusal as refusal:
            yield row, refusal

    no_path = Refusal(Reason.INVALID_PATH, "no path is given")
    expanded: list[Found] = []
    for one, found in zip(wanted, access.look_up(request.principal, [w.path or no_path for w in wanted]), strict=True):
        for row, place in each(one, found):
            expanded.append((row._replace(lifetime=one.lifetime), place))
            site.check_count(len(expanded))
    return expanded


class Pins:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        directories: Directories,
        requests: Requests,
        spaces: Spaces,
        turls: Turls,
        arrivals: Arrivals,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._directories = directories
        self._requests = requests
        self._spaces = spaces
        self._turls = turls
        self._arrivals = arrivals

    def prepare(self, kind: Kind, principal: Principal, wanted: Sequence[Wanted], terms: Terms) -> Status:
        request = self._requests.begin(kind, principal, len(wanted), terms)
        try:
            self._check_terms(request)
            found = expand(request, wanted, self._access, self._directories, self._site)
        except Refusal as refusal:
            return self._requests.refuse(request, [new_row(request, one) for one in wanted], refusal)
        planned = []
        for row, place in found:
            plan = attempt(self._plan, request, row, place)
            planned.append((row.failed(plan, request.created_at) if isinstance(plan, Refusal) else plan, place))
        request, rows = self._store.write_rows(self._submit, request, planned)

        # On a mount with a cache, only a look after the row is stored shows that the file will stay.
        unconfirmed = defaultdict(list)
        for row, (_, place) in zip(rows, planned, strict=True):
            if row.state is State.STAGING and is_online(unwrap(place)):
                unconfirmed[unwrap(place).mounted()].append(row)
        for mount, its_rows in unconfirmed.items():
            self._arrivals.confirm(mount, its_rows)
        return self._requests.first_status(request, rows, changed=bool(unconfirmed))

    def _check_terms(self, request: RequestRow) -> None:
        terms = request.terms
        if request.kind is Kind.GET:
            self._turls.check_offered(terms.protocols, write=False)
        if terms.space_token:
            space = self._spaces.for_use(request.principal, terms.space_token, terms.policy, write=False)
            if request.kind is Kind.GET and space.latency is Latency.NEARLINE and terms.policy:
                raise Refusal(Reason.INVALID_REQUEST, "a get needs the access latency ONLINE")
        elif terms.policy and terms.policy.latency is Latency.NEARLINE:
            raise Refusal(Reason.INVALID_REQUEST, "files are pinned with the access latency ONLINE")

    def _plan(self, request: RequestRow, row: FileRow, found: Place | Refusal) -> FileRow:
        place, terms = unwrap(found), request.terms
        activity = Activity.DOWNLOAD if request.kind is Kind.GET or request.hidden else Activity.STAGE
        access.check_read(request.principal, place, activity)
        mount, entry = place.file()
        is_online(place)
        if terms.policy and all(terms.policy.retention != offer.retention for offer in mount.policies):
            raise Refusal(Reason.NOT_SUPPORTED, f"{mount.path} does not offer the retention {terms.policy.retention}")
        protocol, direct = None, False
        if request.kind is Kind.GET:
            protocol, direct = self._turls.choose(mount, terms, write=False)
        return row._replace(
            mount=mount.path,
            size=entry.size,
            protocol=protocol,
            details={DIRECT: True} if direct else None,
            space=terms.space_token or None,
            lifetime=self._site.pin_lifetime(row.lifetime or terms.pin_lifetime),
        )

    def _submit(
        self, connection: sa.Connection, request: RequestRow, planned: Sequence[Found]
    ) -> tuple[RequestRow, list[FileRow]]:
        now = self._store.now()
        room = self._requests.turl_room(connection, request) if request.kind is Kind.GET else len(planned)
        rows = []
        for row, place in planned:
            if isinstance(place, Place) and row.state is State.QUEUED and room > 0 and request.starts_at is None:
                room -= 1
                if place.mounted().has_cache or not is_online(place):
                    row = row._replace(state=State.STAGING)
                else:
                    end = pin_end(connection, row, place, now)
                    row = row._replace(state=State.PINNED, started_at=now, expires_at=end)
            rows.append(row)
        return self._requests.add(connection, request, rows)
