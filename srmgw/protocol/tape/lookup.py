"""Finds the request that a URL names."""

from collections.abc import Iterator
from contextlib import contextmanager

from srmgw.core.errors import Reason, Refusal
from srmgw.protocol.http.errors import HttpError


@contextmanager
def unknown_is_404() -> Iterator[None]:
    """To the core, as to SRM, an unknown token is an invalid request."""
    try:
        yield
    except Refusal as refusal:
        if refusal.reason is Reason.INVALID_REQUEST:
            raise HttpError(404, refusal.message) from None
        raise
