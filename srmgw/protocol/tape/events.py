"""The callbacks of the LBNL interface, as server-sent events."""

import json
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict

from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.core.staging.feed import Change, Feed
from srmgw.protocol.http.api import Operation
from srmgw.protocol.http.errors import RETRY_SOON, HttpError
from srmgw.protocol.http.messages import Client, Request, Response
from srmgw.protocol.tape.hrm import PREFIX
from srmgw.protocol.tape.hrm_documents import FileChange, Resume
from srmgw.protocol.tape.lookup import unknown_is_404

STREAMS_PER_USER = 32

_POLL_SECONDS = 0.25
_KEEP_ALIVE_SECONDS = 15
# A listener then reconnects, and so shows its credential again.
_LONGEST_SECONDS = 3600
_MEDIA_TYPE = "text/event-stream"
_END = b"event: end\ndata: {}\n\n"


class EventStreams:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._open: Counter[str] = Counter()
        self._lock = threading.Lock()

    def operation(self) -> Operation:
        pattern = PREFIX + "/requests/{id}/events"
        return Operation("GET", pattern, self.follow, None, Resume, FileChange, 200, _MEDIA_TYPE, takes_request=True)

    def follow(self, principal: Principal, id: str, query: Resume, request: Request) -> Response:
        """An event for each change of a request's files, then `end`. 204 if the caller has had them all."""
        after = request.headers.get("last-event-id") or str(query.after)
        if not (after.isascii() and after.isdigit() and len(after) < 19):
            raise HttpError(400, "Last-Event-ID: give the id of an event")
        with unknown_is_404():
            self._gateway.tape.request(principal, id)
        feed = self._gateway.tape.follow(principal, id, int(after))
        first = feed.poll()
        if feed.ended and int(after) and not first:
            return Response(204)
        headers = {"Content-Type": _MEDIA_TYPE, "Cache-Control": "no-store"}
        return Response(200, headers, self._stream(principal, feed, first, request.client))

    def _stream(
        self, principal: Principal, feed: Feed, first: Sequence[tuple[int, Change]], client: Client
    ) -> Iterator[bytes]:
        began = spoke = time.monotonic()
        pause = _POLL_SECONDS
        with self._counted(principal.user):
            yield b"retry: 2000\n\n" + _events(first)
            while not feed.ended:
                if client.gone(pause) or client.draining or (now := time.monotonic()) - began > _LONGEST_SECONDS:
                    return
                found = attempt(self._poll, principal, feed)
                if isinstance(found, Refusal) and found.reason is not Reason.UNAVAILABLE:
                    break
                # A large request is looked at less often.
                pause = max(_POLL_SECONDS, 10 * (time.monotonic() - now))
                if (text := b"" if isinstance(found, Refusal) else _events(found)) or now - spoke > _KEEP_ALIVE_SECONDS:
                    spoke = now
                    yield text or b":\n\n"
            yield _END

    def _poll(self, principal: Principal, feed: Feed) -> Sequence[tuple[int, Change]]:
        self._gateway.identities.check_not_banned(principal)
        return feed.poll()

    @contextmanager
    def _counted(self, user: str) -> Iterator[None]:
        with self._lock:
            if self._open[user] >= STREAMS_PER_USER:
                raise HttpError(429, f"{user} may follow {STREAMS_PER_USER} requests at once", RETRY_SOON)
            self._open[user] += 1
        try:
            yield
        finally:
            with self._lock:
                self._open -= Counter([user])


def _events(changes: Sequence[tuple[int, Change]]) -> bytes:
    texts = (f"id: {number}\nevent: {one.step}\ndata: {json.dumps(asdict(one))}\n\n" for number, one in changes)
    return "".join(texts).encode()
