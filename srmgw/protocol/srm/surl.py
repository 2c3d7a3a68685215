"""How each client spells a file's name in a SURL, in both directions. A file has one name, whoever asks."""

import re
from enum import Enum, auto
from urllib.parse import quote, unquote

from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.frozen import frozen

ENDPOINT = "/srm/managerv2"

_SURL = re.compile(
    r"srm://(?P<host>\[[0-9a-f:.]+\]|[^/:?#@\[\]\s]*)(?::(?P<port>[0-9]{0,5}))?(?P<rest>[/?].*)",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)
_ANY_SERVICE = re.compile(r"[^?]*\?SFN=", re.IGNORECASE)
# gfal2 leaves the "?SFN=" in a name raw, so there only a well-known service path starts the long form.
_KNOWN_SERVICE = re.compile(r"/*+(?:srm/+managerv[12]|srm/+v2/+server)?/*+\?SFN=", re.IGNORECASE)


class Dialect(Enum):
    GSOAP = auto()  # gfal2: no percent-encoding, and each UTF-8 byte travels as one Latin-1 character
    ARC = auto()  # percent-encodes what it sends, and takes listed names literally
    URI = auto()  # Axis, and anyone else: a SURL is a percent-encoded URI

    @classmethod
    def of(cls, user_agent: str | None) -> "Dialect":
        agent = user_agent or ""
        if "gSOAP/" in agent:
            return cls.GSOAP
        return cls.ARC if agent.partition("/")[0] == "ARC" else cls.URI


@frozen
class Surl:
    host: str | None  # in lower case, with no brackets; None for a bare path
    port: int | None
    path: str  # normalised


def parse(text: str, dialect: Dialect) -> Surl:
    """Reads srm://host[:port]/path, srm://host[:port]/srm/managerv2?SFN=/path and /path. Refuses with INVALID_PATH."""
    if text.startswith("/"):
        return Surl(None, None, paths.normalise(_name(text, dialect)))
    match = _SURL.fullmatch(text)
    if match is None or int(match["port"] or 0) > 65535:
        raise Refusal(Reason.INVALID_PATH, f"{text[:200]!r} is not a SURL such as srm://host/path")
    spelt = match["rest"]
    if service := _service(spelt, dialect):
        spelt = spelt[service.end() :]
    host = match["host"].strip("[]").lower() or None
    path = paths.normalise("/" + _name(spelt, dialect).lstrip("/"))
    return Surl(host, int(match["port"]) if match["port"] else None, path)


def stem(text: str, dialect: Dialect) -> str:
    """What stands before the file's path in a SURL that `parse` accepts."""
    match = _SURL.fullmatch(text)
    if match is None:
        return ""
    service = _service(match["rest"], dialect)
    return text[: match.start("rest") + (service.end() if service else 0)]


def listed_path(path: str, dialect: Dialect) -> str:
    """`path` as an srmLs result must spell it, for this client to show the true name."""
    return _as_latin1(path) if dialect is Dialect.GSOAP else path


def make_surl(host: str, port: int | None, path: str, dialect: Dialect) -> str:
    """A SURL for a file that the client did not name itself. `parse` gives the same path back."""
    spelt = _as_latin1(path) if dialect is Dialect.GSOAP else quote(path, errors="surrogateescape")
    authority = (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
    return f"srm://{authority}{ENDPOINT}?SFN={spelt}"


def _service(rest: str, dialect: Dialect) -> re.Match[str] | None:
    return (_KNOWN_SERVICE if dialect is Dialect.GSOAP else _ANY_SERVICE).match(rest)


def _name(spelt: str, dialect: Dialect) -> str:
    if dialect is not Dialect.GSOAP:
        return unquote(spelt, errors="surrogateescape")
    try:
        return spelt.encode("latin-1").decode()
    except UnicodeError:
        return spelt  # a gSOAP client that was built to send UTF-8


def _as_latin1(path: str) -> str:
    return path.encode(errors="surrogateescape").decode("latin-1")
