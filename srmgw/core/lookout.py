"""A storage call made in the request's own thread, which saves two hand-overs, while another thread keeps the time."""

import math
import threading
from collections.abc import Callable


class LeftBehind(BaseException):
    """Ends the work of a thread whose request has been answered without it."""


class _Current(threading.local):
    lookout: "Lookout | None" = None


_current = _Current()


class Lookout:
    """Covers the first storage call inside `with lookout`, before which the request must have changed nothing.

    Its owner asks `gives_up` now and then. After a yes it runs the request again, and that call then times out at once.
    """

    def __init__(self) -> None:
        self.has_given_up = False
        self._deadline = math.inf
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        _current.lookout = self

    def __exit__(self, *_: object) -> None:
        _current.lookout = None

    def watch(self, call: Callable[[], None], deadline: float) -> None:
        self._deadline = deadline
        try:
            call()
        finally:
            with self._lock:
                self._deadline = math.inf
        if self.has_given_up:
            raise LeftBehind

    def gives_up(self, now: float) -> bool:
        """True at most once."""
        with self._lock:
            if self.has_given_up or now < self._deadline:
                return False
            self.has_given_up = True
            return True


def take_lookout() -> Lookout | None:
    lookout, _current.lookout = _current.lookout, None
    return lookout
