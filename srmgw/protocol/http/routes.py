"""The HTTPS door's routes for files: TURLs, WebDAV, COPY and macaroon requests."""

from functools import partial

from srmgw.core.gateway import Gateway
from srmgw.core.settings import RESERVED_PATHS
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.copies import CopyDoor
from srmgw.protocol.http.macaroon_requests import issue_macaroon
from srmgw.protocol.http.router import Router
from srmgw.protocol.http.turls import TurlDoor
from srmgw.protocol.http.webdav import WebDav


def build_router(gateway: Gateway, authenticate: Authenticator) -> Router:
    router = Router()
    for prefix in RESERVED_PATHS:
        router.reserve(prefix)
    TurlDoor(gateway).add_routes(router)
    WebDav(gateway, authenticate).add_routes(router)
    CopyDoor(gateway, authenticate).add_routes(router)
    router.add_namespace("POST", partial(issue_macaroon, authenticate))
    return router
