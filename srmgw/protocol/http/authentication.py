"""Who is behind a request: a bearer token if there is one, or else the client's certificate."""

from dataclasses import replace

from srmgw.core.errors import Reason, Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.protocol.http.messages import Request
from srmgw.protocol.security import macaroons
from srmgw.protocol.security.macaroons import Caller, Macaroons
from srmgw.protocol.security.tokens import TokenVerifier


class Authenticator:
    """Calling it gives a request's Principal, or raises Refusal. No token makes an admin."""

    def __init__(self, gateway: Gateway, tokens: TokenVerifier) -> None:
        self._identities = gateway.identities
        self.tokens = tokens
        self.macaroons = Macaroons(gateway.controls.key("macaroons"))

    def __call__(self, request: Request) -> Principal:
        return self.caller(request).principal

    def caller(self, request: Request) -> Caller:
        token = _bearer_token(request)
        caller = self._by_certificate(request) if token is None else self._by_token(token)
        request.user = caller.principal.user
        return caller

    def _by_certificate(self, request: Request) -> Caller:
        credential = request.client.credential()
        if credential is None:
            raise Refusal(Reason.UNAUTHENTICATED, "present a valid certificate, proxy or bearer token")
        return Caller(self._identities.principal(credential), request.client.credential_expiry())

    def _by_token(self, token: str) -> Caller:
        if token.startswith(macaroons.PREFIX):
            caller = self.macaroons.verify(token)
            self._identities.check_not_banned(caller.principal)
            return caller
        bearer = self.tokens.verify(token)
        principal = self._identities.principal(bearer.credential, bearer.account)
        return Caller(replace(principal, grants=bearer.grants, admin=False), bearer.expires_at)


def _bearer_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    # XRootD's clients repeat the scheme in the query.
    return request.query["authz"].removeprefix("Bearer ") if "authz" in request.query else None
