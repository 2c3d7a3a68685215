"""JSON routes that keep their models, so that they can be described as well as served."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from srmgw.core import access
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.json_bodies import json_response, read_json, read_query
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.http.router import Router

OWN_API = "/_srmgw/api"


@dataclass(frozen=True, slots=True)
class Operation:
    """The handler's docstring describes it.

    A handler is given the Principal (unless `public`), then the pattern's variables, `body`, `query` and `request` by
    name, each only if declared. It returns a `response` model, None for an empty body, or a Response of its own.
    """

    method: str
    pattern: str
    handler: Callable[..., BaseModel | Response | None]
    body: type[BaseModel] | None = None
    query: type[BaseModel] | None = None
    response: type[BaseModel] | None = None
    status: int = 200
    media_type: str = "application/json"
    public: bool = False
    takes_request: bool = False
    for_admins: bool = False


def document_response(document: BaseModel, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Fields that were never set are left out."""
    return json_response(document.model_dump(mode="json", by_alias=True, exclude_unset=True), status, headers)


class Api:
    def __init__(self, router: Router, authenticate: Authenticator) -> None:
        self._router = router
        self._authenticate = authenticate
        self.operations: list[Operation] = []

    def add(self, *operations: Operation) -> None:
        for operation in operations:
            self.operations.append(operation)
            self._router.add(operation.method, operation.pattern, self._handler(operation))

    def _handler(self, operation: Operation) -> Callable[[Request], Response]:
        def serve(request: Request) -> Response:
            caller = [] if operation.public else [self._authenticate(request)]
            if operation.for_admins:
                access.check_admin(caller[0])
            given: dict[str, Any] = dict(request.params)
            if operation.query:
                given["query"] = read_query(request, operation.query)
            if operation.body:
                given["body"] = read_json(request, operation.body)
            if operation.takes_request:
                given["request"] = request
            result = operation.handler(*caller, **given)
            if isinstance(result, BaseModel):
                return document_response(result, operation.status)
            return result or Response(operation.status)

        return serve
