"""One request and its response."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from time import time

from srmgw.contract import StorageError
from srmgw.contract.backend import CHUNK_SIZE
from srmgw.core import journal
from srmgw.core.errors import Refusal, refusal_for
from srmgw.protocol.http.channel import Channel
from srmgw.protocol.http.errors import Disconnected, HttpError, error_for
from srmgw.protocol.http.json_bodies import problem_response
from srmgw.protocol.http.messages import Client, Handler, Request, Response, split_target
from srmgw.protocol.http.parser import Head, RequestParser

log = logging.getLogger("srmgw.http")

_SMALL = 64 * 1024
# How clients prepare a name for an upload.
_EXPECTED = {("HEAD", 404), ("PROPFIND", 404), ("DELETE", 404), ("MKCOL", 405), ("MKCOL", 409)}
_UNPRINTABLE = re.compile(r"[^\x20-\x7e]")
# Unless a handler says otherwise, nothing it sends can act as a page of this origin.
_DEFAULT_HEADERS = {
    "Server": "srmgw",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; sandbox",
}


class Exchange:
    def __init__(self, head: Head, parser: RequestParser, channel: Channel, client: Client) -> None:
        self._head = head
        self._parser = parser
        self._channel = channel
        self._request = Request(head.method, "", {}, head.headers, client, head.length, _Body(self._read))
        self._owes_continue = head.version == "1.1" and head.headers.get("expect", "").lower() == "100-continue"
        self._keep_alive = head.keep_alive
        self._status = 0
        self._endless = False
        self._bytes = 0

    def run(self, handler: Handler) -> bool:
        """Answer, and say whether the connection can carry another request. Raises Disconnected."""
        with journal.Line("https", self._head.method, self._request.client.address) as line:
            try:
                try:
                    self._complete_request()
                    self._send(handler(self._request))
                except Disconnected:
                    raise
                except Exception as error:
                    self._fail(self._explain(error), line)
            except Disconnected as error:
                line.cause, line.failed = str(error), not self._endless
                raise
            finally:
                self._summarise(line)
                del self._request  # Its body refers back to this exchange.
        return self._keep_alive

    def _complete_request(self) -> None:
        head, request = self._head, self._request
        host, request.path, request.query = split_target(head.target.decode("utf-8", "surrogateescape"))
        if host:
            head.headers["host"] = host
        if head.headers.get("expect", "").lower() not in ("", "100-continue"):
            raise HttpError(417, "the only expectation that can be met is 100-continue")

    def _read(self) -> bytes:
        """The next large piece of the body; empty at its end."""
        parser = self._parser
        if self._owes_continue and not self._status:
            self._owes_continue = False
            self._channel.send(b"HTTP/1.1 100 Continue\r\n\r\n")
        pieces = [parser.body()]
        size = len(pieces[0])
        while parser.in_body and size < CHUNK_SIZE:
            wanted = min(parser.remaining, CHUNK_SIZE - size)
            parser.feed(self._channel.receive(wanted or 1, wanted or CHUNK_SIZE - size))
            pieces.append(parser.body())
            size += len(pieces[-1])
        self._bytes += size
        return b"".join(filter(None, pieces))

    def _explain(self, error: Exception) -> HttpError:
        if isinstance(error, StorageError):
            error = refusal_for(error)
        if isinstance(error, Refusal):
            return error_for(error)
        if isinstance(error, HttpError):
            return error
        log.error("%s %s failed", self._head.method, journal.without_secrets(self._request.path), exc_info=error)
        return HttpError(500, "internal error; the gateway's log has the cause")

    def _fail(self, error: HttpError, line: journal.Line) -> None:
        if self._status:
            self._channel.reset_on_close()
            raise Disconnected(f"the response was cut short: {error.detail}")
        line.cause, line.failed = error.detail, (self._head.method, error.status) not in _EXPECTED
        self._send(problem_response(error), reason=error.detail)

    def _send(self, response: Response, reason: str = "") -> None:
        body = response.body
        self._endless = response.headers.get("Content-Type", "").startswith("text/event-stream")
        try:
            if response.status in (204, 304):
                self._begin(response, {}, reason)
            elif isinstance(body, bytes):
                first = b"" if self._head.method == "HEAD" else body
                self._begin(response, {"Content-Length": str(len(body))}, reason, first)
                self._bytes += len(first)
            elif self._head.method == "HEAD":
                self._begin(response, {} if response.length is None else {"Content-Length": str(response.length)})
            elif response.length is None:
                self._send_unsized(response, iter(body))
            else:
                self._send_sized(response, _exactly(response.length, iter(body)))
        finally:
            if close := getattr(body, "close", None):
                close()

    def _send_sized(self, response: Response, pieces: Iterator[bytes]) -> None:
        first = next(pieces, b"")
        self._begin(response, {"Content-Length": str(response.length)}, first=first)
        self._bytes += len(first)
        for piece in pieces:
            self._channel.send(piece)
            self._bytes += len(piece)

    def _send_unsized(self, response: Response, pieces: Iterator[bytes]) -> None:
        chunked = self._head.version == "1.1"
        first = next(pieces, b"")
        self._keep_alive &= chunked
        self._begin(response, {"Transfer-Encoding": "chunked"} if chunked else {})
        for piece in itertools.chain([first], pieces):
            if piece:
                self._channel.send(b"%x\r\n%b\r\n" % (len(piece), piece) if chunked else piece)
                self._bytes += len(piece)
            elif self._request.client.gone():
                raise Disconnected("the client closed the connection")
        if chunked:
            self._channel.send(b"0\r\n\r\n")

    def _begin(self, response: Response, framing: dict[str, str], reason: str = "", first: bytes = b"") -> None:
        parser = self._parser
        if 0 < parser.remaining <= parser.buffered:
            parser.body()
        self._keep_alive &= not parser.in_body and parser.reusable and not self._request.client.draining
        if not self._keep_alive:
            framing["Connection"] = "close"
        elif self._head.version == "1.0":
            framing["Connection"] = "keep-alive"
        head = render_head(response.status, response.headers | framing, reason)
        self._status = response.status
        for data in (head, first) if len(first) > _SMALL else (head + first,):
            self._channel.send(data)

    def _summarise(self, line: journal.Line) -> None:
        """A TURL's path and user, and the bytes of a file, are already there."""
        line.result = str(self._status or "-")
        line.path = line.path or self._request.path
        if line.operation != "COPY":
            line.bytes = line.bytes or self._bytes


class _Body(Iterator[bytes]):
    """Unlike a generator, which would seem to have ended well, it fails again on each read after a failure."""

    def __init__(self, read: Callable[[], bytes]) -> None:
        self._read = read
        self._failure: Exception | None = None

    def __next__(self) -> bytes:
        if self._failure is not None:
            raise self._failure
        try:
            piece = self._read()
        except (Disconnected, HttpError) as failure:
            self._failure = failure
            raise
        if not piece:
            raise StopIteration
        return piece


def _exactly(length: int, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Holds back the last piece until the source has ended well, since some check their bytes only then."""
    last = b""
    for piece in pieces:
        length -= len(piece)
        if length < 0:
            break
        if length:
            yield piece
        else:
            last += piece
    if length:
        raise HttpError(500, "the file's size changed while it was being read")
    yield last


def render_head(status: int, headers: dict[str, str], reason: str = "") -> bytes:
    """Some grid clients show their user only the status line, so an error's `reason` goes there too."""
    lines = [f"HTTP/1.1 {status} {reason[:200] or HTTPStatus(status).phrase}", f"Date: {_date(int(time()))}"]
    lines += [f"{name}: {value}" for name, value in (_DEFAULT_HEADERS | headers).items()]
    return "".join(_UNPRINTABLE.sub("?", line) + "\r\n" for line in lines).encode() + b"\r\n"


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)
