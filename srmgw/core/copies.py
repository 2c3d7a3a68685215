"""Takes requests to copy files and directories."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import sqlalchemy as sa

from srmgw.core import access, paths
from srmgw.core.access import Access
from srmgw.core.arrivals import is_online
from srmgw.core.copy_runner import CopyRunner
from srmgw.core.directories import Directories, check_browse
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.local_copies import DIRECTORY
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.requests import Requests, Status, new_row
from srmgw.core.settings import Site
from srmgw.core.states import Kind
from srmgw.core.store import Store
from srmgw.core.targets import IN_NEW_TREE, Targets
from srmgw.core.terms import Terms, Wanted


@dataclass(frozen=True, slots=True)
class Pair:
    source: Wanted
    target: Wanted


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
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._directories = directories
        self._requests = requests
        self._targets = targets
        self._runner = runner

    def submit(self, principal: Principal, pairs: Sequence[Pair], terms: Terms) -> Status:
        request = self._requests.begin(Kind.COPY, principal, len(pairs), terms)
        try:
            space = self._targets.space_of(request)
            rows = self._expand(request, pairs)
        except Refusal as refusal:
            return self._requests.refuse(request, [_row(request, pair) for pair in pairs], refusal)
        planned = iter(self._targets.plan(request, [row for row in rows if not row.detail(DIRECTORY)], space))
        rows = [row if row.detail(DIRECTORY) else next(planned) for row in rows]

        def store(connection: sa.Connection) -> tuple[RequestRow, list[FileRow]]:
            claimed = self._targets.claim(connection, request, rows, self._store.now())
            return self._requests.add(connection, request, claimed)

        status = self._requests.first_status(*self._store.write(store))
        self._runner.wake()
        return status

    def _expand(self, request: RequestRow, pairs: Sequence[Pair]) -> list[FileRow]:
        no_path = Refusal(Reason.INVALID_PATH, "a copy needs a source and a target")
        sources = self._access.look_up(request.principal, [pair.source.path or no_path for pair in pairs])
        rows: list[FileRow] = []
        for pair, source in zip(pairs, sources, strict=True):
            row = _row(request, pair)
            try:
                target = paths.normalise(unwrap(pair.target.path or no_path))
                expanded = self._rows(
                    request, row._replace(path=target, asked=target), unwrap(source), pair.source.levels
                )
                rows += islice(expanded, self._site.limits.files_per_request + 1)
            except Refusal as refusal:
                rows.append(row.failed(refusal, request.created_at))
            self._site.check_count(len(rows))
        return rows

    def _rows(self, request: RequestRow, row: FileRow, source: Place, levels: int) -> Iterator[FileRow]:
        if paths.is_within(row.path, source.path):
            raise Refusal(Reason.INVALID_PATH, f"{source.path} cannot be copied onto or into itself")
        if not levels:
            yield _of_file(request, row, source)
            return
        tree = self._directories.walk(request.principal, source, levels)
        check_browse(request.principal, source.directory())
        target = self._access.look_up_one(request.principal, row.path)
        if not target.is_dir:
            access.check_create(request.principal, target, Activity.UPLOAD)
            self._access.check_parent(target)
            if target.entry or target.put:
                raise Refusal(Reason.EXISTS, f"{target.path} is a file")
        yield row._replace(details={DIRECTORY: True})
        for place, shut in tree:
            path = paths.rebase(place.path, source.path, row.path)
            child = row._replace(label=None, source_label=None, source=place.path, path=path, asked=path)
            child = child._replace(details={DIRECTORY if place.is_dir else IN_NEW_TREE: True})
            planned = child if place.is_dir else attempt(_of_file, request, child, place)
            planned = planned if shut is None else shut
            yield child.failed(planned, request.created_at) if isinstance(planned, Refusal) else planned


def _row(request: RequestRow, pair: Pair) -> FileRow:
    source = pair.source.path if isinstance(pair.source.path, str) else ""
    return new_row(request, pair.target)._replace(source_label=pair.source.label, source=source)


def _of_file(request: RequestRow, row: FileRow, source: Place) -> FileRow:
    access.check_read(request.principal, source, Activity.DOWNLOAD)
    _, entry = source.file()
    is_online(source)
    return row._replace(source=source.path, size=entry.size)
