"""Describes files and directories, to any depth and in pages."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from srmgw.core import access
from srmgw.core.access import Access
from srmgw.core.directories import Directories, check_browse, check_depth
from srmgw.core.downloads import Downloads
from srmgw.core.errors import Problem, Reason, Refusal, attempt, passes, unwrap
from srmgw.core.frozen import frozen
from srmgw.core.jobs import Job, Jobs, Pending
from srmgw.core.places import Info, Place
from srmgw.core.policy import StorageType, check_not_negative
from srmgw.core.principal import Activity, Principal
from srmgw.core.settings import Site
from srmgw.core.states import Kind


@frozen
class Query:
    levels: int = 1
    offset: int = 0
    count: int = 0
    """Of each named directory's own children. 0 is no limit."""
    only: StorageType | None = None
    detailed: bool = False


@frozen
class Listing:
    path: str
    info: Info | None = None
    problem: Problem | None = None
    children: tuple["Listing", ...] = ()


@frozen
class Listed:
    query: Query
    listings: tuple[Listing, ...]


_JOB = Job(Kind.LS, Listed)


class Listings:
    def __init__(self, site: Site, access: Access, directories: Directories, downloads: Downloads, jobs: Jobs) -> None:
        self._site = site
        self._access = access
        self._directories = directories
        self._downloads = downloads
        self._jobs = jobs

    def stat(self, principal: Principal, path: str) -> Info:
        return unwrap(self.stat_many(principal, [path])[0])

    def stat_many(self, principal: Principal, wanted: Sequence[str | Refusal]) -> list[Info | Refusal]:
        self._site.check_count(len(wanted))
        return [attempt(_described, principal, found) for found in self._access.look_up(principal, wanted)]

    def children(self, principal: Principal, path: str) -> Iterator[Info]:
        """A directory of any size, lazily and in no order."""
        place = self._access.look_up_one(principal, path)
        return (child.info() for child in self._directories.children(principal, place))

    def ls(self, principal: Principal, wanted: Sequence[str | Refusal], query: Query) -> Listed | Pending:
        """Only what descends into a directory can become a queued request."""
        self._site.check_count(len(wanted))
        check_not_negative(query.levels, "the number of levels")
        _check_page(query)
        places = self._access.look_up(principal, wanted)
        names = [path if isinstance(path, str) else "" for path in wanted]
        if query.levels and any(isinstance(place, Place) and place.is_dir for place in places):
            return self._jobs.run(_JOB, principal, lambda: self._list(principal, names, places, query))
        return self._list(principal, names, places, query)

    def status(self, principal: Principal, token: str, offset: int | None, count: int | None) -> Listed | Pending:
        """With an offset or a count, that page of the same directories."""
        listed = self._jobs.status(_JOB, principal, token)
        if isinstance(listed, Pending) or (offset is None and count is None):
            return listed
        query = replace(listed.query, offset=offset or 0, count=count or 0)
        _check_page(query)
        wanted = [one.problem.refusal() if one.problem and not one.info else one.path for one in listed.listings]
        return self._list(
            principal, [one.path for one in listed.listings], self._access.look_up(principal, wanted), query
        )

    def _list(
        self, principal: Principal, names: Sequence[str], places: Sequence[Place | Refusal], query: Query
    ) -> Listed:
        answer = _Answer(principal, self._directories, self._site.limits.listing_size)
        listings = []
        for name, place in zip(names, places, strict=True):
            info = attempt(_described, principal, place)
            if isinstance(info, Refusal):
                listings.append(Listing(name, problem=info.problem()))
            elif info.is_dir:
                listings.append(answer.directory(unwrap(place), query))
            else:
                summed = query.detailed and len(places) == 1
                listings.append(Listing(name, self._with_checksum(principal, unwrap(place), info) if summed else info))
        return Listed(query, tuple(listings))

    def _with_checksum(self, principal: Principal, place: Place, info: Info) -> Info:
        if (
            "adler32" in info.checksums
            or info.busy
            or not passes(access.check_read, principal, place, Activity.DOWNLOAD)
        ):
            return info
        value = attempt(self._downloads.checksum, place, "adler32", read_up_to=self._site.limits.checksum_on_stat)
        return info if isinstance(value, Refusal) else replace(info, checksums={**info.checksums, "adler32": value})


class _Answer:
    """Builds the trees of one answer, within the limit on its size."""

    def __init__(self, principal: Principal, directories: Directories, limit: int) -> None:
        self._principal = principal
        self._directories = directories
        self._limit = limit
        self._room = limit

    def directory(self, place: Place, query: Query, depth: int = 0) -> Listing:
        try:
            return Listing(place.path, place.info(), children=self._children(place, query, depth))
        except Refusal as refusal:
            if refusal.reason is Reason.TOO_MANY_RESULTS and depth:
                raise
            return Listing(place.path, place.info(), refusal.problem())

    def _children(self, place: Place, query: Query, depth: int) -> tuple[Listing, ...]:
        if not query.levels:
            return ()
        check_depth(depth)
        self._check_room(place)
        if query.levels > 1:
            check_browse(self._principal, place)
        count = min(query.count or self._room + 1, self._room + 1)
        paged = bool(query.offset) or count == query.count
        children = self._directories.page(self._principal, place, query.offset, count, query.only, paged=paged)
        self._room -= len(children)
        self._check_room(place)
        deeper = replace(query, levels=query.levels - 1, offset=0, count=0)
        return tuple(
            self.directory(child, deeper, depth + 1) if child.is_dir else Listing(child.path, child.info())
            for child in children
        )

    def _check_room(self, place: Place) -> None:
        if self._room < 0:
            raise Refusal(
                Reason.TOO_MANY_RESULTS, f"an answer holds {self._limit} entries; page {place.path} by offset and count"
            )


def _described(principal: Principal, found: Place | Refusal) -> Info:
    place = unwrap(found)
    access.check_stat(principal, place)
    return place.info()


def _check_page(query: Query) -> None:
    check_not_negative(query.offset, "the offset")
    check_not_negative(query.count, "the count")
