"""Signing a browser in and out."""

from typing import Annotated

from pydantic import BaseModel, Field

from srmgw import __version__
from srmgw.core import journal
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.principal import Principal
from srmgw.protocol.http.api import OWN_API, Operation, document_response
from srmgw.protocol.http.authentication import SESSION_COOKIE, SESSION_HEADER, Authenticator, session_secret
from srmgw.protocol.http.messages import Request, Response

_ATTRIBUTES = "Path=/; Secure; HttpOnly; SameSite=Strict"


class Visitor(BaseModel, use_attribute_docstrings=True):
    """Empty for a stranger."""

    user: str | None = None
    groups: list[str] = []
    admin: bool = False
    site: str | None = None
    version: str | None = None
    expires_at: float | None = None
    problem: str | None = None
    """Why a credential that was shown does not count."""


class Code(BaseModel):
    code: Annotated[str, Field(max_length=200)]


class Link(BaseModel):
    url: str
    expires_at: float


def link_to(door_url: str, code: str) -> str:
    """The code is in the fragment, which reaches no log, and which a chat's preview does not spend."""
    return f"{door_url}/_srmgw/#sign-in={code}"


class SignIn:
    def __init__(self, authenticate: Authenticator, host: str, door_url: str) -> None:
        self._authenticate = authenticate
        self._sessions = authenticate.sessions
        self._host = host
        self._door_url = door_url

    def operations(self) -> list[Operation]:
        path = f"{OWN_API}/session"
        return [
            Operation("GET", path, self.visitor, response=Visitor, public=True, takes_request=True),
            Operation("POST", path, self.sign_in, body=Code, response=Visitor, public=True, takes_request=True),
            Operation("DELETE", path, self.sign_out, status=204, public=True, takes_request=True),
            Operation("POST", f"{path}/links", self.invite, response=Link, status=201, takes_request=True),
        ]

    def visitor(self, request: Request) -> Visitor:
        """Who the caller is."""
        journal.current().quiet = True
        caller = attempt(self._authenticate.caller, request)
        if not isinstance(caller, Refusal):
            return self._describe(caller.principal, caller.expires_at)
        return Visitor() if caller.reason is Reason.UNAUTHENTICATED else Visitor(problem=caller.message)

    def invite(self, principal: Principal, request: Request) -> Link:
        """A link that signs a browser in as the caller. It works once, within two minutes."""
        code, expires_at = self._sessions.invite(principal, self._authenticate.caller(request).expires_at)
        return Link(url=link_to(self._door_url, code), expires_at=expires_at)

    def sign_in(self, request: Request, body: Code) -> Response:
        """Exchange a link's code for a session's cookie."""
        _check_own_page(request)
        secret, session = self._sessions.open(body.code)
        if earlier := session_secret(request):
            self._sessions.close(earlier)
        cookie = {"Set-Cookie": f"{SESSION_COOKIE}={secret}; {_ATTRIBUTES}"}
        return document_response(self._describe(session.principal, session.expires_at), headers=cookie)

    def sign_out(self, request: Request) -> Response:
        """End the session."""
        _check_own_page(request)
        if secret := session_secret(request):
            self._sessions.close(secret)
        return Response(204, {"Set-Cookie": f"{SESSION_COOKIE}=; Max-Age=0; {_ATTRIBUTES}"})

    def _describe(self, principal: Principal, expires_at: float) -> Visitor:
        who = {"user": principal.user, "groups": list(principal.groups), "admin": principal.admin}
        return Visitor.model_validate(who | {"site": self._host, "version": __version__, "expires_at": expires_at})


def _check_own_page(request: Request) -> None:
    if SESSION_HEADER not in request.headers:
        raise Refusal(Reason.DENIED, f"signing in or out needs the header {SESSION_HEADER}")
