"""What a handler is given, and what it returns."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias
from urllib.parse import parse_qsl, quote, unquote

from srmgw.contract import Credential
from srmgw.protocol.http.errors import HttpError

_TARGET = re.compile(r"(?:https?://(?P<host>[^/?]*))?(?P<path>/[^?]*|\*$|)(?:\?(?P<query>.*))?", re.IGNORECASE)


class Client(Protocol):
    """The far end of a request's connection."""

    @property
    def address(self) -> str: ...

    @property
    def draining(self) -> bool:
        """Whether the server is shutting down, which should end a response that would go on for ever."""

    def credential(self) -> Credential | None:
        """What its certificate proves, if it showed one."""

    def credential_expiry(self) -> float:
        """When that proof runs out."""

    def gone(self, wait: float = 0) -> bool:
        """Whether it has hung up, or does within `wait` seconds."""


@dataclass(slots=True)
class Request:
    method: str
    path: str
    """Percent-decoded once. Surrogates stand for bytes that were not UTF-8."""
    query: Mapping[str, str]
    headers: Mapping[str, str]
    """By lower-case name."""
    client: Client
    length: int | None = 0
    """Of the body; None if it is chunked."""
    body: Iterator[bytes] = field(default_factory=lambda: iter(()))
    """Ends only when the body is whole, and raises otherwise. The first read sends `100 Continue`."""
    params: Mapping[str, str] = field(default_factory=dict)
    """The variable parts of the route's pattern."""

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    def read(self, limit: int) -> bytes:
        """The whole body, or 413."""
        whole = bytearray()
        if (self.length or 0) <= limit:
            for piece in self.body:
                whole += piece
                if len(whole) > limit:
                    break
            else:
                return bytes(whole)
        raise HttpError(413, f"the request's body is larger than {limit} bytes")


@dataclass(slots=True)
class Response:
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes | Iterable[bytes] = b""
    """An iterable is sent piece by piece as it yields, and is closed afterwards, also if the client hangs up.

    The status goes out with the first piece, so a failure before that is still an error response. A later failure
    breaks the connection. HEAD never starts the iterable.
    """
    length: int | None = None
    """Of an iterable body; without it the response is chunked."""


Handler: TypeAlias = Callable[[Request], Response]


def split_target(target: str) -> tuple[str | None, str, dict[str, str]]:
    """The host (if the target is absolute), the decoded path and the query."""
    match = _TARGET.fullmatch(target)
    if match is None:
        raise HttpError(400, "the target is neither a path nor an http or https URL")
    query = dict(parse_qsl(match["query"], keep_blank_values=True)) if match["query"] else {}
    return match["host"], unquote(match["path"], errors="surrogateescape") or "/", query


def quote_path(path: str) -> str:
    return quote(path, errors="surrogateescape")
