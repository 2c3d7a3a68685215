"""What /proc says of the processes that tests start."""

from contextlib import suppress
from pathlib import Path


def _fields(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return []


def is_running(pid):
    return _fields(pid)[:1] not in ([], ["Z"])


def children(parent):
    """The running ones, oldest first."""
    every = ((int(path.name), _fields(path.name)) for path in Path("/proc").glob("[0-9]*"))
    own = [(int(fields[19]), pid) for pid, fields in every if fields[1:2] == [str(parent)] and fields[0] != "Z"]
    return [pid for _, pid in sorted(own)]
