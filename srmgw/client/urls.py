"""URLs of far ends. Paths in them are percent-encoded, and are passed on encoded exactly once."""

import re
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote, urlsplit

from srmgw.contract import InvalidName, NotSupported

SRM_SERVICE = "/srm/managerv2"
LONGEST_URL = 16384

_PORTS = {"srm": 8443, "httpg": 8443, "https": 443, "http": 80, "gsiftp": 2811, "ftp": 21}
_ALIASES = {"davs": "https", "dav": "http"}
_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*):/", re.IGNORECASE)
_SFN = re.compile(r"\?SFN=", re.IGNORECASE)
_UNSPEAKABLE = re.compile("[\x00-\x1f\x7f]")
_LONE_PERCENT = re.compile("%(?![0-9a-fA-F]{2})")
_HOST = re.compile(r"[a-z0-9_.-]{1,253}|[0-9a-f:.]+")


@dataclass(frozen=True, slots=True)
class Url:
    scheme: str
    host: str
    port: int
    path: str
    """Encoded."""
    query: str = field(default="", repr=False)
    login: str = field(default="", repr=False)
    """`user:password`, encoded."""
    service: str = ""
    """Of a SURL: the path of the SRM endpoint."""

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.scheme != "srm" and self.port == _PORTS[self.scheme] else f"{host}:{self.port}"

    @property
    def origin(self) -> tuple[str, str, int]:
        return self.scheme, self.host, self.port

    @property
    def target(self) -> str:
        if self.service:
            return f"{self.service}?SFN={self.path}"
        return f"{self.path}?{self.query}" if self.query else self.path

    @property
    def name(self) -> str:
        return decoded(self.path.rstrip("/").rpartition("/")[2])

    @property
    def text(self) -> str:
        return f"{self.scheme}://{self.login + '@' if self.login else ''}{self.authority}{self.target}"

    @property
    def root(self) -> "Url":
        return replace(self, path="/", query="", login="")

    def child(self, name: str) -> "Url":
        return replace(self, path=f"{self.path.rstrip('/')}/{encoded(name)}")

    def parent(self) -> "Url | None":
        stem = self.path.rstrip("/")
        return replace(self, path=stem.rpartition("/")[0] or "/") if stem else None


def scheme_of(text: str) -> str | None:
    """None for a plain path."""
    match = _SCHEME.match(text)
    return _ALIASES.get(match[1].lower(), match[1].lower()) if match else None


def parse(text: str) -> Url:
    """Raises NotSupported for the scheme, or InvalidName. Neither repeats a secret."""
    scheme = scheme_of(text)
    if scheme is None:
        raise InvalidName(f"{text.partition('?')[0][:200]!r} is not a URL such as srm://host/path")
    if scheme not in _PORTS:
        raise NotSupported(f"{scheme[:20]}: URLs are not supported; use srm, gsiftp, https, http or ftp")
    if len(text) > LONGEST_URL or _UNSPEAKABLE.search(text):
        raise InvalidName(f"a URL has at most {LONGEST_URL} characters, and no control character")
    try:
        parts = urlsplit(text, allow_fragments=scheme in ("http", "https"))
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        raise InvalidName("the URL has a malformed host or port") from None
    if not _HOST.fullmatch(host) or port == 0:
        raise InvalidName("the URL needs a host, and any port must be from 1 to 65535")
    url = Url(scheme, host, port or _PORTS[scheme], "/", login=parts.netloc.rpartition("@")[0])
    if scheme in ("http", "https"):
        return replace(url, path=_tidied(parts.path or "/"), query=_tidied(parts.query))
    # Outside HTTP, "?" and "#" are characters like any other.
    rest = text[text.index("//") + 2 + len(parts.netloc) :]
    if scheme == "srm":
        service, path = _SFN.split(rest, 1) if _SFN.search(rest) else ("", rest)
        return replace(url, service=_tidied(service) or SRM_SERVICE, path=encoded("/" + decoded(path).lstrip("/")))
    return replace(url, path=encoded(decoded(rest if rest.startswith("/") else f"/{rest}")))


def public(text: str) -> str:
    """With no password, and no query, which often is one."""
    try:
        return replace(parse(text), query="", login="").text
    except (InvalidName, NotSupported):
        return _UNSPEAKABLE.sub("?", re.sub("//[^/]*@", "//", text).partition("?")[0][:200])


def encoded(path: str) -> str:
    return quote(path, errors="surrogateescape")


def decoded(path: str) -> str:
    return unquote(path, errors="surrogateescape")


def is_name(name: str) -> bool:
    """Whether an entry that a far end lists stays inside its directory."""
    return name not in ("", ".", "..") and "/" not in name and "\0" not in name


def _tidied(part: str) -> str:
    """Encodes only what HTTP cannot carry, since a signature may cover the exact spelling."""
    return quote(_LONE_PERCENT.sub("%25", part), safe="%/?:@!$&'(),*+;=[]", errors="surrogateescape")
