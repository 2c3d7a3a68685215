"""HTTP/1.1 as a client: kept-alive connections, streamed bodies, and redirects that keep credentials at home."""

import base64
import json
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import unquote_to_bytes, urljoin

import h11

from srmgw import __version__, contract
from srmgw.client import urls
from srmgw.client.network import Link, Network
from srmgw.client.urls import Url
from srmgw.contract import InvalidName, StorageError, Unavailable
from srmgw.remote import FarAccess

USER_AGENT = f"srmgw/{__version__}"

_MOST_REDIRECTS = 10
_MOST_IDLE = 8
_CONTINUE_SECONDS = 2
_IDLE_SECONDS = 15
_ERROR_BYTES = 4096
_TOKEN = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_SIGNED = re.compile(r"(authz|access_token|signature)=", re.IGNORECASE)
_FIELD_VALUE = re.compile(r"[\t\x20-\x7e\x80-\xff]*")
# The client's own: a user's would change how a message is framed, or which bytes it holds.
_RESERVED = {"host", "content-length", "transfer-encoding", "connection", "expect", "upgrade", "te", "range"}
_ERRORS: dict[int, type[StorageError]] = {
    401: contract.PermissionDenied,
    403: contract.PermissionDenied,
    404: contract.NotFound,
    405: contract.NotSupported,
    410: contract.NotFound,
    412: contract.AlreadyExists,
    501: contract.NotSupported,
    507: contract.NoSpace,
    **dict.fromkeys((408, 423, 429, 502, 503, 504), Unavailable),
}


@dataclass(frozen=True, slots=True)
class Stream:
    """A body that can be sent only once."""

    chunks: Iterable[bytes]
    size: int | None


class Unanswered(Unavailable):
    """The connection ended before any of the answer came."""


class Connection:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.body_sent = False
        self._machine = h11.Connection(h11.CLIENT, max_incomplete_event_size=1 << 17)
        self._idle_since = time.monotonic()

    def is_fresh(self) -> bool:
        return time.monotonic() - self._idle_since < _IDLE_SECONDS and not self.link.has_spoken()

    def recycle(self) -> bool:
        """Make it ready for another request, or close it."""
        if self._machine.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE} or self._machine.trailing_data[0]:
            self.link.close()
            return False
        self._machine.start_next_cycle()
        self._idle_since = time.monotonic()
        return True

    def ask(self, method: str, url: Url, headers: Mapping[str, str], body: bytes | Stream | None) -> "Reply":
        fields = {"Host": url.authority, "User-Agent": USER_AGENT, **headers}
        if body is not None:
            size = body.size if isinstance(body, Stream) else len(body)
            fields |= {"Transfer-Encoding": "chunked"} if size is None else {"Content-Length": str(size)}
        self.body_sent = False
        encoded = [(name.encode(), value.strip().encode("latin-1")) for name, value in fields.items()]
        head = h11.Request(method=method, target=url.target, headers=encoded)
        if isinstance(body, Stream):
            self._send(head)
            answer = self._stream(body, _CONTINUE_SECONDS if "Expect" in fields else 0)
        else:
            answer = self._send_or_hear(head, *([h11.Data(body)] if body else []), h11.EndOfMessage())
        while not isinstance(answer, h11.Response):
            answer = self._next(first=True)
        return Reply(url, answer, self._body())

    def _stream(self, body: Stream, patience: float) -> h11.Event | None:
        """Gives the answer, if it comes before the body is out."""
        early: h11.Event | None
        if early := self._interruption(patience):
            return early
        self.body_sent = True
        for chunk in body.chunks:
            if chunk and (early := self._interruption(0) or self._send_or_hear(h11.Data(chunk))):
                return early
        return self._send_or_hear(h11.EndOfMessage())

    def _interruption(self, seconds: float) -> h11.Response | None:
        if not self._machine.trailing_data[0] and not self.link.has_spoken(seconds):
            return None
        event = self._next(first=True)
        return event if isinstance(event, h11.Response) else None

    def _send_or_hear(self, *events: h11.Event) -> h11.Event | None:
        try:
            self._send(*events)
        except Unavailable as error:
            # A server that refuses an upload may close on it, and its reason is worth more than ours.
            if not self.link.has_spoken():
                raise
            with suppress(StorageError):
                return self._next(first=True)
            raise Unanswered(str(error)) from None
        return None

    def _send(self, *events: h11.Event) -> None:
        try:
            parts = [part for event in events for part in self._machine.send_with_data_passthrough(event) or ()]
        except h11.LocalProtocolError:
            raise StorageError("the body is not of the size that was promised, or a header is malformed") from None
        self.link.send(b"".join(parts))

    def _next(self, *, first: bool = False) -> h11.Event:
        ended = False
        try:
            while isinstance(event := self._machine.next_event(), type):
                data = self.link.receive_chunk()
                if not data and first and not self._machine.trailing_data[0]:
                    raise Unanswered(f"{self.link.name} closed the connection with no answer")
                ended = not data
                self._machine.receive_data(data)
        except h11.RemoteProtocolError as error:
            if ended:
                raise Unavailable(f"{self.link.name} closed the connection early: {error}") from None
            raise StorageError(f"{self.link.name} does not answer in HTTP") from None
        return event

    def _body(self) -> Iterator[bytes]:
        while isinstance(event := self._next(), h11.Data):
            yield bytes(event.data)


class Reply:
    def __init__(self, url: Url, head: h11.Response, chunks: Iterator[bytes]) -> None:
        self.url = url
        self.status = head.status_code
        self.reason = head.reason.decode("latin-1")
        self.chunks = chunks
        self.headers: dict[str, str] = {}
        for raw_name, raw_value in head.headers:
            name, value = raw_name.decode(), raw_value.decode("latin-1")
            self.headers[name] = f"{self.headers[name]}, {value}" if name in self.headers else value

    @property
    def length(self) -> int | None:
        stated = None if "transfer-encoding" in self.headers else self.headers.get("content-length")
        return None if stated is None else int(stated)

    def read(self, limit: int) -> bytes:
        body = bytearray()
        for chunk in self.chunks:
            body += chunk
            if len(body) > limit:
                raise StorageError(f"the answer of {self.url.authority} is longer than {limit} bytes")
        return bytes(body)

    def check(self, *accepted: int, meaning: Mapping[int, type[StorageError]] | None = None) -> None:
        """Raise unless the status is one of these, or with none given, any 2xx."""
        if self.status in (accepted or range(200, 300)):
            return
        kind = (meaning or {}).get(self.status) or _ERRORS.get(self.status, StorageError)
        raise kind(printable(f"{self.url.authority} answered {self.status} {self.reason}{self._explanation()}"))

    def _explanation(self) -> str:
        with suppress(StorageError):
            text = self.read(_ERROR_BYTES).decode(errors="replace")
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                text = str(json.loads(text)["detail"])
            if text.strip() and not text.lstrip().startswith("<"):
                # Servers like to repeat the request's target, whose query may be a token.
                return f": {text.replace(self.url.query, '...') if self.url.query else text}"
        return ""


class Connections:
    """Idle connections, for one thread at a time.

    Those that are `vouched` for, by showing or delegating the proxy as `dial` sees fit, are kept apart from the rest.
    """

    def __init__(self, dial: Callable[[Url, bool], Link]) -> None:
        self._dial = dial
        self._idle: dict[tuple[object, ...], Connection] = {}

    @contextmanager
    def exchange(
        self,
        method: str,
        url: Url,
        headers: Mapping[str, str],
        body: bytes | Stream | None,
        *,
        vouched: bool = True,
        repeatable: bool = False,
    ) -> Iterator[tuple[Connection, Reply]]:
        key = (*url.origin, vouched)
        connection, reply = self._idle.pop(key, None), None
        try:
            if connection and connection.is_fresh():
                # The server may have closed it at this very moment.
                with suppress(*[Unanswered] * repeatable):
                    reply = connection.ask(method, url, headers, body)
            if connection is None or reply is None:
                if connection:
                    connection.link.close()
                connection = Connection(self._dial(url, vouched))
                reply = connection.ask(method, url, headers, body)
            yield connection, reply
        finally:
            if connection:
                self._keep(key, connection, reply, bodiless=method == "HEAD")

    def close(self) -> None:
        while self._idle:
            self._idle.popitem()[1].link.close()

    def _keep(self, key: tuple[object, ...], connection: Connection, reply: Reply | None, *, bodiless: bool) -> None:
        if reply and (bodiless or reply.length == 0 or reply.status == 204):
            next(reply.chunks, None)
        if key in self._idle or len(self._idle) >= _MOST_IDLE:
            connection.link.close()
        elif connection.recycle():
            self._idle[key] = connection


class HttpSession:
    def __init__(self, network: Network, access: FarAccess) -> None:
        check_headers({**access.headers, "Token": access.token or ""})
        self._network = network
        self._access = access
        self._connections = Connections(self._dial)

    @contextmanager
    def request(
        self, method: str, url: Url, headers: Mapping[str, str] | None = None, body: bytes | Stream | None = None
    ) -> Iterator[Reply]:
        """Follows redirects. The user's headers go to the first origin alone, and the proxy to the first host."""
        first = url
        own = {**(headers or {}), **({"Expect": "100-continue"} if isinstance(body, Stream) else {})}
        repeatable = method in ("GET", "HEAD", "PROPFIND")
        for _ in range(_MOST_REDIRECTS + 1):
            fields = {**self._credentials(first), **own} if url.origin == first.origin else own
            with self._connections.exchange(
                method, url, fields, body, vouched=url.host == first.host, repeatable=repeatable
            ) as (connection, reply):
                moved = reply.status in (301, 302, 307, 308) or (reply.status == 303 and repeatable)
                if reply.status == 417 and "Expect" in own and not connection.body_sent:
                    del own["Expect"]
                elif not moved or "location" not in reply.headers:
                    yield reply
                    return
                elif connection.body_sent:
                    raise StorageError(f"{url.authority} redirected the upload only after it had begun")
                else:
                    url = _redirected(url, reply.headers["location"])
        raise StorageError(f"{first.authority} redirected more than {_MOST_REDIRECTS} times")

    def close(self) -> None:
        self._connections.close()

    def _credentials(self, url: Url) -> dict[str, str]:
        headers = {name.title(): value for name, value in self._access.headers.items()}
        if url.login:
            headers.setdefault("Authorization", f"Basic {base64.b64encode(unquote_to_bytes(url.login)).decode()}")
        # Servers refuse a second proof beside a signed URL.
        if self._access.token and url.scheme == "https" and not _SIGNED.search(url.query):
            headers.setdefault("Authorization", f"Bearer {self._access.token}")
        return headers

    def _dial(self, url: Url, vouched: bool) -> Link:
        link = self._network.connect(url.host, url.port, self._access.checkpoint)
        if url.scheme == "https":
            self._network.secure(link, url.host, self._access.proxy if vouched else None)
        return link


def check_headers(headers: Mapping[str, str]) -> None:
    for name, value in headers.items():
        if not _TOKEN.fullmatch(name) or not _FIELD_VALUE.fullmatch(value):
            raise InvalidName(f"the header {name[:60]!r} has a character that HTTP cannot carry")
        if name.lower() in _RESERVED:
            raise InvalidName(f"the header {name} cannot be set")


def printable(text: str, limit: int = 400) -> str:
    """A far end's words, fit for one line of a log, a terminal or XML."""
    return "".join(char if char.isprintable() else "?" for char in " ".join(text[: 4 * limit].split()))[:limit]


def _redirected(url: Url, location: str) -> Url:
    with suppress(ValueError, StorageError):
        target = urls.parse(urljoin(url.text, location.encode("latin-1").decode(errors="surrogateescape")))
        if target.scheme in ("http", "https"):
            return target
    raise StorageError(f"{url.authority} redirected to something that is no http or https URL")
