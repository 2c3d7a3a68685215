"""The gateway's own bearer tokens, which stand for their requester on one path for a short time.

Grid clients ask for them as macaroons and treat them as opaque. They cannot be attenuated offline.
"""

import base64
import hmac
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from pydantic import TypeAdapter

from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.principal import Activity, Grant, Principal

PREFIX = "srmgw1-"
DEFAULT_SECONDS = 3600
MAX_SECONDS = 24 * 3600
_SIGNATURE_BYTES = 32


@dataclass(frozen=True, slots=True)
class Caller:
    """A principal, and when its proof runs out."""

    principal: Principal
    expires_at: float


_CALLER = TypeAdapter(Caller)


class Macaroons:
    def __init__(self, key: bytes, clock: Callable[[], float] = time.time) -> None:
        self._key = hmac.digest(key, b"macaroons", "sha256")
        self._clock = clock

    def issue(self, requester: Caller, path: str, caveats: Iterable[str], seconds: float | None) -> tuple[str, float]:
        """A token and its expiry. It allows only what the requester, `path` and every caveat all allow."""
        activities = frozenset(Activity)
        lifetime = DEFAULT_SECONDS if seconds is None else min(seconds, MAX_SECONDS)
        expires_at = min(requester.expires_at, self._clock() + lifetime)
        for caveat in caveats:
            match caveat.partition(":"):
                case "activity", _, names:
                    activities &= _activities(names)
                case "before", _, moment:
                    expires_at = min(expires_at, _timestamp(moment))
                case "path", _, below:
                    path = paths.rebase(paths.normalise(f"/{below}"), "/", path)
                case _:
                    raise Refusal(Reason.INVALID_REQUEST, "the caveats understood are activity, before and path")
        grants = _narrow(requester.principal.grants, Grant(path, activities))
        if not grants:
            raise Refusal(Reason.DENIED, f"the requester's own token allows none of that on {path}")
        if expires_at <= self._clock():
            raise Refusal(Reason.INVALID_REQUEST, "the macaroon would already have expired")
        payload = _CALLER.dump_json(Caller(replace(requester.principal, grants=grants, admin=False), expires_at))
        return self._seal(payload), expires_at

    def verify(self, token: str) -> Caller:
        try:
            payload = base64.urlsafe_b64decode(token.removeprefix(PREFIX) + "==")[_SIGNATURE_BYTES:]
        except ValueError:
            payload = b""
        if not payload or not hmac.compare_digest(self._seal(payload), token):
            raise Refusal(Reason.UNAUTHENTICATED, "the macaroon was not issued by this gateway")
        caller = _CALLER.validate_json(payload)
        if caller.expires_at <= self._clock():
            raise Refusal(Reason.UNAUTHENTICATED, "the macaroon has expired")
        return caller

    def _seal(self, payload: bytes) -> str:
        signature = hmac.digest(self._key, payload, "sha256")
        return PREFIX + base64.urlsafe_b64encode(signature + payload).decode().rstrip("=")


def _activities(names: str) -> frozenset[Activity]:
    """Each activity implies a stat, without which no client gets far."""
    try:
        return frozenset({Activity(name.strip()) for name in names.split(",")} | {Activity.READ_METADATA})
    except ValueError:
        raise Refusal(Reason.INVALID_REQUEST, f"the activities are {', '.join(Activity)}") from None


def _timestamp(moment: str) -> float:
    try:
        parsed = datetime.fromisoformat(moment)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise Refusal(Reason.INVALID_REQUEST, "a before caveat needs a time such as 2030-01-31T12:00:00Z") from None


def _narrow(held: tuple[Grant, ...] | None, wanted: Grant) -> tuple[Grant, ...]:
    if held is None:
        return (wanted,)
    return tuple(
        Grant(max(grant.path, wanted.path, key=len), grant.activities & wanted.activities)
        for grant in held
        if grant.activities & wanted.activities
        and (paths.is_within(grant.path, wanted.path) or paths.is_within(wanted.path, grant.path))
    )
