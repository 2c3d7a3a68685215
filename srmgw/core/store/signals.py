"""Events that wake a thread on every node, through PostgreSQL's NOTIFY.

They only save waiting. Whoever waits for one also looks at the store now and then, so a lost one does no harm, and on
SQLite they stay within the process.
"""

import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from srmgw.contract import Unavailable
from srmgw.sql import SqlDatabase

_CHANNEL = "srmgw"
_PAUSE_SECONDS = 0.05
"""Signals within this time go out as one."""


class _Signal(threading.Event):
    def __init__(self, announce: Callable[[], None]) -> None:
        super().__init__()
        self._announce = announce

    def set(self) -> None:
        super().set()
        self._announce()


class Signals:
    def __init__(self, database: SqlDatabase) -> None:
        self._database = database
        self._events: dict[str, _Signal] = {}
        self._unsent: set[str] = set()
        self._closed = threading.Event()
        self._bell: socket.socket | None = None
        self.listening = threading.Event()

    def event(self, name: str) -> threading.Event:
        """Setting it sets the event of this name on the other nodes too."""
        return self._events.setdefault(name, _Signal(lambda: self._announce(name)))

    def start(self) -> None:
        if not self._database.is_sqlite and self._bell is None:
            self._bell, ear = socket.socketpair()
            threading.Thread(target=self._run, args=(ear,), name="signals", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        if self._bell is not None:
            self._bell.close()

    def _announce(self, name: str) -> None:
        if self._bell is not None:
            self._unsent.add(name)
            with suppress(OSError):
                self._bell.send(b".", socket.MSG_DONTWAIT)

    def _run(self, ear: socket.socket) -> None:
        import psycopg

        with ear:
            while not self._closed.is_set():
                with suppress(Unavailable, psycopg.Error, OSError), self._database.reading() as connection:
                    try:
                        self._relay(connection, ear)
                    finally:
                        self.listening.clear()
                        connection.invalidate()
                self._closed.wait(1)

    def _relay(self, connection: sa.Connection, ear: socket.socket) -> None:
        link: Any = connection.connection.driver_connection
        link.add_notify_handler(lambda note: self._hear(note.payload) if note.pid != link.info.backend_pid else None)
        link.execute(f"LISTEN {_CHANNEL}")
        self.listening.set()
        watched = select.poll()
        for source in (ear, link):
            watched.register(source, select.POLLIN)
        while not self._closed.wait(_PAUSE_SECONDS):
            watched.poll()
            with suppress(BlockingIOError):
                ear.recv(65536, socket.MSG_DONTWAIT)
            names = [self._unsent.pop() for _ in range(len(self._unsent))]
            # Any statement also takes in the notifications that have arrived.
            link.execute("SELECT pg_notify(%s, name) FROM unnest(%s::text[]) AS name", (_CHANNEL, names))

    def _hear(self, name: str) -> None:
        if event := self._events.get(name):
            threading.Event.set(event)
