"""TURLs on servers that the site runs on the same file system."""

import itertools
import random
import re
from collections.abc import Sequence
from typing import Annotated, Self
from urllib.parse import quote

from pydantic import Field, model_validator

from srmgw.contract import NotSupported, Options

_TEMPLATE = re.compile(r"(?P<scheme>[a-z][a-z0-9+.-]*)://(?P<server>[^/?#\s]*)(/[^?#\s{}]*)?\{path\}")
_XROOTD = frozenset({"root", "roots", "xroot", "xroots"})
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_PLAIN = re.compile(r"[A-Za-z0-9/._~=,-]*")


class TurlTemplate(Options):
    url: str
    """Ends in `{path}`, the path beneath the root with its first slash. `{host}` stands for one of `hosts`."""
    hosts: tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9._:\[\]-]+$")], ...] = ()
    """Used in turn."""
    write: bool = False
    """Whether uploads may go this way too."""

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0]

    @model_validator(mode="after")
    def _check(self) -> Self:
        match = _TEMPLATE.fullmatch(self.url)
        if match is None or re.search("[{}]", match["server"].replace("{host}", "")):
            raise ValueError("write the url like gsiftp://{host}:2811/data{path}, with {path} last")
        if "@" in match["server"]:
            raise ValueError("every client sees the url, so it takes no user or password")
        if ("{host}" in self.url) != bool(self.hosts):
            raise ValueError("hosts and {host} in the url go together")
        if (self.scheme == "file") == bool(match["server"]):
            raise ValueError("a file:// url names no host, and any other needs one")
        if self.scheme in _XROOTD and not self.url.replace("{path}", "/").startswith("//", match.end("server")):
            raise ValueError("an XRootD url has two slashes after the host, like root://{host}//data{path}")
        return self


class Turls:
    def __init__(self, templates: Sequence[TurlTemplate]) -> None:
        prefixes: dict[tuple[str, bool], list[str]] = {}
        for template in templates:
            prefix = template.url.removesuffix("{path}")
            for write in {False, template.write}:
                servers = prefixes.setdefault((template.scheme, write), [])
                servers.extend(prefix.replace("{host}", host) for host in template.hosts or [""])
        # Shuffled so that workers do not all start on one host.
        self._turns = {key: itertools.cycle(random.sample(found, len(found))) for key, found in prefixes.items()}

    def protocols(self, *, write: bool) -> list[str]:
        return [scheme for scheme, writes in self._turns if writes == write]

    def url(self, path: str, protocol: str, *, write: bool) -> str:
        if (protocol, write) not in self._turns:
            raise NotSupported(f"no server here takes {'uploads' if write else 'downloads'} by {protocol}")
        spelt = _spell(path, protocol)
        return next(self._turns[protocol, write]) + spelt


def _spell(path: str, scheme: str) -> str:
    """The path as clients of the scheme read it. One that they could take for another file's is refused."""
    if not _CONTROL.search(path):
        if scheme in _XROOTD:
            # XRootD decodes nothing, and has no way to escape the start of a query.
            if "?" not in path:
                return path
        # Some clients decode a file URL, and some do not.
        elif scheme != "file" or _PLAIN.fullmatch(path):
            return quote(path, safe="/=," if scheme == "file" else "/")
    raise NotSupported(f"a {scheme} URL cannot spell this name")
