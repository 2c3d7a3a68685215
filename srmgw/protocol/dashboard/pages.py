"""Serves the dashboard's own files, which are the only pages of this origin that may run a script."""

import hashlib
from functools import partial
from importlib import resources

from srmgw.core import journal
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.http.router import Router

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
# Trusted types make the browser refuse any attempt to parse a string as HTML. Stored files are no scripts to it,
# since they are served as octets with nosniff.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def add_pages(router: Router) -> None:
    for file in resources.files(__package__).joinpath("static").iterdir():
        if media_type := _TYPES.get(file.name.rpartition(".")[2]):
            body = file.read_bytes()
            own = {"Content-Type": f"{media_type}; charset=utf-8", "ETag": f'"{hashlib.sha256(body).hexdigest()[:16]}"'}
            path = "/_srmgw" if file.name == "index.html" else f"/_srmgw/static/{file.name}"
            router.add("GET", path, partial(_serve, _HEADERS | own, body))


def _serve(headers: dict[str, str], body: bytes, request: Request) -> Response:
    journal.current().quiet = True
    return Response(304 if request.headers.get("if-none-match") == headers["ETag"] else 200, headers, body)
