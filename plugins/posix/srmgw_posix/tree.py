"""Reaches a path one directory at a time, so that no symbolic link leads out of the root, whenever it appears."""

import errno
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from srmgw.contract import InvalidName, IsADirectory, PermissionDenied
from srmgw_posix.root import Root
from srmgw_posix.syscalls import Place, closing

HIDDEN = ".srmgw"

# At any depth, since one root may lie within another; in any case, since some file systems ignore it.
_RESERVED = re.compile(r"\.srmgw(-[0-9a-f]{32})?", re.IGNORECASE)
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_MOST_LINKS = 40


def is_visible(name: str) -> bool:
    return not (_RESERVED.fullmatch(name) or _NOT_TEXT.search(name))


def split(path: str) -> list[str]:
    first, *names = path.split("/")
    if path == "/":
        return []
    if first or not names or not {"", ".", ".."}.isdisjoint(names):
        raise InvalidName("a path starts with / and has no empty, . or .. component")
    if not all(map(is_visible, names)):
        raise InvalidName(f"a name must be UTF-8 text, and {HIDDEN} is kept for the gateway's own use")
    return names


def served(status: os.stat_result) -> os.stat_result:
    """Let only files and directories through."""
    if stat.S_ISLNK(status.st_mode):
        raise PermissionDenied("the path has a symbolic link, which is not followed here")
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        raise PermissionDenied("devices, sockets and pipes are not served")
    return status


def regular(status: os.stat_result) -> os.stat_result:
    if stat.S_ISDIR(served(status).st_mode):
        raise IsADirectory("it is a directory")
    return status


@contextmanager
def reading(place: Place) -> Iterator[int]:
    # Looking first keeps a device from being opened; looking again catches a pipe that was swapped in.
    regular(place.status())
    with closing(place.open(os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)) as file:
        regular(os.fstat(file))
        os.set_blocking(file, True)
        yield file


def enter(place: Place) -> int:
    try:
        return place.open(os.O_PATH | os.O_DIRECTORY)
    except NotADirectoryError:
        served(place.status())
        raise


class Tree:
    def __init__(self, root: Root, *, follow_symlinks: bool) -> None:
        self._root = root
        self._follows = follow_symlinks

    @contextmanager
    def directory(self, names: Sequence[str]) -> Iterator[int]:
        with closing(self._walk(self.resolve(names))) as directory:
            yield directory

    @contextmanager
    def name(self, names: Sequence[str]) -> Iterator[Place]:
        place = self.open_name(names)
        with closing(place.directory):
            yield place

    def open_name(self, names: Sequence[str]) -> Place:
        """The place of the last name itself, even if that is a link. The caller closes its directory."""
        return Place(self._walk(self.resolve(names[:-1])), names[-1] if names else ".")

    @contextmanager
    def target(self, names: Sequence[str]) -> Iterator[Place]:
        """The place that the names lead to."""
        with self.name(self.resolve(names)) as place:
            yield place

    def status(self, place: Place, names: Sequence[str]) -> os.stat_result:
        """The file or directory that clients see at `place`, whose path is `names`."""
        status = place.status()
        if self._follows and stat.S_ISLNK(status.st_mode):
            with self.target(names) as target:
                status = target.status()
        return served(status)

    def resolve(self, names: Sequence[str]) -> Sequence[str]:
        """Spell a path without links, where they are followed. Safety does not rest on this: `_walk` follows none."""
        if not self._follows:
            return names
        done: list[str] = []
        ahead = list(reversed(names))
        links = 0
        while ahead:
            name = ahead.pop()
            if name == ".." and done:
                done.pop()
            elif name == ".." or not is_visible(name):
                raise PermissionDenied("a symbolic link leads out of the served tree")
            elif (link := self._read_link(done, name)) is None:
                done.append(name)
            elif (links := links + 1) > _MOST_LINKS:
                raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
            elif link.is_absolute():
                done.clear()
                ahead.extend(reversed(self._from_root(link).parts))
            else:
                ahead.extend(reversed(link.parts))
        return done

    def _read_link(self, parents: Sequence[str], name: str) -> PurePosixPath | None:
        with closing(self._walk(parents)) as parent:
            try:
                return PurePosixPath(os.readlink(name, dir_fd=parent))
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                return None

    def _from_root(self, link: PurePosixPath) -> PurePosixPath:
        for root in (self._root.path, os.path.realpath(self._root.path)):
            if link.is_relative_to(root):
                return link.relative_to(root)
        raise PermissionDenied("a symbolic link leads out of the served tree")

    def _walk(self, names: Sequence[str]) -> int:
        directory = self._root.open()
        for name in names:
            with closing(directory) as parent:
                directory = enter(Place(parent, name))
        return directory
