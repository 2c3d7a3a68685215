"""WLCG JWTs and SciTokens: who a bearer is, and what the token's scopes allow."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

import jwt
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from pydantic import Field, field_validator

from srmgw.contract import Account, Credential
from srmgw.contract.options import LocalPath, Options
from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.principal import Activity, Grant
from srmgw.protocol.security.token_keys import KeyCache, discover_keys, read_keys

ANY_AUDIENCE = ("https://wlcg.cern.ch/jwt/v1/any", "ANY")
MAX_TOKEN_BYTES = 32 * 1024
_CLOCK_SKEW = 60
_HOUR = 3600

_READ = frozenset({Activity.READ_METADATA, Activity.LIST, Activity.DOWNLOAD})
_CREATE = frozenset({Activity.READ_METADATA, Activity.UPLOAD, Activity.MANAGE})
_MODIFY = _CREATE | {Activity.DELETE}
_WLCG_SCOPES = {
    "storage.read": _READ,
    "storage.create": _CREATE,
    "storage.modify": _MODIFY,
    "storage.stage": frozenset({Activity.READ_METADATA, Activity.STAGE}),
}
_SCITOKEN_SCOPES = {"read": _READ, "write": _MODIFY}


class IssuerSettings(Options):
    issuer: Annotated[str, Field(pattern=r"^https://\S+$")]
    """Exactly as in the tokens' `iss`."""
    audiences: tuple[str, ...] = ()
    """This service's names in `aud`."""
    any_audience: bool = True
    """Whether to accept tokens that are addressed to every service."""
    prefix: str
    """The directory that the paths of scopes are under. The issuer's tokens reach nothing outside it."""
    user: str | None = None
    """The account of tokens that have storage scopes. Without it they are mapped like any other caller."""
    groups: tuple[str, ...] = ()
    """That account's groups."""
    key_file: LocalPath | None = None
    """A JSON Web Key Set or a PEM public key. Without it the keys are fetched from the issuer."""

    @field_validator("prefix")
    @classmethod
    def _normalise_prefix(cls, prefix: str) -> str:
        try:
            return paths.normalise(prefix)
        except Refusal as refusal:
            raise ValueError(refusal.message) from None

    @field_validator("key_file")
    @classmethod
    def _check_keys(cls, key_file: Path | None) -> Path | None:
        if key_file is not None:
            read_keys(key_file)
        return key_file


@dataclass(frozen=True, slots=True)
class Bearer:
    """What a valid token proves."""

    credential: Credential
    account: Account | None
    """None where the credential is still to be mapped."""
    grants: tuple[Grant, ...]
    expires_at: float


class TokenVerifier:
    def __init__(self, issuers: Iterable[IssuerSettings], ca_dir: Path | None = None) -> None:
        self._issuers = {settings.issuer: (settings, _key_cache(settings, ca_dir)) for settings in issuers}

    def verify(self, token: str) -> Bearer:
        """Raises Refusal: UNAUTHENTICATED, or UNAVAILABLE without the issuer's keys. May block to fetch them."""
        if len(token) > MAX_TOKEN_BYTES or not token.isascii():
            raise _invalid(f"it is not ASCII, or is longer than {MAX_TOKEN_BYTES} bytes")
        try:
            settings, claims = self._decode(token)
        except jwt.PyJWTError as error:
            raise _invalid(str(error)[:200]) from None
        except (RecursionError, OverflowError, TypeError):
            raise _invalid("it is malformed") from None
        scoped = _grants(claims, settings.prefix)
        # An issuer gives unscoped tokens to anyone who can log in, so only a rule of the site makes them an account.
        account = Account(settings.user, settings.groups) if settings.user and scoped is not None else None
        groups = tuple(_words(claims, "wlcg.groups")) if scoped is None else ()
        credential = Credential(fqans=groups, issuer=settings.issuer, subject=claims.get("sub"))
        grants = (Grant(settings.prefix, frozenset(Activity)),) if scoped is None else scoped
        return Bearer(credential, account, grants, float(claims["exp"]))

    def _decode(self, token: str) -> tuple[IssuerSettings, dict[str, Any]]:
        unverified = jwt.decode_complete(token, options={"verify_signature": False})
        issuer = unverified["payload"].get("iss")
        if not isinstance(issuer, str) or issuer not in self._issuers:
            raise _invalid("its issuer is not trusted here")
        settings, keys = self._issuers[issuer]
        key = keys.find(unverified["header"].get("kid"))
        if key is None:
            raise _invalid("its issuer has no key with that kid")
        wlcg = "wlcg.ver" in unverified["payload"]
        claims = jwt.decode(
            token,
            key,
            algorithms=["RS256" if isinstance(key, RSAPublicKey) else "ES256"],
            audience=[*settings.audiences, *(ANY_AUDIENCE if settings.any_audience else ())],
            leeway=_CLOCK_SKEW,
            options={"require": ["exp", "aud", *(("sub", "iat", "jti") if wlcg else ())]},
        )
        if wlcg and not str(claims["wlcg.ver"]).startswith("1."):
            raise _invalid("only version 1 of the WLCG profile is understood")
        if not wlcg and claims.get("ver", "scitoken:1.0") not in ("scitoken:1.0", "scitoken:2.0"):
            raise _invalid("only versions 1.0 and 2.0 of SciTokens are understood")
        return settings, claims


def _key_cache(settings: IssuerSettings, ca_dir: Path | None) -> KeyCache:
    if settings.key_file is not None:
        return KeyCache(settings.issuer, partial(read_keys, settings.key_file), fresh=5, pause=1, usable=_HOUR)
    discover = partial(discover_keys, settings.issuer, ca_dir)
    return KeyCache(settings.issuer, discover, fresh=_HOUR, pause=60, usable=48 * _HOUR)


def _grants(claims: dict[str, Any], prefix: str) -> tuple[Grant, ...] | None:
    """None if the token has no scope that speaks of storage or computing, and so rests on its groups."""
    known = _WLCG_SCOPES if "wlcg.ver" in claims else _WLCG_SCOPES | _SCITOKEN_SCOPES
    grants, scoped = [], False
    for scope in _words(claims, "scope") or _words(claims, "scp"):
        name, _, path = scope.partition(":")
        scoped |= name in known or name.startswith(("storage.", "compute."))
        if name in known:
            try:
                below = paths.normalise(unquote(path, errors="surrogateescape"))
            except Refusal:
                raise _invalid(f"its scope {name} has no valid absolute path") from None
            grants.append(Grant(paths.rebase(below, "/", prefix), known[name]))
    return tuple(grants) if scoped else None


def _words(claims: dict[str, Any], name: str) -> list[str]:
    value = claims.get(name, [])
    words = value.split() if isinstance(value, str) else value
    if not isinstance(words, list) or not all(isinstance(word, str) and paths.is_speakable(word) for word in words):
        raise _invalid(f"its {name} is malformed")
    return words


def _invalid(why: str) -> Refusal:
    return Refusal(Reason.UNAUTHENTICATED, f"the token is refused: {why}")
