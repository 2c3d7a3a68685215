"""An HTTP server as a far end, with WebDAV for its directories."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from srmgw.client import urls
from srmgw.client.http import HttpSession, Reply, Stream
from srmgw.client.network import Network
from srmgw.client.urls import Url
from srmgw.contract import (
    ALGORITHMS,
    AlreadyExists,
    Entry,
    IsADirectory,
    NotADirectory,
    NotEmpty,
    NotFound,
    NotSupported,
    StorageError,
    Unavailable,
)
from srmgw.protocol import safe_xml
from srmgw.protocol.http.digests import format_digest, promised_checksums
from srmgw.remote import FarAccess, Incoming, Remote

_LISTING_BYTES = 128 << 20
_LISTING_ELEMENTS = 3_000_000
_PROPFIND = (
    b'<?xml version="1.0" encoding="utf-8"?><D:propfind xmlns:D="DAV:"><D:prop>'
    b"<D:resourcetype/><D:getcontentlength/><D:getlastmodified/><D:getetag/></D:prop></D:propfind>"
)


class HttpRemote(Remote):
    def __init__(self, network: Network, access: FarAccess) -> None:
        self._session = HttpSession(network, access)
        self._speak_dav: set[tuple[str, str, int]] = set()

    def stat(self, url: str) -> Entry:
        where = urls.parse(url)
        try:
            return self._describe(where)
        except Unavailable:
            raise
        except StorageError as error:
            if where.origin in self._speak_dav and isinstance(error, NotFound):
                raise
        # A plain HTTP server may refuse PROPFIND with any status.
        entry = self._head(where, {})
        # Or the name has only just appeared, and HEAD cannot tell a directory from a file.
        with suppress(StorageError):
            return self._describe(where)
        return entry

    def checksums(self, url: str, algorithms: Sequence[str]) -> Mapping[str, str]:
        return self._head(urls.parse(url), _wanting(algorithms)).checksums

    @contextmanager
    def read(self, url: str) -> Iterator[Incoming]:
        for wanted in (_wanting(ALGORITHMS), {}):
            with self._session.request("GET", urls.parse(url), {"Accept-Encoding": "identity", **wanted}) as reply:
                # XRootD fails the whole request if it cannot give a checksum, as for a file that is not there.
                if not wanted or reply.status not in (400, 405, 500, 501):
                    reply.check(200)
                    yield Incoming(reply.chunks, reply.length, _digests(reply))
                    return

    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        headers = {"Content-Type": "application/octet-stream"}
        if checksums:
            headers["Digest"] = format_digest(checksums)
        if not overwrite:
            headers["If-None-Match"] = "*"
        body = b"".join(chunks) if size == 0 else Stream(chunks, size)
        with self._session.request("PUT", urls.parse(url), headers, body) as reply:
            reply.check(200, 201, 204)

    def list(self, url: str) -> Iterator[Entry]:
        found = self._properties(urls.parse(url), 1)
        # The directory itself has the shortest path, however the server spells it.
        own_path, own = min(found, key=lambda one: len(one[0]))
        if not own.is_dir:
            raise NotADirectory("it is not a directory")
        return (entry for path, entry in found if path != own_path)

    def mkdir(self, url: str) -> None:
        with self._session.request("MKCOL", urls.parse(url), body=b"") as reply:
            reply.check(meaning={405: AlreadyExists, 409: NotFound})

    def delete(self, url: str) -> None:
        # DELETE would take a directory with all that is in it.
        with suppress(NotSupported):
            if self.stat(url).is_dir:
                raise IsADirectory("it is a directory")
        self._delete(url)

    def rmdir(self, url: str) -> None:
        if next(self.list(url), None):
            raise NotEmpty("the directory is not empty")
        self._delete(url)

    def move(self, url: str, target: str) -> None:
        headers = {"Destination": replace(urls.parse(target), login="").text, "Overwrite": "F"}
        with self._session.request("MOVE", urls.parse(url), headers) as reply:
            reply.check(200, 201, 204)

    def close(self) -> None:
        self._session.close()

    def _delete(self, url: str) -> None:
        with self._session.request("DELETE", urls.parse(url)) as reply:
            reply.check(200, 202, 204)

    def _describe(self, url: Url) -> Entry:
        _, entry = self._properties(url, 0)[0]
        self._speak_dav.add(url.origin)
        return replace(entry, name=url.name)

    def _head(self, url: Url, headers: Mapping[str, str]) -> Entry:
        with self._session.request("HEAD", url, headers) as reply:
            reply.check(200, 204)
            modified, tag = _nanoseconds(reply.headers.get("last-modified")), reply.headers.get("etag", "")
            return Entry(url.name, size=reply.length or 0, mtime_ns=modified, tag=tag, checksums=_digests(reply))

    def _properties(self, url: Url, depth: int) -> Sequence[tuple[str, Entry]]:
        headers = {"Depth": str(depth), "Content-Type": "application/xml; charset=utf-8"}
        with self._session.request("PROPFIND", url, headers, _PROPFIND) as reply:
            reply.check(207)
            body = reply.read(_LISTING_BYTES)
        try:
            root = safe_xml.parse(body, max_bytes=_LISTING_BYTES, max_elements=_LISTING_ELEMENTS)
            found = [_entry(response) for response in root.iterfind("{DAV:}response")]
        except ValueError:
            found = []
        if not found:
            raise StorageError(f"{url.authority} answered PROPFIND with something that is no listing")
        return found


def _entry(response: safe_xml.Element) -> tuple[str, Entry]:
    def value(name: str) -> str:
        return (response.findtext(f".//{{DAV:}}{name}") or "").strip()

    href = value("href")
    path = urls.decoded(href if href.startswith("/") else urlsplit(href).path).rstrip("/")
    is_dir = response.find(".//{DAV:}collection") is not None
    size = 0 if is_dir else int(value("getcontentlength") or 0)
    return path, Entry(path.rpartition("/")[2], is_dir, size, _nanoseconds(value("getlastmodified")), value("getetag"))


def _wanting(algorithms: Sequence[str]) -> dict[str, str]:
    first, *others = algorithms
    return {"Want-Digest": ", ".join([first, *(f"{name};q=0.5" for name in others)])}


def _digests(reply: Reply) -> dict[str, str]:
    try:
        return promised_checksums(reply.headers)
    except ValueError as error:
        raise StorageError(f"{reply.url.authority} gave a malformed digest: {error}") from None


def _nanoseconds(date: str | None) -> int:
    try:
        return int(parsedate_to_datetime(date or "").timestamp()) * 10**9
    except (ValueError, OverflowError):
        return 0
