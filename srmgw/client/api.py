"""Calls the JSON interfaces on a server's HTTPS door."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self
from urllib.parse import urlencode

from srmgw.client import urls
from srmgw.client.credentials import Credentials
from srmgw.client.http import HttpSession, Reply
from srmgw.contract import NotSupported, StorageError

_LARGEST_ANSWER = 256 << 20


class JsonApi:
    """A refusal is raised as one of the contract's errors, with the server's explanation."""

    def __init__(self, base_url: str, credentials: Credentials | None = None) -> None:
        """Paths are relative to `base_url`, such as https://se.example.org:2880/_srmgw/api."""
        self._base = urls.parse(base_url)
        if self._base.scheme != "https":
            raise NotSupported(f"{urls.public(base_url)} is not an https:// URL")
        credentials = credentials or Credentials.find()
        self._session = HttpSession(credentials.network, credentials.access)

    def get(self, path: str, **query: object) -> Any:
        return self.call("GET", path, query=query)

    def post(self, path: str, document: object = None) -> Any:
        return self.call("POST", path, {} if document is None else document)

    def delete(self, path: str, **query: object) -> Any:
        return self.call("DELETE", path, query=query)

    def call(self, method: str, path: str, document: object = None, query: Mapping[str, object] | None = None) -> Any:
        """The answer's document, or None if it has none."""
        with self.open(method, path, document, query) as reply:
            body = reply.read(_LARGEST_ANSWER)
        try:
            return json.loads(body) if body else None
        except (ValueError, RecursionError):
            raise StorageError(f"{self._base.authority} did not answer in JSON") from None

    @contextmanager
    def open(
        self, method: str, path: str, document: object = None, query: Mapping[str, object] | None = None
    ) -> Iterator[Reply]:
        """For an answer that is streamed. `path` is taken literally, and a None in `query` is left out."""
        given = {name: value for name, value in (query or {}).items() if value is not None}
        url = replace(self._base.child(path.lstrip("/")), query=urlencode(given, doseq=True))
        headers = {"Accept": "application/json"} | ({} if document is None else {"Content-Type": "application/json"})
        body = None if document is None else json.dumps(document).encode()
        with self._session.request(method, url, headers, body) as reply:
            reply.check()
            yield reply

    def close(self) -> None:
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()
