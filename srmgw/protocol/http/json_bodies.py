"""JSON in and out, with errors as RFC 7807 has them."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Request, Response

MAX_JSON_BYTES = 16 * 2**20
_FAULTS_SHOWN = 5

ModelT = TypeVar("ModelT", bound=BaseModel)


def json_response(document: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    body = json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"
    return Response(status, {"Content-Type": "application/json", "Cache-Control": "no-store", **(headers or {})}, body)


def problem_response(error: HttpError) -> Response:
    document = {"status": error.status, "title": HTTPStatus(error.status).phrase, "detail": error.detail}
    return json_response(document, error.status, {"Content-Type": "application/problem+json", **error.headers})


def read_json(request: Request, model: type[ModelT], *, limit: int = MAX_JSON_BYTES) -> ModelT:
    """The body as a `model`, or a 400 that names the fields at fault. An empty body counts as `{}`."""
    try:
        return model.model_validate_json(request.read(limit).removeprefix(b"\xef\xbb\xbf") or b"{}")
    except ValidationError as error:
        raise _bad_request(error, "the body") from None


def read_query(request: Request, model: type[ModelT]) -> ModelT:
    """The query as a `model`, or a 400 that names the parameters at fault."""
    try:
        return model.model_validate({name: value for name, value in request.query.items() if name != "authz"})
    except ValidationError as error:
        raise _bad_request(error, "the query") from None


def _bad_request(error: ValidationError, whole: str) -> HttpError:
    faults = error.errors(include_url=False, include_context=False, include_input=False)[:_FAULTS_SHOWN]
    return HttpError(400, "; ".join(f"{_field_name(fault['loc']) or whole}: {fault['msg']}" for fault in faults))


def _field_name(location: tuple[int | str, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in location).lstrip(".")
