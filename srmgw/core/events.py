"""Tells plugins and monitoring what has happened."""

import logging
from collections.abc import Callable

from srmgw.contract import Event

log = logging.getLogger(__name__)


class Events:
    def __init__(self) -> None:
        self._listeners: list[Callable[[Event], object]] = []

    def listen(self, listener: Callable[[Event], object]) -> None:
        self._listeners.append(listener)

    def emit(self, kind: str, path: str, user: str | None = None, **details: object) -> None:
        event = Event(kind, path, user, details)
        for listener in self._listeners:
            try:
                listener(event)
            except Exception:
                log.exception("a listener failed on a %s event", kind)
