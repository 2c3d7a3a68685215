"""WebDAV on the namespace's own paths."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import chain

from srmgw.contract import Capacity
from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.places import Info
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Principal
from srmgw.core.terms import Terms
from srmgw.protocol.http import files, properties
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Request, Response, split_target
from srmgw.protocol.http.router import Router
from srmgw.protocol.safe_xml import escape

_METHODS = "COPY, DELETE, GET, HEAD, MKCOL, MOVE, OPTIONS, POST, PROPFIND, PUT"
_PIECE = 64 * 1024
_CONDITIONS = ("if-match", "if-none-match", "if-unmodified-since")


class WebDav:
    def __init__(self, gateway: Gateway, authenticate: Authenticator) -> None:
        self._gateway = gateway
        self._authenticate = authenticate

    def add_routes(self, router: Router) -> None:
        router.add_namespace("OPTIONS", lambda request: Response(200, {"DAV": "1", "Allow": _METHODS}))
        router.add_namespace("GET", self._get)
        router.add_namespace("HEAD", self._head)
        router.add_namespace("PUT", self._put)
        router.add_namespace("PROPFIND", self._propfind)
        router.add_namespace("MKCOL", self._mkcol)
        router.add_namespace("MOVE", self._move)
        router.add_namespace("DELETE", self._delete)

    def _get(self, request: Request) -> Response:
        principal = self._authenticate(request)
        download = attempt(self._gateway.downloads.open, principal, request.path)
        if not isinstance(download, Refusal):
            return files.serve(request, download)
        # A token may allow listing a directory and no downloads.
        if download.reason in (Reason.IS_A_DIRECTORY, Reason.DENIED):
            info = attempt(self._gateway.listings.stat, principal, request.path)
            if isinstance(info, Info) and info.is_dir:
                return _index(info, self._gateway.listings.children(principal, info.path))
        raise download

    def _head(self, request: Request) -> Response:
        principal = self._authenticate(request)
        info = self._gateway.listings.stat(principal, request.path)
        if info.is_dir:
            return _index(info, ())
        return files.describe(request, info, partial(self._gateway.downloads.checksum_of, principal, info.path))

    def _put(self, request: Request) -> Response:
        principal = self._authenticate(request)
        checksums = files.check_upload(request)
        terms = Terms(overwrite=overwriting(request))
        with existing_as(412), self._gateway.puts.opening(principal, request.path, request.length, terms) as put:
            # The name is held by now, so what the conditions see is what gets replaced.
            self._check_conditions(request, principal)
            put.receive(request.body, request.length, checksums)
            received = put.commit()
        return Response(204 if received.replaced else 201, files.digest_header(request, received.checksums))

    def _propfind(self, request: Request) -> Response:
        principal = self._authenticate(request)
        question = properties.parse_question(request.read(properties.MAX_QUESTION_BYTES))
        info = self._gateway.listings.stat(principal, request.path)
        depth = request.headers.get("depth", "1").lower()
        if depth not in ("0", "1") and (info.is_dir or depth != "infinity"):
            raise HttpError(403 if depth == "infinity" else 400, "list one level at a time, with Depth 0 or 1")
        children = self._gateway.listings.children(principal, info.path) if info.is_dir and depth == "1" else ()
        entries = chain([(info, self._quota(question, info))], ((child, {}) for child in children))
        document = _in_pieces(properties.multistatus(question, entries))
        headers = {"Content-Type": "application/xml; charset=utf-8"}
        return Response(207, headers, document if children else b"".join(document))

    def _mkcol(self, request: Request) -> Response:
        principal = self._authenticate(request)
        if request.length != 0 and any(request.body):
            raise HttpError(415, "MKCOL takes no body")
        with existing_as(405, {"Allow": _METHODS.replace("MKCOL, ", "")}):
            self._gateway.namespace.mkdir(principal, request.path)
        return Response(201)

    def _move(self, request: Request) -> Response:
        principal = self._authenticate(request)
        target = local_destination(request)
        if target is None:
            raise HttpError(502, "MOVE stays on this host; COPY reaches others")
        self._check_conditions(request, principal)
        if request.headers.get("overwrite", "").upper() == "T":
            replaced = self._gateway.replacements.move(principal, request.path, target)
            return Response(204 if replaced else 201)
        with existing_as(412):
            self._gateway.namespace.move(principal, request.path, target, into_directory=False)
        return Response(201)

    def _delete(self, request: Request) -> Response:
        principal = self._authenticate(request)
        self._check_conditions(request, principal)
        (refusal,) = self._gateway.removals.remove_files(principal, [request.path])
        if refusal and refusal.reason is Reason.IS_A_DIRECTORY:
            # gfal2 sends a plain DELETE for rmdir, whose caller counts on a full directory being spared.
            rmdir = "gfal2" in request.headers.get("user-agent", "") or request.headers.get("depth") == "0"
            self._gateway.removals.remove_directory(principal, request.path, recursive=not rmdir)
        elif refusal:
            raise refusal
        return Response(204)

    def _check_conditions(self, request: Request, principal: Principal) -> None:
        if any(name in request.headers for name in _CONDITIONS):
            info = self._gateway.listings.stat(principal, request.path)
            files.passes_conditions(request, info if info.is_dir or info.version else None)

    def _quota(self, question: properties.Question, info: Info) -> Mapping[str, str]:
        asked = properties.QUOTA_USED in question.named or properties.QUOTA_AVAILABLE in question.named
        mount = self._gateway.mounts.holding(info.path) if asked and info.is_dir else None
        room = attempt(mount.capacity) if mount else None
        if not isinstance(room, Capacity):
            return {}
        return {properties.QUOTA_USED: str(room.total - room.free), properties.QUOTA_AVAILABLE: str(room.free)}


def overwriting(request: Request) -> Overwrite:
    """PUT and COPY replace a file unless told not to."""
    spared = request.headers.get("if-none-match") == "*" or request.headers.get("overwrite", "").upper() == "F"
    return Overwrite.NEVER if spared else Overwrite.ALWAYS


def local_destination(request: Request) -> str | None:
    """The path that the Destination header names, unless it is on another host."""
    destination = request.headers.get("destination")
    if not destination:
        raise HttpError(400, f"{request.method} needs a Destination header")
    host, path, _ = split_target(destination.replace("dav", "http", 1) if destination[:3] == "dav" else destination)
    here = request.headers.get("host", "")
    return path if host is None or host.lower().removesuffix(":443") == here.lower().removesuffix(":443") else None


@contextmanager
def existing_as(status: int, headers: Mapping[str, str] | None = None) -> Iterator[None]:
    """Each method has its own status for a name that is taken."""
    try:
        yield
    except Refusal as refusal:
        if refusal.reason is Reason.EXISTS:
            raise HttpError(status, refusal.message, headers) from None
        raise


def _index(directory: Info, children: Iterable[Info]) -> Response:
    """A page of links for a browser, with no script and no style."""

    def lines() -> Iterator[str]:
        title = escape(directory.path)
        yield f'<!DOCTYPE html>\n<meta charset="utf-8"><title>{title}</title><h1>{title}</h1>\n<table>\n'
        for info in children:
            link = f'<a href="{properties.href(info)}">{escape(paths.name(info.path))}{"/" * info.is_dir}</a>'
            facts = ("", "") if info.is_dir else (info.size, info.locality.value)
            yield f"<tr><td>{link}<td>{facts[0]}<td>{files.http_date(info.modified_at)}<td>{facts[1]}\n"
        yield "</table>\n"

    headers = {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": "default-src 'none'"}
    return Response(200, headers, _in_pieces(lines()))


def _in_pieces(texts: Iterable[str]) -> Iterator[bytes]:
    piece = bytearray()
    for text in texts:
        piece += text.encode()
        if len(piece) > _PIECE:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
