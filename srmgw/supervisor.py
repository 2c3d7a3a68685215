"""Keeps several workers serving the same ports.

The supervisor has one thread and opens no database or backend, so it is safe to fork. It opens the ports once every
worker has opened the core, and hands them over a socket pair, on which each worker also reports.
"""

import contextlib
import ctypes
import logging
import os
import select
import signal
import socket
import sys
import threading
import time
from dataclasses import dataclass, replace
from typing import NoReturn

from srmgw.config import Config, ConfigError, load_config
from srmgw.opening import blaming, open_sockets
from srmgw.server import Server
from srmgw.settings import reloaded

log = logging.getLogger(__name__)

_OPENED, _SERVING, _RELOADED, _FAILED = b"o", b"s", b"r", b"!"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_SIGNALS = (*_STOP_SIGNALS, signal.SIGHUP, signal.SIGCHLD)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 30.0
_HEALTHY_SECONDS = 5
_CLOSING_SECONDS = 20
_PR_SET_PDEATHSIG = 1


@dataclass(slots=True)
class _Worker:
    pid: int
    channel: socket.socket
    started_at: float
    said: bytes = b""
    has_ports: bool = False
    must_reload: bool = False

    def has_said(self, word: bytes) -> bool:
        return word in self.said.partition(_FAILED)[0]

    @property
    def opened(self) -> bool:
        return self.has_said(_OPENED)

    @property
    def serving(self) -> bool:
        return self.has_said(_SERVING)

    @property
    def complaint(self) -> str:
        return self.said.partition(_FAILED)[2].decode(errors="replace")

    def listen(self) -> None:
        with contextlib.suppress(OSError):
            while news := self.channel.recv(65536, socket.MSG_DONTWAIT):
                self.said += news


@dataclass(slots=True)
class _Slot:
    worker: _Worker | None = None
    due_at: float = 0
    pause: float = 0


class Supervisor:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._proposed = config
        """The file as it was at the last SIGHUP. New workers start from it once a running one has taken it."""
        self._slots = [_Slot() for _ in range(config.settings.workers)]
        self._ports: dict[str, socket.socket] = {}
        self._ready = False
        self._signals, self._alarm = socket.socketpair()

    def run(self) -> None:
        """Serve until SIGTERM or SIGINT. Raises ConfigError if the workers cannot start."""
        self._alarm.setblocking(False)
        signal.set_wakeup_fd(self._alarm.fileno(), warn_on_full_buffer=False)
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        try:
            self._start_due()
            while not (received := self._wait()).intersection(_STOP_SIGNALS):
                if signal.SIGHUP in received:
                    self._reload()
                self._reap()
                self._serve_workers()
                self._start_due()
        finally:
            self._stop()

    @property
    def _workers(self) -> list[_Worker]:
        return [slot.worker for slot in self._slots if slot.worker]

    def _wait(self) -> set[int]:
        """Until something happens. Gives the signals that came."""
        now = time.monotonic()
        seconds = min([1.0, *(slot.due_at - now for slot in self._slots if not slot.worker and slot.due_at > 0)])
        watched = select.poll()
        for sock in (self._signals, *(worker.channel for worker in self._workers)):
            watched.register(sock, select.POLLIN)
        watched.poll(max(0.0, seconds) * 1000)
        for worker in self._workers:
            worker.listen()
            if worker.has_said(_RELOADED):
                worker.said = worker.said.replace(_RELOADED, b"", 1)
                self._config = self._proposed
        with contextlib.suppress(BlockingIOError):
            return set(self._signals.recv(4096, socket.MSG_DONTWAIT))
        return set()

    def _start_due(self) -> None:
        # The first goes alone, so that one process migrates the database and a fault is reported once.
        may_follow = bool(self._ports) or any(worker.opened for worker in self._workers)
        for slot in self._slots if may_follow else self._slots[:1]:
            if slot.worker is None and slot.due_at <= time.monotonic():
                try:
                    slot.worker = self._fork()
                except OSError as error:
                    self._lost(slot, f"cannot start a worker: {error.strerror}", lived=0)

    def _fork(self) -> _Worker:
        ours, theirs = socket.socketpair()
        # A signal that reached the child before it has its own handlers would be taken for one of ours.
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            if pid := os.fork():
                return _Worker(pid, ours, time.monotonic())
            signal.set_wakeup_fd(-1)
            for sock in (ours, self._signals, self._alarm, *self._ports.values(), *(w.channel for w in self._workers)):
                sock.close()
            _work(self._config, theirs)
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)

    def _serve_workers(self) -> None:
        workers, config = self._workers, self._config
        if not self._ports and sum(worker.opened for worker in workers) == len(self._slots):
            with blaming(config):
                self._ports = open_sockets(config.settings.listen)
        for worker in workers:
            if self._ports and worker.opened and not worker.has_ports:
                worker.has_ports = True
                with contextlib.suppress(OSError):
                    names, sockets = " ".join(self._ports).encode(), self._ports.values()
                    socket.send_fds(worker.channel, [names], [sock.fileno() for sock in sockets])
            if worker.serving and worker.must_reload:
                worker.must_reload = False
                os.kill(worker.pid, signal.SIGHUP)
        if not self._ready and sum(worker.serving for worker in workers) == len(self._slots):
            self._ready = True
            log.info("%d workers are serving: %s", len(workers), ", ".join(str(worker.pid) for worker in workers))

    def _reap(self) -> None:
        for slot in self._slots:
            if (worker := slot.worker) and (ending := self._collect(slot)):
                cause = worker.complaint or f"worker {worker.pid} {ending}"
                if worker.complaint and not self._ready:
                    raise ConfigError(cause)
                self._lost(slot, cause, time.monotonic() - worker.started_at if worker.serving else 0)

    def _collect(self, slot: _Slot) -> str | None:
        """How the slot's worker ended, if it has."""
        assert slot.worker is not None
        pid, status = os.waitpid(slot.worker.pid, os.WNOHANG)
        if not pid:
            return None
        slot.worker.listen()
        slot.worker.channel.close()
        slot.worker = None
        code = os.waitstatus_to_exitcode(status)
        return f"exited with status {code}" if code >= 0 else f"was ended by signal {-code}"

    def _lost(self, slot: _Slot, cause: str, lived: float) -> None:
        if not self._ports:
            raise ConfigError(cause)
        slot.pause = _FIRST_PAUSE if lived >= _HEALTHY_SECONDS else min(2 * slot.pause or _FIRST_PAUSE, _LONGEST_PAUSE)
        slot.due_at = time.monotonic() + slot.pause
        log.error("%s; starting another in %.1f s", cause.replace("\n", "; "), slot.pause)

    def _reload(self) -> None:
        try:
            self._proposed = _reloadable_part(load_config(self._config.path, self._config.registry), self._config)
        except ConfigError as error:
            for line in str(error).splitlines():
                log.error("the old settings stay: %s", line)
            return
        if not any(worker.serving for worker in self._workers):
            self._config = self._proposed
        for worker in self._workers:
            worker.must_reload = True

    def _stop(self) -> None:
        for sock in self._ports.values():
            sock.close()
        for worker in self._workers:
            os.kill(worker.pid, signal.SIGTERM)
        drains = (getattr(section, "drain_seconds", 0) for _, section in self._config.settings)
        give_up = time.monotonic() + max(drains) + _CLOSING_SECONDS
        while self._workers:
            for slot in self._slots:
                if slot.worker and not self._collect(slot) and time.monotonic() > give_up:
                    log.error("worker %d does not stop, so it is killed", slot.worker.pid)
                    os.kill(slot.worker.pid, signal.SIGKILL)
                    slot.worker = None
            time.sleep(0.02)


def _reloadable_part(new: Config, first: Config) -> Config:
    """A worker that starts after a reload has the same settings as those that took it up."""
    return replace(new, settings=reloaded(first.settings, new.settings))


class _ReportingServer(Server):
    def __init__(self, config: Config, channel: socket.socket) -> None:
        super().__init__(config)
        self._channel = channel

    def reload(self) -> bool:
        if taken := super().reload():
            self._channel.sendall(_RELOADED)
        return taken


def _work(config: Config, channel: socket.socket) -> NoReturn:
    status = 1
    try:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN if number == signal.SIGHUP else signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        server = _ReportingServer(config, channel)
        channel.sendall(_OPENED)
        names, descriptors, _, _ = socket.recv_fds(channel, 1024, 16)
        ports = {name: socket.socket(fileno=fd) for name, fd in zip(names.decode().split(), descriptors, strict=True)}
        for sock in ports.values():
            sock.set_inheritable(False)
        if ports:
            threading.Thread(target=_end_with_supervisor, args=(channel,), name="supervisor", daemon=True).start()
            server.run(ports, ready=lambda: channel.sendall(_SERVING))
            status = 0
    except ConfigError as error:
        channel.sendall(_FAILED + str(error).encode(errors="replace"))
    except BaseException:
        log.exception("a worker failed")
    finally:
        logging.shutdown()
        os._exit(status)


def _end_with_supervisor(channel: socket.socket) -> None:
    with contextlib.suppress(OSError):
        channel.recv(1)
    os._exit(1)
