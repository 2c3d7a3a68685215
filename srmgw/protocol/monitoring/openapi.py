"""The OpenAPI description, made from the operations that are served."""

import inspect
import re
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from srmgw import __version__
from srmgw.protocol.http.api import OWN_API, Operation
from srmgw.protocol.http.authentication import SESSION_COOKIE, SESSION_HEADER

_Mode = Literal["validation", "serialization"]
_VARIABLE = re.compile(r"\{(\w+)\*?\}")
_SCHEMES = {
    "certificate": {"type": "mutualTLS", "description": "An X.509 certificate or proxy."},
    "token": {"type": "http", "scheme": "bearer", "description": "A WLCG token, a SciToken or a macaroon."},
    "session": {
        "type": "apiKey",
        "in": "cookie",
        "name": SESSION_COOKIE,
        "description": f"The dashboard's. Any method but GET and HEAD also needs the header {SESSION_HEADER}.",
    },
}


class Problem(BaseModel):
    """An error, as RFC 7807 has it."""

    status: int
    title: str
    detail: str


def describe(operations: Sequence[Operation], door_url: str) -> dict[str, Any]:
    models: list[tuple[type[BaseModel], _Mode]] = [(Problem, "serialization")]
    for one in operations:
        models += [(model, "validation") for model in (one.body, one.query) if model]
        models += [(one.response, "serialization")] if one.response else []
    references, found = models_json_schema(list(dict.fromkeys(models)), ref_template="#/components/schemas/{model}")
    schemas = found["$defs"]

    def content(model: type[BaseModel] | None, mode: _Mode, media_type: str) -> dict[str, Any]:
        return {"content": {media_type: {"schema": references[model, mode]} if model else {}}}

    def parameters(operation: Operation) -> list[dict[str, Any]]:
        names = _VARIABLE.findall(operation.pattern)
        given = [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in names]
        if operation.query:
            query = schemas[references[operation.query, "validation"]["$ref"].rpartition("/")[2]]
            for name, schema in query["properties"].items():
                given.append(
                    {"name": name, "in": "query", "required": name in query.get("required", ()), "schema": schema}
                )
        return given

    paths: dict[str, dict[str, Any]] = {}
    for one in operations:
        summary, _, rest = (inspect.getdoc(one.handler) or "").partition("\n\n")
        has_body = one.response or one.media_type != "application/json"
        success = content(one.response, "serialization", one.media_type) if has_body else {}
        refusal = content(Problem, "serialization", "application/problem+json")
        path = _VARIABLE.sub(r"{\1}", one.pattern)
        paths.setdefault(path, {})[one.method.lower()] = {
            "operationId": re.sub(r"\W+", "_", f"{one.method} {path.removeprefix(OWN_API)}").strip("_").lower(),
            "summary": summary + " For admins." * one.for_admins,
            "tags": [_tag(path)],
            "parameters": parameters(one),
            "responses": {
                str(one.status): {"description": HTTPStatus(one.status).phrase, **success},
                "default": {"description": "A refusal, with its cause", **refusal},
            },
            **({"description": rest} if rest else {}),
            **(
                {"requestBody": {"required": True, **content(one.body, "validation", "application/json")}}
                if one.body
                else {}
            ),
            **({"security": [{}, *({name: []} for name in _SCHEMES)]} if one.public else {}),
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "srmgw", "version": __version__},
        "servers": [{"url": door_url}],
        "security": [{name: []} for name in _SCHEMES],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": _SCHEMES},
    }


def _tag(path: str) -> str:
    if path.startswith(OWN_API) and not path.endswith(".json"):
        return path.removeprefix(OWN_API).split("/")[1]
    return "monitoring" if path.startswith("/_srmgw") else "wlcg-tape"
