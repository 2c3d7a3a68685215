"""COPY: third-party transfers with performance markers, and WebDAV's own copy within the namespace."""

import re
import time
from collections.abc import Iterator

from srmgw.core import journal, paths
from srmgw.core.copies import Pair
from srmgw.core.errors import Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.policy import Overwrite
from srmgw.core.principal import Principal
from srmgw.core.remote_transfers import Transfer
from srmgw.core.states import Kind, State
from srmgw.core.terms import EVERY_LEVEL, Terms, Wanted
from srmgw.core.turls import TURL_PREFIX
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.errors import Disconnected, HttpError
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.http.router import Router
from srmgw.protocol.http.turls import TURL_PATTERN
from srmgw.protocol.http.webdav import existing_as, local_destination, overwriting
from srmgw.remote import FarAccess

MARKER_SECONDS = 5

_FAR_URL = re.compile(r"(?:http|dav)(s?)(://[\x21-\x7e]+)", re.IGNORECASE)
_FORWARDED = "transferheader"
# These would change what is sent or fetched, so that a part could pass for the whole.
_NEVER_FORWARDED = {"", "host", "connection", "content-length", "transfer-encoding", "expect", "range", "content-range"}


class CopyDoor:
    def __init__(self, gateway: Gateway, authenticate: Authenticator) -> None:
        self._gateway = gateway
        self._authenticate = authenticate

    def add_routes(self, router: Router) -> None:
        router.add("COPY", TURL_PATTERN, self._at_turl)
        router.add_namespace("COPY", self._at_path)

    def _at_path(self, request: Request) -> Response:
        principal = self._authenticate(request)
        if target := _target_here(request):
            return self._copy_here(request, principal, target)
        url, access, required = _far_end(request)
        transfers, overwrite = self._gateway.transfers, overwriting(request)
        with existing_as(412):
            if "source" in request.headers:
                terms = Terms(overwrite=overwrite)
                transfer = transfers.pull(principal, request.path, url, access, terms, require_checksum=required)
            else:
                replace = overwrite is Overwrite.ALWAYS
                transfer = transfers.push(
                    principal, request.path, url, access, overwrite=replace, require_checksum=required
                )
        return _accepted(transfer)

    def _at_turl(self, request: Request) -> Response:
        url, access, required = _far_end(request)
        transfers, ticket = self._gateway.transfers, request.params["ticket"]
        if "source" in request.headers:
            transfer = transfers.pull_to_turl(ticket, url, access, require_checksum=required)
        else:
            replace = overwriting(request) is Overwrite.ALWAYS
            transfer = transfers.push_from_turl(ticket, url, access, overwrite=replace, require_checksum=required)
        return _accepted(transfer)

    def _copy_here(self, request: Request, principal: Principal, target: str) -> Response:
        gateway = self._gateway
        is_dir = gateway.listings.stat(principal, request.path).is_dir
        if is_dir and request.headers.get("depth", "infinity").lower() != "infinity":
            raise HttpError(400, "a directory is copied whole, with Depth: infinity")
        existed = not isinstance(attempt(gateway.listings.stat, principal, target), Refusal)
        pair = Pair(Wanted(request.path, levels=EVERY_LEVEL if is_dir else 0), Wanted(target))
        status = gateway.copies.submit(principal, [pair], Terms(overwrite=overwriting(request), hidden=True))
        token, pause = status.request.token, 0.01
        while status.tally.unfinished:
            if request.client.gone(pause):
                gateway.requests.abort(principal, token)
                raise Disconnected("the client closed the connection")
            status, pause = gateway.requests.status(principal, token, Kind.COPY), min(1, 1.5 * pause)
        failed = [row.refusal for row in status.files if row.state is not State.DONE]
        if failed:
            count = f" ({len(failed)} of {len(status.files)} entries failed)" if is_dir else ""
            with existing_as(412):
                raise Refusal(failed[0].reason, failed[0].message + count)
        return Response(204 if existed else 201)


def _target_here(request: Request) -> str | None:
    """Grid clients say Credential, and expect markers even where both ends are this host."""
    headers = request.headers
    if "source" in headers or "credential" in headers or "destination" not in headers:
        return None
    if any(name.startswith(_FORWARDED) for name in headers):
        return None
    target = local_destination(request)
    return None if target is None or "?" in headers["destination"] or target.startswith(TURL_PREFIX) else target


def _far_end(request: Request) -> tuple[str, FarAccess, bool]:
    """Its URL, what to send it, and whether it must have a checksum. The caller's own credential never goes on."""
    headers = request.headers
    if ("source" in headers) == ("destination" in headers):
        raise HttpError(400, "COPY needs either a Source or a Destination header")
    url = _FAR_URL.fullmatch(headers.get("source") or headers.get("destination", ""))
    if url is None:
        raise HttpError(400, "the far end of a COPY must be a percent-encoded http or https URL")
    # gfal2 says gridsite even for a far end that needs no credential, so that cannot be a reason to refuse.
    if headers.get("credential", "none").lower() not in ("none", "gridsite", "oidc"):
        raise HttpError(400, "Credential must be none, gridsite or oidc")
    required = headers.get("requirechecksumverification", "true").lower()
    if required not in ("true", "false"):
        raise HttpError(400, "RequireChecksumVerification must be true or false")
    forwarded = {name.removeprefix(_FORWARDED): value for name, value in headers.items() if name.startswith(_FORWARDED)}
    for name, value in forwarded.items():
        if name in _NEVER_FORWARDED or not (value.isascii() and value.isprintable()):
            raise HttpError(400, f"TransferHeader{name.title()} cannot be passed on")
    # XRootD knows a header only in its usual case.
    access = FarAccess(headers={name.title(): value for name, value in forwarded.items()})
    return "http" + url[1].lower() + url[2], access, required == "true"


def _accepted(transfer: Transfer) -> Response:
    return Response(202, {"Content-Type": "text/perf-marker-stream"}, _markers(transfer))


def _markers(transfer: Transfer) -> Iterator[bytes]:
    """A client that hangs up cancels its transfer."""
    line = journal.current()
    try:
        yield _marker(transfer.moved)
        marked = time.monotonic()
        while not transfer.wait(0.5):
            due = time.monotonic() - marked >= MARKER_SECONDS
            marked = time.monotonic() if due else marked
            yield _marker(transfer.moved) if due else b""
        outcome = f"failure: {paths.speakable(transfer.failure.message)}" if transfer.failure else "success: Created"
        if transfer.failure:
            line.cause, line.failed = transfer.failure.message, True
        yield _marker(transfer.moved) + outcome.encode() + b"\n"
    finally:
        transfer.cancel()
        line.bytes = transfer.moved


def _marker(moved: int) -> bytes:
    return (
        f"Perf Marker\nTimestamp: {int(time.time())}\nStripe Index: 0\n"
        f"Stripe Bytes Transferred: {moved}\nTotal Stripe Count: 1\nEnd\n"
    ).encode()
