"""Calls into the XRootD library that start at once and are awaited here, so that many can be under way."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from XRootD import client

from srmgw.contract import NotSupported, StorageError, Unavailable
from srmgw_xrootd.errors import storage_error

bindings: Any = client

_LONGEST_TIMEOUT = 65535

# These hold for the whole process, and XRD_* variables in the environment win over them.
_SETTINGS = {
    # By default a refused connection is tried for ten minutes, and then the server is shunned for thirty.
    "ConnectionRetry": 1,
    "ConnectionWindow": 15,
    "StreamErrorWindow": 0,
    "TimeoutResolution": 1,
    # Otherwise opening a user's file called x.meta4 would open the URLs written in it.
    "MetalinkProcessing": 0,
    # The handler joins the library's threads while the forking one holds the GIL, for which a callback may wait.
    "RunForkHandler": 0,
}
for _name, _value in _SETTINGS.items():
    bindings.EnvPutInt(_name, _value)


def use_keytab(keytab: Path) -> None:
    """The library loads one keytab, at the first login that needs one, and keeps it for every later one."""
    if os.environ.setdefault("XrdSecSSSKT", str(keytab)) != str(keytab):
        raise NotSupported("keytab: all xrootd mounts, and XrdSecSSSKT if it is set, must name the same file")


def whole_seconds(timeout: float) -> int:
    return min(math.ceil(timeout), _LONGEST_TIMEOUT)


class Call:
    def __init__(self, method: Callable[..., Any], *arguments: object, timeout: float) -> None:
        self.future: Future[Any] = Future()
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout
        # The library borrows the object and the buffer, and holds only the callback.
        self._borrowed: object = (method, arguments)
        status = method(*arguments, timeout=whole_seconds(timeout), callback=self._answered)
        if not status.ok:
            self._answered(status, None, None)

    @property
    def overdue(self) -> bool:
        return time.monotonic() >= self._deadline

    def outcome(self, within: float = math.inf) -> Any:
        """The response, or the StorageError."""
        try:
            return self.future.result(max(min(self._deadline - time.monotonic(), within), 0))
        except TimeoutError:
            return Unavailable(f"the XRootD server did not answer within {self._timeout:g} s")

    def result(self) -> Any:
        if isinstance(outcome := self.outcome(), StorageError):
            raise outcome
        return outcome

    def _answered(self, status: Any, response: Any, _hosts: Any) -> None:
        self.future.set_result(response if status.ok else storage_error(status))
        self._borrowed = None
