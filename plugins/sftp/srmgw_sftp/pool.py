"""Connections, lent to one call at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from srmgw.contract import Unavailable
from srmgw_sftp.login import log_in
from srmgw_sftp.options import SftpOptions
from srmgw_sftp.session import Session

# OpenSSH starts to drop connections when ten are logging in at once (MaxStartups).
_LOGINS_AT_ONCE = 3
_IDLE_SECONDS = 120


class Pool:
    def __init__(self, options: SftpOptions, timeout: float) -> None:
        self._options = options
        self._timeout = timeout
        self._changed = threading.Condition()
        self._idle: list[tuple[float, Session]] = []
        self._lent = 0
        self._logins = 0
        self._closed = False

    @contextmanager
    def session(self) -> Iterator[Session]:
        session = self._borrow()
        try:
            yield session
        finally:
            self._take_back(session)

    def close(self) -> None:
        self._closed = True
        self._drop_idle(since=float("inf"))

    def _borrow(self) -> Session:
        deadline = time.monotonic() + self._timeout
        self._drop_idle(since=time.monotonic() - _IDLE_SECONDS)
        with self._changed:
            if not self._changed.wait_for(lambda: self._idle or self._may_log_in(), self._timeout):
                raise Unavailable(f"no connection to the SFTP server came free within {self._timeout:g} s")
            self._lent += 1
            if self._idle:
                return self._idle.pop()[1]
            self._logins += 1
        try:
            return Session(log_in(self._options, self._timeout, deadline))
        except BaseException:
            with self._changed:
                self._lent -= 1
            raise
        finally:
            with self._changed:
                self._logins -= 1
                self._changed.notify_all()

    def _may_log_in(self) -> bool:
        return self._lent < self._options.max_connections and self._logins < _LOGINS_AT_ONCE

    def _take_back(self, session: Session) -> None:
        session.forget()
        with self._changed:
            self._lent -= 1
            if keep := session.usable and not self._closed:
                self._idle.append((time.monotonic(), session))
            self._changed.notify_all()
        if not keep:
            session.close()
            # Whatever ended this one has probably ended the others, and each would cost a timeout to find out.
            self._drop_idle(since=float("inf"))

    def _drop_idle(self, *, since: float) -> None:
        with self._changed:
            dropped = [session for used, session in self._idle if used < since or not session.usable]
            self._idle = [item for item in self._idle if item[1] not in dropped]
        for session in dropped:
            session.close()
