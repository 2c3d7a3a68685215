"""The settings of an xrootd mount."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from srmgw.contract import LocalPath, Options

_URL = re.compile(
    r"(?P<scheme>x?roots?)://(?P<user>[\w.-]+@)?(?P<address>(?:[A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>\d+))?)"
    r"(?:/(?P<path>/[^?\x00-\x1f\x7f]*)?)?",
    re.ASCII,
)


class Location:
    """A URL of the form root://host:port//path."""

    def __init__(self, url: str) -> None:
        match = _URL.fullmatch(url)
        if match is None or not 0 < int(match["port"] or 1094) < 65536:
            raise ValueError("write it like root://host:1094//path, with two slashes and no password or query")
        self.scheme: str = match["scheme"]
        self.user: str = match["user"] or ""
        self.address: str = match["address"]
        names = [name for name in (match["path"] or "").split("/") if name]
        if {".", ".."} & set(names):
            raise ValueError("the path takes no . or ..")
        self.root = "".join(f"/{name}" for name in names)


def _url(url: str) -> str:
    Location(url)
    return url


def _credential(path: Path) -> Path:
    if re.search(r"[?&=\s]", str(path)):
        raise ValueError("the XRootD library cannot take a path with ?, &, = or a space")
    try:
        with path.open("rb"):
            mode = path.stat().st_mode
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if mode & 0o077:
        raise ValueError(f"{path} is open to other accounts, so the XRootD library would ignore it; chmod 600 it")
    return path


_Url = Annotated[str, AfterValidator(_url)]
_Credential = Annotated[LocalPath, AfterValidator(_credential)]


class XrootdOptions(Options):
    url: _Url
    """The directory to serve, on a data server or a redirector: root://host:port//path, or roots:// for TLS."""
    keytab: _Credential | None = None
    """A shared-secret (sss) keytab to log in with: the same for every mount that has one."""
    proxy: _Credential | None = None
    """An X.509 proxy to log in with (gsi)."""
    direct: Literal["none", "read", "write"] = "none"
    """Give clients root:// TURLs: for downloads (`read`), or for uploads too (`write`)."""
    direct_url: _Url | None = None
    """The same directory as clients reach it, if not by `url`."""
    shared_namespace: bool = False
    """The redirector knows the whole namespace, or all its servers share one. Every request then goes to `url`."""
    data_servers: Annotated[int, Field(ge=1)] | None = None
    """While the redirector has fewer, no file is reported as missing. By default, the most seen since start-up."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.keytab and self.proxy:
            raise ValueError("give keytab or proxy, not both")
        if self.direct_url and self.direct == "none":
            raise ValueError("direct_url needs direct: read or direct: write")
        return self

    def login(self) -> str:
        """The part of a URL's query that makes the library use this mount's credential."""
        if self.keytab:
            return "&xrd.wantprot=sss"
        return f"&xrd.wantprot=gsi&xrd.gsiusrpxy={self.proxy}" if self.proxy else ""
