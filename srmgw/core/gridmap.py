"""The grid-mapfile: one DN or FQAN, and its account, on each line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from srmgw.core import paths
from srmgw.core.dn import canonical_dn
from srmgw.core.text_files import read_text

_LINE = re.compile(
    r"""(?:"(?P<quoted>(?:[^"\\]|\\.)*)"|(?P<bare>[^\s"]\S*+))\s+(?P<user>[^\s,#"]++)(?>(?:\s*,\s*[^\s,#"]*+)*)\s*(?:\#.*)?"""
)
_FQAN = re.compile(r"/[^/=]+(?:/[^/]+)*")
_EMPTY_PARTS = re.compile(r"/(?:Role|Capability)=NULL(?=/|$)")


def canonical_fqan(fqan: str) -> str:
    return _EMPTY_PARTS.sub("", fqan).rstrip("/")


@dataclass(frozen=True, slots=True)
class Gridmap:
    by_dn: Mapping[str, str]
    by_fqan: Mapping[str, str]


def read_gridmap(path: Path) -> Gridmap:
    """The first line for a name wins, and its first account. Raises ValueError with the line at fault."""
    by_dn: dict[str, str] = {}
    by_fqan: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        match = _LINE.fullmatch(line)
        try:
            if match is None or not paths.is_speakable(match["user"]):
                raise ValueError('write a DN in double quotes and then an account: "/DC=org/CN=Alice" alice')
            name = match["bare"] or match["quoted"].replace('\\"', '"')
            if _FQAN.fullmatch(name):
                by_fqan.setdefault(canonical_fqan(name), match["user"])
            else:
                by_dn.setdefault(canonical_dn(name), match["user"])
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    return Gridmap(by_dn, by_fqan)
