"""One log line for each request and transfer, in one format on every door.

Like logging, the journal belongs to the process. It only counts in memory; `admin.statistics` collects the counts.
"""

import logging
import re
import threading
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from json.encoder import encode_basestring, encode_basestring_ascii
from time import monotonic, time
from typing import Self

log = logging.getLogger("srmgw.journal")

BUCKETS = (0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 600.0)
"""Upper bounds, in seconds, of the classes that durations are counted in."""
SHORT_TOKEN = 8
"""A request is logged by this much of its token, which is enough for an admin to find it."""
MORE_FOLLOW = "more_follow"
"""An attribute of log records: true if another comes at once, so that a handler may write them together."""

_LONGEST = 2100
_MOST_WAITING = 1000
_PLAIN = re.compile(r"[!#-<>-\[\]-~]+")
_SECRETS = re.compile(
    r"(?<=/_srmgw/turl/)[^ '\"]+"
    r"|(?<=[0-9]-)[0-9a-f]{32}"  # A TURL's signature, also where a client has mangled the path before it.
    r"|\bsrmgw1-[\w-]+|\beyJ[\w-]{8,}\.[\w.-]+"
    r"|(?<=://)[^/\s@]{1,512}(?=@)"
    r"|(?i:(?<=authz=)|(?<=token=)|(?<=signature=)|(?<=credential=))[^&\s'\"]+"
)
_SUSPECT = re.compile(r"=|://|turl/|eyJ|srmgw1-|-[0-9a-f]{32}")
"""Much quicker to search for, and in every text that has a secret."""

Counts = Counter[tuple[str, ...]]
"""By the counter's name, followed by the values of its labels."""


@dataclass(slots=True)
class Line:
    """Inside `with Line(...)`, the core adds what only it knows. Leaving the block records the line."""

    door: str
    operation: str
    """One of a fixed few, since it labels metrics. So is `result`."""
    peer: str | None = None
    path: str | None = None
    source: str | None = None
    result: str = "-"
    user: str | None = None
    dn: str | None = None
    request: str | None = None
    files: int = 0
    bytes: int = 0
    cause: str | None = None
    failed: bool = False
    """Not for an answer that clients expect, such as "no such file" to a stat."""
    quiet: bool = False
    """Unless it fails, it is only logged for debugging, and not counted."""
    routine: bool = False
    """It changed nothing, so unless it fails it may wait for `flush`."""
    started: float = field(default_factory=monotonic)

    def __enter__(self) -> Self:
        _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.set(None)
        record(self)


_current: ContextVar[Line | None] = ContextVar("line", default=None)
_lock = threading.Lock()
_counts: Counts = Counter()
_failures: deque[dict[str, object]] = deque(maxlen=500)
_writing = threading.RLock()
_waiting: deque[tuple[Line, float, float]] = deque()
_gathering = False


def current() -> Line:
    """The line of this thread's request; outside one, a line that is never recorded."""
    return _current.get() or Line("", "")


@contextmanager
def gathering() -> Iterator[None]:
    """Lets routine lines wait, for whoever calls `flush` often. In a batch they cost a fraction as much."""
    global _gathering
    _gathering = True
    try:
        yield
    finally:
        _gathering = False
        flush()


def record(line: Line) -> None:
    _waiting.append((line, monotonic() - line.started, time()))
    if not (_gathering and line.routine and not line.failed and len(_waiting) < _MOST_WAITING):
        flush()


def flush() -> None:
    with _writing:
        batch = [_waiting.popleft() for _ in range(len(_waiting))]
        entries = [entry for waited in batch if (entry := _entry(*waited))]
        for entry in entries:
            setattr(entry, MORE_FOLLOW, entry is not entries[-1])
            log.handle(entry)
        for line, seconds, _ in batch:
            _count(line, seconds)


def _is_notable(line: Line) -> bool:
    return line.failed or not line.quiet


def _entry(line: Line, seconds: float, ended_at: float) -> logging.LogRecord | None:
    level = logging.INFO if _is_notable(line) else logging.DEBUG
    if not log.isEnabledFor(level):
        return None
    text = " ".join([f"{name}={_quoted(value)}" for name, value in _fields(line, seconds).items()])
    # Built by hand, which saves logging its search of the stack for the caller.
    entry = logging.LogRecord(log.name, level, __file__, 0, text, None, None)
    entry.created = ended_at
    return entry


def _count(line: Line, seconds: float) -> None:
    if _is_notable(line):
        with _lock:
            _counts["requests", line.door, line.operation, line.result] += 1
            _counts["durations", line.door, str(bisect_left(BUCKETS, seconds))] += 1
            _counts["microseconds", line.door] += int(seconds * 1e6)
    if line.failed:
        keep_failure(line)


def keep_failure(line: Line) -> None:
    """Directly only for what is logged elsewhere, and is no request."""
    count("failures", line.door)
    _failures.append({"time": time(), **_fields(line, monotonic() - line.started)})


def count(*key: str, amount: int = 1) -> None:
    with _lock:
        _counts[key] += amount


def collect() -> tuple[Counts, list[dict[str, object]]]:
    """What has been counted, and the latest failures, since the last call."""
    flush()
    with _lock:
        counts = _counts.copy()
        _counts.clear()
        return counts, [_failures.popleft() for _ in range(len(_failures))]


def without_secrets(text: str) -> str:
    text = text[:_LONGEST]
    return _SECRETS.sub("-", text) if _SUSPECT.search(text) else text


def _fields(line: Line, seconds: float) -> dict[str, object]:
    fields = {
        "door": line.door,
        "op": line.operation,
        "path": line.path and without_secrets(line.path),
        "source": line.source and without_secrets(line.source),
        "result": line.result,
        "user": line.user,
        "dn": line.dn,
        "peer": line.peer,
        "request": line.request and line.request[:SHORT_TOKEN],
        "files": line.files if line.files > 1 else None,
        "bytes": line.bytes,
        "seconds": round(seconds, 3),
        "cause": line.cause and without_secrets(line.cause),
    }
    return {name: value for name, value in fields.items() if value or value == 0}


def _quoted(value: object) -> object:
    if not isinstance(value, str) or _PLAIN.fullmatch(value):
        return value
    return encode_basestring(value) if value.isprintable() else encode_basestring_ascii(value)
