"""Who is behind a request: a bearer token, a dashboard session, or else the client's certificate."""

from dataclasses import replace

from srmgw.core.admin.sessions import Sessions
from srmgw.core.errors import Reason, Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.protocol.http.messages import Request
from srmgw.protocol.security import macaroons
from srmgw.protocol.security.macaroons import Caller, Macaroons
from srmgw.protocol.security.tokens import TokenVerifier

SESSION_COOKIE = "__Host-srmgw"
SESSION_HEADER = "x-srmgw-page"


class Authenticator:
    """Calling it gives a request's Principal, or raises Refusal. No token makes an admin."""

    def __init__(self, gateway: Gateway, tokens: TokenVerifier) -> None:
        self._identities = gateway.identities
        self.tokens = tokens
        self.sessions = Sessions(gateway.store, gateway.identities)
        self.macaroons = Macaroons(gateway.controls.key("macaroons"))

    def __call__(self, request: Request) -> Principal:
        return self.caller(request).principal

    def caller(self, request: Request) -> Caller:
        token = _bearer_token(request)
        if token is not None:
            return self.by_token(token)
        secret = session_secret(request)
        return self._by_certificate(request) if secret is None else self._by_session(request, secret)

    def _by_session(self, request: Request, secret: str) -> Caller:
        # A page of another site cannot add a header, whatever an old browser fails to say of where it comes from.
        if request.method not in ("GET", "HEAD") and SESSION_HEADER not in request.headers:
            raise Refusal(Reason.DENIED, f"with a session's cookie, {request.method} needs the header {SESSION_HEADER}")
        try:
            session = self.sessions.resume(secret)
        except Refusal as refusal:
            if refusal.reason is Reason.UNAUTHENTICATED and request.client.credential():
                return self._by_certificate(request)
            raise
        return Caller(session.principal, session.expires_at)

    def _by_certificate(self, request: Request) -> Caller:
        credential = request.client.credential()
        if credential is None:
            raise Refusal(Reason.UNAUTHENTICATED, "present a valid certificate, proxy or bearer token")
        return Caller(self._identities.principal(credential), request.client.credential_expiry())

    def by_token(self, token: str) -> Caller:
        if token.startswith(macaroons.PREFIX):
            caller = self.macaroons.verify(token)
            self._identities.check_not_banned(caller.principal)
            return caller
        bearer = self.tokens.verify(token)
        principal = self._identities.principal(bearer.credential, bearer.account)
        return Caller(replace(principal, grants=bearer.grants, admin=False), bearer.expires_at)


def session_secret(request: Request) -> str | None:
    cookies = (cookie.strip().partition("=") for cookie in request.headers.get("cookie", "").split(";"))
    return next((value for name, _, value in cookies if name == SESSION_COOKIE), None)


def _bearer_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    # XRootD's clients repeat the scheme in the query.
    return request.query["authz"].removeprefix("Bearer ") if "authz" in request.query else None
