"""From a request's method and path to its handler."""

import re
from collections.abc import Mapping

from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Handler, Request, Response

_SLASHES = re.compile("//+")
_VARIABLE = re.compile(r"\{(\w+)(\*?)\}")


class Router:
    """A handler that passes each request to the first pattern that matches, and the rest to the namespace.

    In a pattern `{name}` is one component and a final `{name*}` is all that follows; both arrive in
    `request.params`. Repeated and trailing slashes do not count. A GET handler also answers HEAD.
    """

    def __init__(self) -> None:
        self._routes: dict[re.Pattern[str], dict[str, Handler]] = {}
        self._namespace: dict[str, Handler] = {}
        self._reserved: list[str] = []
        self.routes: list[tuple[str, str]] = []
        """Each method and pattern that was added."""

    def add(self, method: str, pattern: str, handler: Handler) -> None:
        expression = "".join(_expression(component) for component in pattern.split("/") if component)
        _register(self._routes.setdefault(re.compile(expression, re.DOTALL), {}), method, handler)
        self.routes.append((method, pattern))

    def add_namespace(self, method: str, handler: Handler) -> None:
        """Serve `method` on every path that no pattern matches."""
        _register(self._namespace, method, handler)

    def reserve(self, prefix: str) -> None:
        """Keep a directory for routes: what none of them matches there is 404."""
        self._reserved.append(prefix.rstrip("/") + "/")

    def __call__(self, request: Request) -> Response:
        _refuse_other_sites(request)
        path = _SLASHES.sub("/", request.path).rstrip("/")
        allowed: set[str] = set()
        for pattern, handlers in self._routes.items():
            if match := pattern.fullmatch(path):
                if handler := _choose(handlers, request.method):
                    request.params = match.groupdict("")
                    return handler(request)
                allowed.update(handlers)
        if not allowed and not f"{path}/".startswith(tuple(self._reserved)):
            if handler := _choose(self._namespace, request.method):
                return handler(request)
            allowed.update(self._namespace)
        if not allowed:
            raise HttpError(404, "nothing is served at this path")
        allow = {"Allow": ", ".join(sorted(allowed | {"OPTIONS"} | ({"HEAD"} if "GET" in allowed else set())))}
        if request.method == "OPTIONS":
            return Response(200, allow)
        raise HttpError(405, f"{request.method} is not allowed here", allow)


def _expression(component: str) -> str:
    variable = _VARIABLE.fullmatch(component)
    if variable is None:
        return "/" + re.escape(component)
    return f"(?:/(?P<{variable[1]}>.*))?" if variable[2] else f"/(?P<{variable[1]}>[^/]+)"


def _register(handlers: dict[str, Handler], method: str, handler: Handler) -> None:
    if method in handlers:
        raise ValueError(f"{method} already has a handler on this route")
    handlers[method] = handler


def _choose(handlers: Mapping[str, Handler], method: str) -> Handler | None:
    return handlers.get(method) or (handlers.get("GET") if method == "HEAD" else None)


def _refuse_other_sites(request: Request) -> None:
    """A browser offers its user's certificate whichever page asks, so other sites may do no more than link here."""
    headers = request.headers
    if request.method == "GET" and headers.get("sec-fetch-dest") == "document":
        return
    if "sec-fetch-site" in headers:
        foreign = headers["sec-fetch-site"] not in ("same-origin", "none")
    else:
        foreign = "origin" in headers and headers["origin"].lower() != f"https://{headers.get('host', '')}".lower()
    if foreign:
        raise HttpError(403, "requests from the pages of another site are refused")
