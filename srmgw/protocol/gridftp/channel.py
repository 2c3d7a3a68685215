"""The data connections of one session: how they are made, who may make them, and the one place that waits on them."""

import errno
import random
import select
import socket
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

from srmgw.protocol.gridftp.arguments import Address, plain_host
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.lines import poll
from srmgw.protocol.gridftp.links import Link, Security

_TICK_SECONDS = 0.25
_MOST_PORTS_TRIED = 2000


class Supervisor(Protocol):
    """The control connection, which is heeded during every wait."""

    def fileno(self) -> int: ...

    def check_wanted(self, readable: bool) -> None:
        """Raises to end the transfer."""


@dataclass(frozen=True, slots=True)
class Patience:
    connect_seconds: float
    stall_seconds: float
    slowest_rate: int
    streams: int


def open_listener(host: str, ports: tuple[int, int] | None) -> socket.socket:
    """On a port that cannot be foreseen."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    choices = range(ports[0], ports[1] + 1) if ports else range(1)
    for port in random.SystemRandom().sample(choices, min(len(choices), 8)) + _rotated(choices):
        try:
            listener = socket.create_server((host, port), family=family, backlog=256)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise FtpError(425, f"no data port can be opened: {error.strerror}") from None
        else:
            listener.setblocking(False)
            return listener
    raise FtpError(425, "every data port is in use; try again")


def _rotated(ports: range) -> list[int]:
    start = random.SystemRandom().randrange(len(ports))
    return [ports[(start + step) % len(ports)] for step in range(min(len(ports), _MOST_PORTS_TRIED))]


class Channel:
    """Raises FtpError, and what its supervisor raises."""

    def __init__(self, supervisor: Supervisor, patience: Patience) -> None:
        self.links: list[Link] = []
        """Ready for data. In MODE E they outlive a transfer."""
        self.listener: socket.socket | None = None
        self.target: Address | None = None
        self.security: Security | None = None
        self.moved = 0
        """Bytes of the present transfer."""
        self.on_tick: Callable[[], None] | None = None
        self._supervisor = supervisor
        self._patience = patience
        self._arriving: list[Link] = []
        self._admits: Callable[[str], bool] = lambda host: False
        self._turned_away = ""
        self._seconds_left = 0.0

    def begin(self, security: Security | None, streams: int, admits: Callable[[str], bool] | None = None) -> None:
        """Start a transfer, and wait for `streams` links. A listener takes connections from hosts that it `admits`."""
        self.security, self.moved, self._turned_away = security, 0, ""
        self._admits = admits or (lambda host: False)
        self._seconds_left = self._patience.connect_seconds
        if self.target:
            for _ in range(streams - len(self.links)):
                self._arriving.append(Link.dial(self.target, security))
        while len(self.links) < streams:
            self.wait((), select.POLLIN)
        self._seconds_left = self._patience.stall_seconds

    def wait(self, links: Iterable[Link], event: int, seconds: float = _TICK_SECONDS) -> list[Link]:
        """Those of `links` that are ready. May return early with none."""
        watched = {link.socket.fileno(): link for link in links}
        buffered = [link for link in watched.values() if event == select.POLLIN and link.has_buffered]
        interests = dict.fromkeys(watched, event)
        interests[self._supervisor.fileno()] = select.POLLIN
        for link in self._arriving:
            interests[link.socket.fileno()] = link.awaits
        if self.listener:
            interests[self.listener.fileno()] = select.POLLIN
        started = monotonic()
        ready = poll(interests, 0 if buffered else seconds)
        self._seconds_left -= monotonic() - started
        self._supervisor.check_wanted(self._supervisor.fileno() in ready)
        if self._seconds_left < 0:
            if self.links:
                raise FtpError(426, "the transfer is too slow")
            raise FtpError(425, f"no data connection was made in time{self._turned_away}")
        for link in [link for link in self._arriving if link.socket.fileno() in ready]:
            self._establish(link)
        if self.listener and self.listener.fileno() in ready:
            self._accept(self.listener)
        if self.on_tick:
            self.on_tick()
        return [link for descriptor, link in watched.items() if descriptor in ready or link in buffered]

    def count(self, size: int) -> None:
        """Bytes that have moved earn back the time spent waiting."""
        self.moved += size
        earned = self._seconds_left + size / self._patience.slowest_rate
        self._seconds_left = min(self._patience.stall_seconds, earned)

    def drop(self, link: Link) -> None:
        self.links.remove(link)
        link.close()

    def only_link(self) -> Link:
        """For stream mode: keep the first, and take no more."""
        self._stop_listening()
        for link in self.links[1:]:
            self.drop(link)
        return self.links[0]

    def close_links(self, *, broken: bool = False) -> None:
        while self.links:
            self.links.pop().close(broken=broken)

    def close(self, *, broken: bool = False) -> None:
        self._stop_listening()
        self.close_links(broken=broken)
        self.target = None

    def _stop_listening(self) -> None:
        while self._arriving:
            self._arriving.pop().close(broken=True)
        if self.listener:
            self.listener.close()
            self.listener = None

    def _accept(self, listener: socket.socket) -> None:
        try:
            sock, peer = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            raise FtpError(425, f"no data connection can be accepted: {error.strerror}") from None
        link = Link(sock, plain_host(peer[0]), self.security, dialled=False)
        if not self._admits(link.host):
            self._turned_away = f"; one from {link.host} was refused, since it is not the client's and DCAU is off"
            link.close(broken=True)
            return
        if len(self._arriving) >= self._patience.streams:
            # Silent strangers must not crowd the owner out.
            hosts = [one.host for one in self._arriving]
            self._arriving.pop(hosts.index(max(hosts, key=hosts.count))).close(broken=True)
        self._arriving.append(link)
        self._establish(link)

    def _establish(self, link: Link) -> None:
        try:
            if not link.establish():
                return
        except FtpError as error:
            if link.dialled:
                raise
            # Whoever that was, the owner may yet come.
            self._turned_away = f"; {error.text}"
            link.close(broken=True)
        else:
            self.links.append(link)
        self._arriving.remove(link)
        if len(self.links) > self._patience.streams:
            raise FtpError(426, f"a transfer has at most {self._patience.streams} streams")
