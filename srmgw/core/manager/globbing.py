"""glob."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial

from srmgw.core import access, paths
from srmgw.core.access import Access
from srmgw.core.directories import Directories, check_browse, check_depth
from srmgw.core.errors import Reason, Refusal, passes
from srmgw.core.manager.items import Glob, Matches
from srmgw.core.manager.names import ROOT_GUID, Names, split
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.settings import Site

MOST_EXAMINED = 1_000_000

_WILD = re.compile(r"[*?\[]")
_ANY_DEPTH = "**"
# As in a shell, what is missing or shut has no matches. Storage that is down fails the item.
_NO_MATCH = (Reason.NOT_FOUND, Reason.DENIED, Reason.NOT_A_DIRECTORY, Reason.INVALID_PATH)


class Globbing:
    def __init__(self, site: Site, access: Access, names: Names, directories: Directories) -> None:
        self._site = site
        self._access = access
        self._names = names
        self._directories = directories

    def glob(self, principal: Principal, items: Sequence[Glob]) -> list[Matches]:
        """The logical names that match each pattern, among those that the caller can reach."""
        search = _Search(principal, self._access, self._directories, self._site.limits.listing_size)
        return self._names.each(items, Matches, partial(self._glob, principal, search))

    def _glob(self, principal: Principal, search: "_Search", item: Glob) -> Matches:
        guid, rest = split(item.pattern)
        steps = [step for step in paths.normalise(rest).split("/") if step]
        top = self._names.path(principal, f"{guid}/")
        prefix = "" if guid == ROOT_GUID else guid
        return Matches(names=sorted(prefix + paths.rebase(path, top, "/") for path in search.run(top, steps)))


class _Search:
    """The limits hold for all the items of a call together."""

    def __init__(self, principal: Principal, access: Access, directories: Directories, limit: int) -> None:
        self._principal = principal
        self._access = access
        self._directories = directories
        self._limit = limit
        self._matched = 0
        self._examined = 0

    def run(self, top: str, steps: Sequence[str]) -> list[str]:
        found: list[str] = []
        waiting = [(place, _skipping(steps, {0}), 0) for place in self._named(top, [""])]
        while waiting:
            place, positions, depth = waiting.pop()
            if len(steps) in positions and passes(access.check_stat, self._principal, place):
                found.append(place.path)
                if self._matched + len(found) > self._limit:
                    raise Refusal(Reason.TOO_MANY_RESULTS, f"an answer holds {self._limit} names; narrow the pattern")
            ahead = {position: steps[position] for position in positions if position < len(steps)}
            if not ahead or not place.is_dir:
                continue
            check_depth(depth)
            for child in self._children(place, set(ahead.values()), last=min(ahead) == len(steps) - 1):
                name = paths.name(child.path)
                matched = {at + (step != _ANY_DEPTH) for at, step in ahead.items() if fnmatchcase(name, step)}
                following = _skipping(steps, matched)
                if following and (child.is_dir or len(steps) in following):
                    waiting.append((child, following, depth + 1))
        self._matched += len(found)
        return found

    def _children(self, place: Place, steps: set[str], *, last: bool) -> Iterator[Place]:
        if not any(map(_WILD.search, steps)):
            yield from self._named(place.path, sorted(steps))
            return
        only_lists = last and _ANY_DEPTH not in steps
        try:
            if only_lists:
                access.check_read(self._principal, place, Activity.LIST)
            else:
                check_browse(self._principal, place)
            for child in self._directories.children(self._principal, place):
                self._examined += 1
                if self._examined > MOST_EXAMINED:
                    raise Refusal(Reason.TOO_MANY_RESULTS, f"a call looks at {MOST_EXAMINED} entries; narrow it")
                # A listing only says that a mount is there. Entering it takes the rights of a look-up.
                crosses = child.mount is not place.mount or place.mount is None
                yield from self._named(child.path, [""]) if crosses else [child]
        except Refusal as refusal:
            if refusal.reason not in _NO_MATCH:
                raise

    def _named(self, directory: str, names: Sequence[str]) -> Iterator[Place]:
        for found in self._access.look_up(self._principal, [paths.join(directory, name) for name in names]):
            if isinstance(found, Refusal):
                if found.reason not in _NO_MATCH:
                    raise found
            elif passes(found.existing):
                yield found


def _skipping(steps: Sequence[str], positions: set[int]) -> set[int]:
    """With the positions that follow a `**`, which may stand for no directory at all."""
    reached = set(positions)
    for position, step in enumerate(steps):
        if position in reached and step == _ANY_DEPTH:
            reached.add(position + 1)
    return reached
