"""Reads the lines of MLST and MLSD (RFC 3659)."""

import re
from datetime import UTC, datetime

from srmgw.contract import Entry, StorageError


def parse_time(text: str) -> int:
    """In nanoseconds; 0 if it is not a time."""
    try:
        return int(datetime.strptime(text.strip()[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC).timestamp()) * 10**9
    except ValueError:
        return 0


def parse_size(text: str) -> int:
    if not re.fullmatch("[0-9]{1,19}", text.strip()):
        raise StorageError(f"the far end gave {text[:40]!r} as a size")
    return int(text)


def parse_facts(line: str) -> Entry:
    """The name of a directory's line about itself, or its parent, is a dot."""
    # A link's target may hold a space, so the name starts after the last fact's semicolon.
    text, _, name = line.partition(" " if line.startswith(" ") or "; " not in line else "; ")
    facts = {key.lower(): value for key, _, value in (fact.partition("=") for fact in text.split(";"))}
    kind = facts.get("type", "file").lower()
    is_dir = kind in ("dir", "cdir", "pdir")
    name = "." if kind in ("cdir", "pdir") else name.rstrip("/").rpartition("/")[2]
    size = 0 if is_dir else parse_size(facts.get("size", "0"))
    return Entry(name, is_dir=is_dir, size=size, mtime_ns=parse_time(facts.get("modify", "")))
