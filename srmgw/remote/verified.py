"""Reads and writes at a far end that are checked, and that leave nothing behind when they fail."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from srmgw.contract import (
    ALGORITHMS,
    AlreadyExists,
    ChecksumMismatch,
    Digester,
    Entry,
    IsADirectory,
    NotADirectory,
    NotFound,
    StorageError,
    Unavailable,
    compare_checksums,
)
from srmgw.remote import Incoming, Remote, Remotes

log = logging.getLogger(__name__)

_GATHER_BYTES = 1 << 19
_GATHER_SECONDS = 0.25
_GRACE_SECONDS = 10
_JUST_WRITTEN_SECONDS = 2
_BLAMED = "The message names the side that failed."


@dataclass(frozen=True, slots=True)
class Delivered:
    size: int
    checksums: Mapping[str, str]
    verified: bool | None
    """Whether the far end had a checksum to compare. None where a server made the copy, and does not say."""


@contextmanager
def blaming(side: str) -> Iterator[None]:
    """Starts an error's text with the side at fault. The innermost has the last word."""
    try:
        yield
    except StorageError as error:
        if _BLAMED not in getattr(error, "__notes__", ()):
            error.args = (f"{side} failed: {error}",)
            error.add_note(_BLAMED)
        raise


def with_grace(check: Callable[[], None]) -> Callable[[], None]:
    """A checkpoint that keeps quiet for a while after it has raised, so that the far end can be tidied."""
    quiet_until = 0.0

    def checkpoint() -> None:
        nonlocal quiet_until
        if time.monotonic() >= quiet_until:
            try:
                check()
            except BaseException:
                quiet_until = time.monotonic() + _GRACE_SECONDS
                raise

    return checkpoint


@contextmanager
def fetching(
    remote: Remote, url: str, side: str, counted: Callable[[int], None], *, require_checksum: bool = False
) -> Iterator["Fetch"]:
    """`counted` is told the number of bytes each time that some arrive."""
    with ExitStack() as reading:
        with blaming(side):
            incoming = reading.enter_context(remote.read(url))

        def ask() -> Mapping[str, str]:
            reading.close()
            return incoming.checksums or _checksums(remote, url, ("adler32", "md5"), require_checksum)

        yield Fetch(incoming, side, counted, ask)


class Fetch:
    """A file's bytes. The last are held back until the whole is checked, so no receiver commits a bad file."""

    def __init__(
        self, incoming: Incoming, side: str, counted: Callable[[int], None], ask: Callable[[], Mapping[str, str]]
    ) -> None:
        self.size = incoming.size
        self.checksums = incoming.checksums
        self.verified = False
        self._chunks = incoming.chunks
        self._side = side
        self._counted = counted
        self._ask = ask

    def __iter__(self) -> Iterator[bytes]:
        cheapest = [name for name in ALGORITHMS if name in self.checksums][:1]
        digester = Digester(cheapest or ("adler32", "md5"))
        held: list[bytes] = []
        passed, passed_at = 0, time.monotonic()
        with blaming(self._side):
            for chunk in self._chunks:
                digester.update(chunk)
                self._counted(len(chunk))
                if self.size is not None and digester.size > self.size:
                    raise StorageError(f"it sent more than the {self.size} bytes that it promised")
                held.append(chunk)
                is_due = digester.size - passed >= _GATHER_BYTES or time.monotonic() - passed_at > _GATHER_SECONDS
                if is_due and digester.size != self.size:
                    yield b"".join(held)
                    held, passed, passed_at = [], digester.size, time.monotonic()
            if self.size is not None and digester.size < self.size:
                raise Unavailable(f"it sent {digester.size} of the {self.size} bytes that it promised")
            self.verified = _compare(self._ask(), digester.checksums())
        if last := b"".join(held):
            yield last


def look(remote: Remote, url: str) -> Entry | None:
    try:
        return remote.stat(url)
    except NotFound:
        return None


def look_at_target(remote: Remote, url: str, *, overwrite: bool) -> Entry | None:
    """What a file is about to replace. A far end that will not say, such as a signed upload URL, has the last word."""
    try:
        before = look(remote, url)
    except Unavailable:
        raise
    except StorageError:
        return UNKNOWN
    if before and before.is_dir:
        raise IsADirectory("it is a directory")
    if before and not overwrite:
        raise AlreadyExists("it exists, and overwriting was not asked for")
    return before


UNKNOWN = Entry("", size=-1)
"""Stands for whatever is at a URL that cannot be looked at."""


def deliver(
    remote: Remote,
    url: str,
    chunks: Iterable[bytes],
    size: int | None,
    checksums: Mapping[str, str],
    *,
    before: Entry | None,
    overwrite: bool,
    checksum: Callable[[str], str | None],
    require_checksum: bool = False,
) -> Delivered:
    """`before` comes from `look_at_target`. `checksum` gives the source's, if the far end offers no adler32."""
    digester, begun = Digester(), False

    def counted() -> Iterator[bytes]:
        nonlocal begun
        begun = True
        for chunk in chunks:
            digester.update(chunk)
            yield chunk

    _outlast(before)
    try:
        remote.write(url, counted(), size, checksums, overwrite=overwrite)
    except BaseException as error:
        if begun and not isinstance(error, AlreadyExists):
            tidy(remote, url, before)
        raise
    try:
        ours = {**checksums, **digester.checksums()}
        theirs = _checksums(remote, url, ALGORITHMS, require_checksum)
        if theirs and not theirs.keys() & ours.keys() and (value := checksum(name := min(theirs))):
            ours[name] = value
        verified = _compare(ours, theirs)
        if not verified:
            _compare_size(remote, url, digester.size, require_checksum)
    except BaseException:
        _remove(remote, url)
        raise
    return Delivered(digester.size, ours, verified)


def tidy(remote: Remote, url: str, before: Entry | None) -> None:
    """Remove what a failed write left. A file that it did not get to replace stays."""
    if before is None:
        _remove(remote, url)
    elif before is not UNKNOWN:
        with suppress(Exception):
            now = remote.stat(url)
            if (now.size, now.mtime_ns, now.tag) != (before.size, before.mtime_ns, before.tag):
                _remove(remote, url)


def make_directories(remotes: Remotes, remote: Remote, url: str) -> None:
    """As `mkdir -p`. Others may be making the same ones."""
    found = look(remote, url)
    if found is None:
        if parent := remotes.parent(url):
            make_directories(remotes, remote, parent)
        try:
            remote.mkdir(url)
            return
        except StorageError:
            if (found := look(remote, url)) is None:
                raise
    if not found.is_dir:
        raise NotADirectory(f"{remotes.public(url)} is a file")


def _outlast(old: Entry | None) -> None:
    """XRootD keeps a checksum while the time, in whole seconds, is unchanged, so the new file needs a later one."""
    if old is not None and abs(time.time() - old.mtime_ns / 1e9) < _JUST_WRITTEN_SECONDS:
        time.sleep(1)


def _remove(remote: Remote, url: str) -> None:
    try:
        remote.delete(url)
    except NotFound:
        pass
    except Exception as error:
        log.warning("a failed copy may have left a file at its destination: %r", str(error))


def _checksums(remote: Remote, url: str, algorithms: tuple[str, ...], required: bool) -> Mapping[str, str]:
    cause = "it offers none"
    try:
        if found := remote.checksums(url, algorithms):
            return found
    except Unavailable:
        raise
    except StorageError as error:
        cause = str(error)
    if required:
        raise StorageError(f"a checksum is required, and {cause}")
    return {}


def _compare(expected: Mapping[str, str], found: Mapping[str, str]) -> bool:
    try:
        compare_checksums(expected, found)
    except ChecksumMismatch as error:
        raise ChecksumMismatch(f"checksum mismatch: {error}") from None
    return bool(expected.keys() & found.keys())


def _compare_size(remote: Remote, url: str, size: int, require_checksum: bool) -> None:
    if require_checksum:
        raise StorageError("a checksum is required, and the two ends have no algorithm in common")
    try:
        stored = remote.stat(url).size
    except StorageError:
        return
    # A far end that states no size seems to have an empty file.
    if stored and stored != size:
        raise StorageError(f"it holds {stored} of the {size} bytes that were sent")
