"""Files that are read again when they change, and whose last good reading outlives a bad edit."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Generic, TypeVar

from srmgw.protocol.security.certificates import UNREADABLE

log = logging.getLogger(__name__)

T = TypeVar("T")
Stamp = tuple[int, ...] | None


def stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class WatchedFiles(Generic[T]):
    """Each file stands alone, so that one damaged CRL does not hold back the hundred others."""

    def __init__(self, parse: Callable[[bytes], T]) -> None:
        self.contents: dict[Path, T] = {}
        self.problems: dict[Path, str] = {}
        self._parse = parse
        self._stamps: dict[Path, Stamp] = {}

    def update(self, paths: Iterable[Path], check: Callable[[T], None] = lambda content: None) -> bool:
        """Whether anything changed. `check` may reject a new reading with ValueError."""
        stamps = {path: stamp(path) for path in paths}
        if stamps == self._stamps:
            return False
        contents = {path: content for path, content in self.contents.items() if path in stamps}
        problems = {path: problem for path, problem in self.problems.items() if path in stamps}
        for path, current in stamps.items():
            if path in self._stamps and current == self._stamps[path] and path not in problems:
                continue
            try:
                content = self._parse(path.read_bytes())
                check(content)
            except (OSError, *UNREADABLE) as error:
                outcome = "its earlier content stays in use" if path in contents else "it is not used"
                problems[path] = f"{path}: {getattr(error, 'strerror', None) or error}; {outcome}"
                if problems[path] != self.problems.get(path):
                    log.error("%s", problems[path])
            else:
                contents[path] = content
                problems.pop(path, None)
        self.contents, self.problems, self._stamps = contents, problems, stamps
        return True
