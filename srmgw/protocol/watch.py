"""Has the reactor watch a socket that threads read and write."""

import errno
import socket
from collections.abc import Callable

from twisted.python.failure import Failure

ACCEPTS_AT_ONCE = 64
EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
"""With these, a listener stays readable although nothing can be accepted."""


class Watch:
    """An IReadDescriptor, by which the reactor calls `ready` when a socket can be read, or is lost."""

    def __init__(self, sock: socket.socket, ready: Callable[[], None]) -> None:
        self.socket = sock
        self._ready = ready

    def fileno(self) -> int:
        return self.socket.fileno()

    def doRead(self) -> None:
        self._ready()

    def connectionLost(self, reason: Failure) -> None:
        self._ready()

    def logPrefix(self) -> str:
        return "door"
