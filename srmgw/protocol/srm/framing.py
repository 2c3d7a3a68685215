"""The HTTP around SOAP messages, with no I/O."""

from collections import deque
from http import HTTPStatus

import httptools

from srmgw.core.frozen import frozen
from srmgw.protocol.srm.calls import FrontEndLimits, Reply
from srmgw.protocol.srm.codec import SoapFault, encode_fault

CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"

_READ_HEADERS = frozenset({b"content-length", b"transfer-encoding", b"content-encoding", b"expect", b"user-agent"})
_EXTRA_HEADERS = {405: "Allow: POST\r\n", 503: "Retry-After: 5\r\n"}
_PHRASES = {status.value: status.phrase for status in HTTPStatus}


class Refusal(Exception):
    """An answer that ends the connection."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status

    def reply(self) -> Reply:
        return fault(self.status, str(self))


@frozen
class HttpRequest:
    body: bytes
    user_agent: str | None
    keep_alive: bool


def fault(status: int, reason: str) -> Reply:
    return Reply(status, encode_fault(SoapFault(reason, "Client" if status < 500 else "Server")))


def encode_reply(reply: Reply, keep_alive: bool) -> bytes:
    head = (
        f"HTTP/1.1 {reply.status} {_PHRASES.get(reply.status, '')}\r\n"
        "Content-Type: text/xml; charset=utf-8\r\n"
        f"Content-Length: {len(reply.body)}\r\n"
        f"Connection: {'keep-alive' if keep_alive else 'close'}\r\n"
        f"{_EXTRA_HEADERS.get(reply.status, '')}\r\n"
    )
    return head.encode() + reply.body


class RequestReader:
    """Turns bytes into `requests`, until there is a `refusal`. Any target is taken, as clients keep old endpoints."""

    def __init__(self, limits: FrontEndLimits) -> None:
        self.requests: deque[HttpRequest] = deque()
        self.refusal: Refusal | None = None
        """The answer to what followed `requests`."""
        self.partial = False
        self.expects_continue = False
        self._limits = limits
        self._parser: httptools.HttpRequestParser | None = httptools.HttpRequestParser(self)
        self._headers: dict[bytes, bytes] = {}
        self._body = bytearray()
        self._header_bytes = 0
        self._bytes_without_progress = 0

    @property
    def buffered(self) -> int:
        size = len(self._body)
        for request in self.requests:
            size += len(request.body)
        return size

    def feed(self, data: bytes) -> None:
        if self._parser is None:
            return
        # The parser gathers an unfinished header where the callbacks cannot see it.
        self._bytes_without_progress += len(data)
        try:
            self._parser.feed_data(data)
            self._check_header_size(self._bytes_without_progress)
        except Refusal as refusal:
            self._refuse(refusal)
        except httptools.HttpParserUpgrade:
            self._refuse(Refusal(400, "this endpoint cannot switch protocols"))
        except httptools.HttpParserError as error:
            cause = error.__context__
            self._refuse(cause if isinstance(cause, Refusal) else Refusal(400, f"malformed HTTP request: {error}"))

    def close(self) -> None:
        """Free the buffers now, since the parser and this object refer to each other."""
        self._parser = None
        self._body = bytearray()
        self.requests.clear()

    def on_message_begin(self) -> None:
        self.partial = True
        self._headers = {}
        self._header_bytes = 0

    def on_url(self, url: bytes) -> None:
        self._header_bytes += len(url)

    def on_header(self, name: bytes, value: bytes) -> None:
        self._header_bytes += len(name) + len(value) + 4
        self._check_header_size(self._header_bytes)
        if (name := name.lower()) in _READ_HEADERS:
            earlier = self._headers.get(name)
            self._headers[name] = value.strip() if earlier is None else earlier + b", " + value.strip()

    def on_headers_complete(self) -> None:
        assert self._parser is not None
        self._bytes_without_progress = 0
        self._check_header_size(self._header_bytes)
        headers = self._headers
        if self._parser.get_method() != b"POST":
            raise Refusal(405, "this is an SRM v2.2 endpoint, which takes SOAP requests by POST")
        if self._parser.should_upgrade():
            raise Refusal(400, "this endpoint cannot switch protocols")
        if headers.get(b"transfer-encoding", b"chunked").lower() != b"chunked":
            raise Refusal(501, "the only transfer coding supported is chunked")
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Refusal(415, "compressed requests are not supported")
        if headers.get(b"expect", b"100-continue").lower() != b"100-continue":
            raise Refusal(417, "the only expectation supported is 100-continue")
        self._check_body_size(int(headers.get(b"content-length", b"").lstrip(b"0") or 0))
        self.expects_continue = b"expect" in headers and self._parser.get_http_version() == "1.1"

    def on_body(self, data: bytes) -> None:
        self._bytes_without_progress = 0
        self._check_body_size(len(self._body) + len(data))
        self._body += data

    def on_message_complete(self) -> None:
        assert self._parser is not None
        agent = self._headers.get(b"user-agent")
        user_agent = None if agent is None else agent.decode("latin-1")
        self.requests.append(HttpRequest(bytes(self._body), user_agent, self._parser.should_keep_alive()))
        self._body = bytearray()
        self._bytes_without_progress = 0
        self.partial = self.expects_continue = False

    def _refuse(self, refusal: Refusal) -> None:
        self.refusal = refusal
        self._parser = None
        self._body = bytearray()

    def _check_header_size(self, size: int) -> None:
        if size > self._limits.header_bytes:
            raise Refusal(431, f"the request's headers are larger than {self._limits.header_bytes} bytes")

    def _check_body_size(self, size: int) -> None:
        if size > self._limits.body_bytes:
            raise Refusal(413, f"the request is larger than {self._limits.body_bytes} bytes; name fewer files in each")
