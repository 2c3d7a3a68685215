"""Paths beneath the root. The server follows symbolic links by itself, so each component is looked at first."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from srmgw.contract import (
    InvalidName,
    IsADirectory,
    NotFound,
    NotSupported,
    PermissionDenied,
    StorageError,
    Unavailable,
)
from srmgw_sftp.packets import Attributes, EndOfFile, Failure, Kind, Open
from srmgw_sftp.session import FSYNC, Session

HIDDEN = ".srmgw"

_LONGEST_NAME = 255
_LONGEST_PATH = 4095

Names = tuple[str, ...]
Found = Attributes | StorageError


def split(path: str) -> Names:
    names = tuple(path.split("/")[1:]) if path != "/" else ()
    if not path.startswith("/") or any(name in ("", ".", "..") or "\0" in name for name in names):
        raise InvalidName("the path is not absolute and normalised")
    if names[:1] == (HIDDEN,):
        raise InvalidName(f"the gateway keeps the name {HIDDEN} for uploads")
    try:
        if len(path.encode()) > _LONGEST_PATH or any(len(name.encode()) > _LONGEST_NAME for name in names):
            raise InvalidName(f"a name takes at most {_LONGEST_NAME} bytes, and a path {_LONGEST_PATH}")
    except UnicodeEncodeError:
        raise InvalidName("the name is not UTF-8") from None
    return names


def required(found: Found) -> Attributes:
    if isinstance(found, StorageError):
        raise found
    return found


def regular(found: Found) -> Attributes:
    if (attributes := required(found)).is_dir:
        raise IsADirectory("it is a directory")
    return attributes


class Tree:
    """The mount's directory, seen through one session."""

    def __init__(self, session: Session, root: str) -> None:
        self.session = session
        self._root = root.rstrip("/")

    def remote(self, names: Names) -> str:
        return "/".join((self._root, *names)) or "/"

    def look(self, *paths: Names) -> list[Found]:
        """What each path leads to, in one round trip."""
        steps = dict.fromkeys(names[:depth] for names in paths for depth in range(len(names) + 1))
        # The root alone may be a link, since the site chose it.
        requests = {step: self.session.send(Kind.LSTAT if step else Kind.STAT, self.remote(step)) for step in steps}
        found: dict[Names, Found] = {}
        for step, request in requests.items():
            answer = self._answer(request)
            parent = found.get(step[:-1])
            if parent is None:
                if isinstance(answer, NotFound) or not required(answer).is_dir:
                    raise Unavailable("the mount's root is not a directory on the SFTP server")
            elif isinstance(parent, StorageError):
                answer = parent
            elif not parent.is_dir:
                answer = NotFound("a file stands where the path needs a directory")
            found[step] = answer
        return [found[names] for names in paths]

    def children(self, names: Names) -> Iterator[tuple[str, Attributes]]:
        """The files and directories whose names are UTF-8."""
        with self.session.opened(self.remote(names), None) as handle:
            request = self.session.send(Kind.READDIR, handle)
            while True:
                try:
                    page = self.session.reply(request, Kind.NAME)
                except EndOfFile:
                    return
                request = self.session.send(Kind.READDIR, handle)
                for _ in range(page.number()):
                    raw, _, attributes = page.data(), page.data(), page.attributes()
                    try:
                        name = str(raw, "utf-8")
                    except UnicodeDecodeError:
                        continue
                    if name not in ("", ".", "..") and "/" not in name and (attributes.is_dir or attributes.is_file):
                        yield name, attributes

    def sync(self, directories: Sequence[Names]) -> None:
        """Make changes of names durable, on a server that lets a directory be opened as a file."""
        if FSYNC in self.session.extensions:
            for names in dict.fromkeys(directories):
                with (
                    suppress(Failure, NotFound, NotSupported, PermissionDenied, InvalidName),
                    self.session.opened(self.remote(names), Open.READ) as handle,
                ):
                    self.session.extended(FSYNC, handle)

    def _answer(self, request: int) -> Found:
        try:
            attributes = self.session.reply(request, Kind.ATTRS).attributes()
        except StorageError as error:
            if not self.session.usable:
                raise
            return error
        if attributes.is_dir or attributes.is_file:
            return attributes
        return PermissionDenied("symbolic links and special files are not served")
