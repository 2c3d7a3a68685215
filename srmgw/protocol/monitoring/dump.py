"""The lines of a storage dump."""

import json
from collections.abc import Iterable, Iterator
from typing import Literal

from srmgw.core.places import Info
from srmgw.core.store import batches

Format = Literal["tsv", "jsonl", "paths"]

MEDIA_TYPES = {"tsv": "text/tab-separated-values", "jsonl": "application/x-ndjson", "paths": "text/plain"}


def dump_pieces(files: Iterable[Info], format: Format) -> Iterator[bytes]:
    """No path has a tab or a line break in it, so none needs quoting."""
    for batch in batches(files, 500):
        yield "".join(_line(info, format) + "\n" for info in batch).encode()


def _line(info: Info, format: Format) -> str:
    if format == "paths":
        return info.path
    modified = int(info.modified_at)
    if format == "tsv":
        return f"{info.path}\t{info.size}\t{info.checksums.get('adler32', '-')}\t{modified}\t{info.locality}"
    facts = {"checksums": dict(info.checksums), "modified_at": modified, "locality": info.locality, "space": info.space}
    return json.dumps({"path": info.path, "size": info.size, **facts})
