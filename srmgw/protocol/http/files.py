"""A file's bytes and facts in HTTP terms, the same for a TURL and for a plain path."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from email.utils import formatdate, parsedate_to_datetime

from srmgw.core.downloads import Download
from srmgw.core.places import Info
from srmgw.protocol.http.digests import format_digest, promised_checksums, wanted_digest
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Request, Response, quote_path
from srmgw.protocol.http.ranges import Span, parse_ranges

OCTETS = "application/octet-stream"


def etag(info: Info) -> str:
    return f'"{quote_path(info.version)}"'


def http_date(seconds: float) -> str:
    return formatdate(seconds, usegmt=True)


def describe(request: Request, info: Info, checksum: Callable[[str], str]) -> Response:
    """The answer to HEAD. Whatever a file holds, a browser only saves it."""
    headers = {"ETag": etag(info), "Last-Modified": http_date(info.modified_at), "Cache-Control": "private, no-cache"}
    if not passes_conditions(request, info):
        return Response(304, headers)
    headers |= {"Content-Type": OCTETS, "Content-Disposition": "attachment", "Accept-Ranges": "bytes"}
    if algorithm := wanted_digest(request.headers.get("want-digest")):
        headers["Digest"] = format_digest({algorithm: checksum(algorithm)})
    return Response(200, headers, (), info.size)


def serve(request: Request, download: Download) -> Response:
    """The answer to GET or HEAD."""
    size = download.info.size
    response = describe(request, download.info, download.checksum)
    if request.method == "HEAD" or response.status != 200:
        return response
    headers = response.headers
    unchanged = request.headers.get("if-range") in (None, headers["ETag"], headers["Last-Modified"])
    match parse_ranges(request.headers.get("range"), size) if unchanged else None:
        case None:
            return Response(200, headers, download.read(), size)
        case [span]:
            headers["Content-Range"] = span.content_range(size)
            return Response(206, headers, download.read(*span), span.length)
        case spans:
            return _multipart(headers, download, spans)


def passes_conditions(request: Request, info: Info | None) -> bool:
    """False where a reader's copy is still good. Raises 412."""
    headers, reads = request.headers, request.method in ("GET", "HEAD")
    if "if-match" in headers:
        if not _matches(headers["if-match"], info):
            raise HttpError(412, "the file is not the one that If-Match names")
    elif info and _modified_since(info, headers.get("if-unmodified-since")):
        raise HttpError(412, "the file has been modified since the time given")
    if "if-none-match" in headers:
        if not _matches(headers["if-none-match"].replace("W/", ""), info):
            return True
        if not reads:
            raise HttpError(412, "the file is one that If-None-Match rules out")
        return False
    return not (reads and info and _modified_since(info, headers.get("if-modified-since")) is False)


def check_upload(request: Request) -> dict[str, str]:
    """The checksums that a PUT promises. Refuses one whose body might be taken for a whole file, and is none."""
    if "content-range" in request.headers and not _covers_all(request):
        raise HttpError(400, "a file is uploaded whole: PUT takes no Content-Range")
    if request.length == 0 and "content-length" not in request.headers:
        raise HttpError(411, "PUT needs Content-Length or a chunked body")
    return stated_checksums(request)


def stated_checksums(request: Request) -> dict[str, str]:
    try:
        return promised_checksums(request.headers)
    except ValueError as error:
        raise HttpError(400, f"the digest is malformed: {error}") from None


def digest_header(request: Request, checksums: Mapping[str, str]) -> dict[str, str]:
    """For an upload, whose checksums are those computed on its way in."""
    algorithm = wanted_digest(request.headers.get("want-digest"))
    known = {name: value for name, value in checksums.items() if name == algorithm}
    return {"Digest": format_digest(known)} if known else {}


def _covers_all(request: Request) -> bool:
    size = request.length or 0
    return request.headers["content-range"] == Span(0, size).content_range(size)


def _matches(header: str, info: Info | None) -> bool:
    tags = {tag.strip() for tag in header.split(",")}
    return info is not None and ("*" in tags or etag(info) in tags)


def _modified_since(info: Info, date: str | None) -> bool | None:
    try:
        return int(info.modified_at) > parsedate_to_datetime(date).timestamp() if date else None
    except (ValueError, OverflowError):
        return None


def _multipart(headers: dict[str, str], download: Download, spans: Sequence[Span]) -> Response:
    boundary = secrets.token_hex(16)
    leads = [
        f"\r\n--{boundary}\r\nContent-Type: {OCTETS}\r\n"
        f"Content-Range: {span.content_range(download.info.size)}\r\n\r\n".encode()
        for span in spans
    ]
    end = f"\r\n--{boundary}--\r\n".encode()

    def parts() -> Iterator[bytes]:
        for lead, span in zip(leads, spans, strict=True):
            chunks = download.read(*span)
            yield lead + next(chunks, b"")
            yield from chunks
        yield end

    headers["Content-Type"] = f"multipart/byteranges; boundary={boundary}"
    return Response(206, headers, parts(), sum(map(len, leads)) + sum(span.length for span in spans) + len(end))
