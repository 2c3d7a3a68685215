"""HTTP/1.1 requests from bytes, with no I/O."""

import re
from dataclasses import dataclass

import httptools

from srmgw.protocol.http.errors import HttpError

MAX_HEADERS = 128
_SINGLE_HEADERS = frozenset({"host", "authorization", "source", "destination"})
_END_OF_HEAD = re.compile(rb"\n\r?\n")


@dataclass(frozen=True, slots=True)
class Head:
    method: str
    target: bytes
    version: str
    headers: dict[str, str]
    """By lower-case name. Repeated headers are joined with commas."""
    keep_alive: bool
    length: int | None
    """Of the body; None if it is chunked."""


class _Message:
    """Collects what httptools reports of one request, and ignores any that follows."""

    def __init__(self) -> None:
        self.target = b""
        self.fields: list[tuple[bytes, bytes]] = []
        self.pieces: list[bytes] = []
        self.complete = False
        self.followed = False

    def on_message_begin(self) -> None:
        self.followed = self.complete

    def on_url(self, piece: bytes) -> None:
        self.target += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        self.fields.append((name, value))

    def on_body(self, piece: bytes) -> None:
        if not self.complete:
            self.pieces.append(piece)

    def on_message_complete(self) -> None:
        self.complete = True


class RequestParser:
    """One connection's requests: `feed` until `head` gives one, then `feed` and take `body` while `in_body`.

    Raises HttpError, after which the connection is of no more use.
    """

    def __init__(self, max_head: int) -> None:
        self._max_head = max_head
        self._buffer = b""
        self._chunked: tuple[httptools.HttpRequestParser, _Message] | None = None
        self._framing = 0
        self.remaining = 0
        """The bytes of a sized body that `body` has yet to give."""
        self.reusable = True
        """False once a request was pipelined behind a chunked body: httptools does not say where it began."""

    @property
    def in_body(self) -> bool:
        return self.remaining > 0 or self._chunked is not None

    @property
    def buffered(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def head(self) -> Head | None:
        self._buffer = self._buffer.lstrip(b"\r\n")
        end = _END_OF_HEAD.search(self._buffer, 0, self._max_head)
        if end is None:
            if len(self._buffer) >= self._max_head:
                raise HttpError(431, f"the request line and headers are longer than {self._max_head} bytes")
            return None
        text, self._buffer = self._buffer[: end.end()], self._buffer[end.end() :]
        message = _Message()
        parser = httptools.HttpRequestParser(message)
        upgrade = False
        try:
            parser.feed_data(text)
        except httptools.HttpParserUpgrade:
            upgrade = True
        except httptools.HttpParserInvalidMethodError:
            raise HttpError(501, "the request's method is unknown") from None
        except httptools.HttpParserError as error:
            raise HttpError(400, f"malformed request: {error}") from None
        version = parser.get_http_version()
        if version not in ("1.0", "1.1"):
            raise HttpError(505, "use HTTP/1.1")
        headers = _headers(message.fields)
        length = _body_length(headers, may_chunk=version == "1.1" and not upgrade)
        if length is None:
            self._chunked, self._framing = (parser, message), 0
        self.remaining = length or 0
        options = {option.strip() for option in headers.get("connection", "").lower().split(",")}
        keep_alive = "close" not in options and (version == "1.1" or "keep-alive" in options)
        return Head(parser.get_method().decode(), message.target, version, headers, keep_alive, length)

    def body(self) -> bytes:
        """As much of the body as has been fed and not yet taken."""
        if self._chunked is not None:
            return self._unchunk(*self._chunked)
        piece, self._buffer = self._buffer[: self.remaining], self._buffer[self.remaining :]
        self.remaining -= len(piece)
        return piece

    def _unchunk(self, parser: httptools.HttpRequestParser, message: _Message) -> bytes:
        data, self._buffer = self._buffer, b""
        try:
            parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            if not message.complete:
                raise HttpError(400, f"malformed chunked body: {error}") from None
            message.followed = True
        piece = b"".join(message.pieces)
        message.pieces.clear()
        self._framing = 0 if piece else self._framing + len(data)
        if self._framing > self._max_head:
            raise HttpError(400, f"a chunk's extensions or the trailers are longer than {self._max_head} bytes")
        if message.complete:
            self._chunked = None
            self.reusable = not message.followed
        return piece


def _headers(fields: list[tuple[bytes, bytes]]) -> dict[str, str]:
    if len(fields) > MAX_HEADERS:
        raise HttpError(431, f"the request has more than {MAX_HEADERS} headers")
    headers: dict[str, str] = {}
    for raw_name, raw_value in fields:
        name, value = raw_name.decode("latin-1").lower(), raw_value.strip(b" \t").decode("utf-8", "surrogateescape")
        if name not in headers:
            headers[name] = value
        elif name not in _SINGLE_HEADERS:
            headers[name] += f", {value}"
        elif value != headers[name]:
            raise HttpError(400, f"the request has two different {name} headers")
    return headers


def _body_length(headers: dict[str, str], *, may_chunk: bool) -> int | None:
    coding = headers.get("transfer-encoding")
    if coding is None:
        length = int(headers.get("content-length", "0").lstrip("0") or "0")
        if length >= 2**63:
            raise HttpError(413, "Content-Length is too large")
        return length
    if coding.lower() != "chunked" or not may_chunk or "content-length" in headers:
        raise HttpError(400, "the only transfer coding is chunked, in HTTP/1.1, without Content-Length or Upgrade")
    return None
