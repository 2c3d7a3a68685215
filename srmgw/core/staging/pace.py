"""Spaces out a look through a long list, so that it takes a small share of the time."""

import time

_FEW = 2000
_LONGEST_SECONDS = 60


class Pace:
    def __init__(self, seconds_each: float) -> None:
        self._seconds_each = seconds_each
        self._due_at = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def looked_at(self, items: int) -> None:
        """A short list is never held back."""
        self._due_at = time.monotonic() + min(items * self._seconds_each, _LONGEST_SECONDS) * (items > _FEW)
