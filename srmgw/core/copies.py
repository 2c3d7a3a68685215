"""Takes requests to copy files and directories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import sqlalchemy as sa

from srmgw.core import access, paths
from srmgw.core.access import Access
from srmgw.core.arrivals import is_online
from srmgw.core.copy_runner import MODE, CopyRunner
from srmgw.core.directories import Directories, check_browse
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.local_copies import DIRECTORY
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.remote_copies import LEVELS, PULL, PUSH, TERMS_ARE_FAR, URL
from srmgw.core.remote_ends import RemoteEnds
from srmgw.core.requests import Requests, Status, new_row
from srmgw.core.settings import Site
from srmgw.core.states import Kind, State
from srmgw.core.store import Store
from srmgw.core.targets import IN_NEW_TREE, Targets
from srmgw.core.terms import Terms, Wanted
from srmgw.remote import FarAccess

_NO_PATH = Refusal(Reason.INVALID_PATH, "a copy needs a source and a target")


@dataclass(frozen=True, slots=True)
class Far:
    """An end of a copy that is somewhere else."""

    url: str
    label: str
    """As the client spelt it."""
    levels: int = 0


@dataclass(frozen=True, slots=True)
class Pair:
    source: Wanted | Far
    target: Wanted | Far


class Copies:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        directories: Directories,
        requests: Requests,
        targets: Targets,
        runner: CopyRunner,
        ends: RemoteEnds,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._directories = directories
        self._requests = requests
        self._targets = targets
        self._runner = runner
        self._ends = ends

    def submit(self, principal: Principal, pairs: Sequence[Pair], terms: Terms, far: FarAccess | None = None) -> Status:
        """The secrets in `far` are kept, sealed, until the request ends."""
        far = far or FarAccess()
        only_pushes = all(isinstance(pair.target, Far) for pair in pairs)
        if only_pushes:
            terms = replace(terms, extra={**terms.extra, TERMS_ARE_FAR: True})
        request = self._requests.begin(Kind.COPY, principal, len(pairs), terms)
        try:
            space = None if only_pushes else self._targets.space_of(request)
            rows = self._expand(request, pairs, far)
        except Refusal as refusal:
            return self._requests.refuse(request, [self._row(request, pair) for pair in pairs], refusal)
        planned = iter(self._targets.plan(request, list(filter(_is_stored_here, rows)), space))
        rows = [next(planned) if _is_stored_here(row) else row for row in rows]
        if (far.proxy or far.headers) and any(row.detail(MODE) and row.state is State.QUEUED for row in rows):
            request = request._replace(credential=self._ends.seal(far, request))

        def store(connection: sa.Connection) -> tuple[RequestRow, list[FileRow]]:
            claimed = self._targets.claim(connection, request, rows, self._store.now())
            return self._requests.add(connection, request, claimed)

        status = self._requests.first_status(*self._store.write(store))
        self._runner.wake()
        return status

    def name_of(self, url: str) -> str:
        """What a request's files call a far end."""
        public = attempt(lambda: self._ends.remotes.public(url))
        return "" if isinstance(public, Refusal) else paths.speakable(public)

    def _expand(self, request: RequestRow, pairs: Sequence[Pair], far: FarAccess) -> list[FileRow]:
        sources = self._access.look_up(request.principal, [_path_of(pair.source) for pair in pairs])
        rows: list[FileRow] = []
        for pair, source in zip(pairs, sources, strict=True):
            row = self._row(request, pair)
            try:
                rows += islice(self._rows(request, row, pair, source, far), self._site.limits.files_per_request + 1)
            except Refusal as refusal:
                rows.append(row.failed(refusal, request.created_at))
            self._site.check_count(len(rows))
        return rows

    def _row(self, request: RequestRow, pair: Pair) -> FileRow:
        source, target = (
            self.name_of(end.url) if isinstance(end, Far) else end.path if isinstance(end.path, str) else ""
            for end in (pair.source, pair.target)
        )
        row = new_row(request, Wanted(target, pair.target.label))
        return row._replace(source_label=pair.source.label, source=source)

    def _rows(
        self, request: RequestRow, row: FileRow, pair: Pair, source: Place | Refusal, far: FarAccess
    ) -> Iterator[FileRow]:
        levels = pair.source.levels
        if isinstance(pair.target, Far):
            if isinstance(pair.source, Far):
                raise Refusal(Reason.NOT_SUPPORTED, "one end of a copy must be a SURL of this gateway")
            self._ends.check(pair.target.url, far, "destination")
            return self._from_here(
                request, row._replace(details={MODE: PUSH, URL: pair.target.url}), unwrap(source), levels
            )
        target = paths.normalise(unwrap(_path_of(pair.target)))
        row = row._replace(path=target, asked=target)
        if isinstance(pair.source, Far):
            self._ends.check(pair.source.url, far, "source")
            details: dict[str, object] = {MODE: PULL, URL: pair.source.url}
            if levels:
                self._check_directory(request.principal, target)
                details |= {DIRECTORY: True, LEVELS: levels}
            return iter([row._replace(details=details)])
        place = unwrap(source)
        if paths.is_within(target, place.path):
            raise Refusal(Reason.INVALID_PATH, f"{place.path} cannot be copied onto or into itself")
        return self._from_here(request, row, place, levels)

    def _from_here(self, request: RequestRow, row: FileRow, source: Place, levels: int) -> Iterator[FileRow]:
        if not levels:
            yield _of_file(request, row, source)
            return
        tree = self._directories.walk(request.principal, source, levels)
        check_browse(request.principal, source.directory())
        if not row.detail(MODE):
            self._check_directory(request.principal, row.path)
        yield row._replace(details={**(row.details or {}), DIRECTORY: True})
        for place, shut in tree:
            child = self._beneath(row, paths.rebase(place.path, source.path, "/"))
            details = {**(child.details or {}), DIRECTORY if place.is_dir else IN_NEW_TREE: True}
            child = child._replace(source_label=None, source=place.path, details=details)
            planned = child if place.is_dir else attempt(_of_file, request, child, place)
            planned = planned if shut is None else shut
            yield child.failed(planned, request.created_at) if isinstance(planned, Refusal) else planned

    def _beneath(self, top: FileRow, relative: str) -> FileRow:
        """The row whose target lies at `relative` in that of `top`."""
        if not top.detail(MODE):
            path = paths.rebase(relative, "/", top.path)
            return top._replace(label=None, path=path, asked=path)
        url = top.detail(URL)
        for name in relative.split("/")[1:]:
            url = self._ends.remotes.child(url, name)
        name = self.name_of(url)
        return top._replace(label=name, path=name, asked=name, details={MODE: PUSH, URL: url})

    def _check_directory(self, principal: Principal, path: str) -> None:
        target = self._access.look_up_one(principal, path)
        if not target.is_dir:
            access.check_create(principal, target, Activity.UPLOAD)
            self._access.check_parent(target)
            if target.entry or target.put:
                raise Refusal(Reason.EXISTS, f"{target.path} is a file")


def _path_of(end: Wanted | Far) -> str | Refusal:
    return _NO_PATH if isinstance(end, Far) else end.path or _NO_PATH


def _is_stored_here(row: FileRow) -> bool:
    return not row.detail(DIRECTORY) and row.detail(MODE) != PUSH


def _of_file(request: RequestRow, row: FileRow, source: Place) -> FileRow:
    access.check_read(request.principal, source, Activity.DOWNLOAD)
    _, entry = source.file()
    is_online(source)
    return row._replace(source=source.path, size=entry.size)
