"""Sign-in for browsers that have no grid certificate: a code that works once is exchanged for a session."""

import hashlib
import secrets
from dataclasses import dataclass

import sqlalchemy as sa
from pydantic import TypeAdapter

from srmgw.contract import Credential
from srmgw.core import journal
from srmgw.core.errors import Reason, Refusal
from srmgw.core.identities import Identities
from srmgw.core.principal import Principal
from srmgw.core.store import Store
from srmgw.core.store.schema import sessions

CODE_SECONDS = 120
SESSION_SECONDS = 12 * 3600
_MOST_PER_USER = 100


@dataclass(frozen=True, slots=True)
class Session:
    principal: Principal
    expires_at: float


_SESSION = TypeAdapter(Session)


class Sessions:
    """The store holds only digests, so reading it gives nobody a session."""

    def __init__(self, store: Store, identities: Identities) -> None:
        self._store = store
        self._identities = identities

    def invite(self, principal: Principal, until: float) -> tuple[str, float]:
        """A code and its expiry. Its session has the caller's rights, and ends by `until`, as their proof does."""
        now = self._store.now()
        session = Session(principal, min(until, now + SESSION_SECONDS))
        expires_at = min(until, now + CODE_SECONDS)

        def work(connection: sa.Connection) -> str:
            connection.execute(sessions.delete().where(sessions.c.expires_at <= now))
            own = sa.select(sessions.c.digest).where(sessions.c.owner == principal.user)
            surplus = own.order_by(sessions.c.expires_at.desc()).offset(_MOST_PER_USER)
            connection.execute(sessions.delete().where(sessions.c.digest.in_(surplus)))
            return _add(connection, "code", session, expires_at)

        return self._store.write(work), expires_at

    def open(self, code: str) -> tuple[str, Session]:
        """The session's secret, and the session."""

        def work(connection: sa.Connection) -> tuple[str, Session]:
            session = self._find(connection, "code", code)
            connection.execute(sessions.delete().where(sessions.c.digest == _digest("code", code)))
            return _add(connection, "session", session, session.expires_at), session

        # Read first, so that a stranger's guesses cost no write.
        self._store.read(self._find, "code", code)
        return self._store.write(work)

    def resume(self, secret: str) -> Session:
        return self._store.read(self._find, "session", secret)

    def close(self, secret: str) -> None:
        self._store.execute(sessions.delete().where(sessions.c.digest == _digest("session", secret)))

    def _find(self, connection: sa.Connection, kind: str, secret: str) -> Session:
        live = (sessions.c.digest == _digest(kind, secret), sessions.c.expires_at > self._store.now())
        stored = connection.scalar(sa.select(sessions.c.session).where(*live))
        if stored is None:
            what = "the link has been used, or has expired" if kind == "code" else "the session is over"
            raise Refusal(Reason.UNAUTHENTICATED, f"{what}; get a new link with `srmgw dashboard`")
        session = _SESSION.validate_python(stored)
        principal = session.principal
        if principal.admin and not principal.dn:
            # Invited on the gateway's own host, by somebody who could lift any ban.
            journal.current().user = principal.user
            return session
        self._identities.check_not_banned(principal)
        if principal.dn and principal.grants is None:
            # Mapped afresh, so that a user who is removed or is no longer an admin loses that at once.
            principal = self._identities.principal(Credential(principal.dn, principal.fqans))
        return Session(principal, session.expires_at)


def _add(connection: sa.Connection, kind: str, session: Session, expires_at: float) -> str:
    secret = secrets.token_urlsafe(32)
    stored = _SESSION.dump_python(session, mode="json")
    values = {"digest": _digest(kind, secret), "owner": session.principal.user, "expires_at": expires_at}
    connection.execute(sessions.insert().values(session=stored, **values))
    return secret


def _digest(kind: str, secret: str) -> str:
    return hashlib.sha256(f"{kind} {secret}".encode(errors="replace")).hexdigest()
