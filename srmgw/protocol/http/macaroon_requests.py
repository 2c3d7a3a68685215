"""A POST to any path, for a token that stands for the caller there."""

import time
from datetime import timedelta
from typing import Annotated

from pydantic import BaseModel, Field

from srmgw.core import paths
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.json_bodies import json_response, read_json
from srmgw.protocol.http.messages import Request, Response

CONTENT_TYPE = "application/macaroon-request"
_MAX_BYTES = 16 * 1024


class MacaroonRequest(BaseModel):
    caveats: list[str] = []
    validity: Annotated[timedelta, Field(gt=timedelta(0))] | None = None


def issue_macaroon(authenticate: Authenticator, request: Request) -> Response:
    caller = authenticate.caller(request)
    if request.content_type != CONTENT_TYPE:
        raise HttpError(415, f"the only POST to a file is of type {CONTENT_TYPE}")
    asked = read_json(request, MacaroonRequest, limit=_MAX_BYTES)
    seconds = asked.validity.total_seconds() if asked.validity else None
    token, expires_at = authenticate.macaroons.issue(caller, paths.normalise(request.path), asked.caveats, seconds)
    return json_response({"macaroon": token, "expires_in": round(expires_at - time.time())})
