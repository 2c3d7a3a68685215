"""One serving process: the core, with its doors on the reactor."""

import logging
import signal
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any, Protocol

from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import LoopingCall

from srmgw import __version__, process
from srmgw.config import Config, ConfigError, load_config
from srmgw.core import journal
from srmgw.core.admin.service import Administration
from srmgw.core.background import Chore, Crew
from srmgw.core.settings import SettingError
from srmgw.opening import blaming, connect_far_ends, open_gateway, open_sockets, open_trust, try_mounts
from srmgw.protocol.dashboard.pages import add_pages
from srmgw.protocol.dashboard.routes import dashboard_operations
from srmgw.protocol.gridftp.server import GridFtpServer
from srmgw.protocol.guard import Guard
from srmgw.protocol.http.api import Api
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.manager import manager_operations
from srmgw.protocol.http.router import Router
from srmgw.protocol.http.routes import build_router
from srmgw.protocol.http.server import HttpsServer
from srmgw.protocol.monitoring.admin_api import AdminApi
from srmgw.protocol.monitoring.reports import Reports
from srmgw.protocol.security.tokens import TokenVerifier
from srmgw.protocol.srm.frontend import FrontEnd
from srmgw.protocol.srm.handlers.caller import Endpoint
from srmgw.protocol.srm.service import SrmService, answer_ping
from srmgw.protocol.tape.routes import tape_operations
from srmgw.settings import needing_restart

log = logging.getLogger(__name__)


class Door(Protocol):
    def listen(self, reactor: Any, sock: socket.socket) -> None: ...

    def drain(self) -> Deferred[None]: ...


class Server:
    """Raises ConfigError."""

    def __init__(self, config: Config) -> None:
        self.config = config
        security = config.settings.security
        self.guard = Guard(config.settings.copies.allow_networks)
        with blaming(config), ExitStack() as on_failure:
            self.trust = open_trust(config.settings)
            self.gateway = on_failure.enter_context(closing(open_gateway(config)))
            self.authenticate = Authenticator(self.gateway, TokenVerifier(security.issuers, security.ca_dir))
            connect_far_ends(self.gateway, config.settings, self.trust, self.guard)
            on_failure.pop_all()
        self.admin = Administration(self.gateway)
        self.admin.watch()
        settings = config.settings
        self.reports = Reports(
            self.admin,
            self.authenticate,
            settings.monitoring,
            settings.host,
            settings.endpoints,
            self.trust.host_expiry,
        )
        self.doors: dict[str, Door] = {}
        self._stopping = False
        watch = [
            Chore("writing the log", journal.flush, 0.2, everywhere=True),
            Chore("watching certificates", self.trust.refresh, 2, everywhere=True),
            Chore("reporting on certificates and mounts", self._report, 86400, everywhere=True),
        ]
        self.gateway.background.crews += [Crew(chore.name, [chore]) for chore in watch]

    def run(self, sockets: Mapping[str, socket.socket] | None = None, ready: Callable[[], None] | None = None) -> None:
        """Serve until SIGTERM or SIGINT. `ready` runs in a thread once the doors are open."""
        from twisted.internet import reactor as installed

        reactor: Any = installed
        try:
            process.allow_many_files()
            process.reuse_chunk_memory()
            builders = {"srm": self._srm_door, "https": self._https_door, "gridftp": self._gridftp_door}
            self.doors = {name: builders[name]() for name in self.config.settings.listen.ports}
            for number, action in (
                (signal.SIGTERM, self.stop),
                (signal.SIGINT, self.stop),
                (signal.SIGHUP, self._reload_soon),
            ):
                signal.signal(number, lambda *_, action=action: reactor.callFromThread(action, reactor))
            with blaming(self.config):
                sockets = sockets or open_sockets(self.config.settings.listen)
            for name, sock in sockets.items():
                self.doors[name].listen(reactor, sock)
                log.info("srmgw %s serves %s on port %d", __version__, name, sock.getsockname()[1])
            self.gateway.start()
            if ready:
                reactor.callInThread(ready)
            # Signals may be delivered to any thread, and are handled only when this one wakes.
            LoopingCall(lambda: None).start(0.5)
            process.wake_promptly()
            with journal.gathering():
                reactor.run(installSignalHandlers=False)
        finally:
            self.admin.close()
            self.gateway.close()

    def stop(self, reactor: Any) -> None:
        if not self._stopping:
            self._stopping = True
            log.info("finishing the requests under way")
            DeferredList([door.drain() for door in self.doors.values()]).addBoth(lambda _: reactor.stop())

    def reload(self) -> bool:
        """False if the old settings stay."""
        try:
            config = load_config(self.config.path, self.config.registry)
            security = config.settings.security
            with blaming(config):
                self.gateway.reconfigure(config.settings, security.gridmap, security.admins)
            self.reports.settings = config.settings.monitoring
            self.guard.allowed = config.settings.copies.allow_networks
            self.authenticate.tokens = TokenVerifier(security.issuers, security.ca_dir)
        except ConfigError as error:
            for line in str(error).splitlines():
                log.error("the old settings stay: %s", line)
            return False
        log.info("reloaded users, issuers, spaces and limits from %s", config.path)
        if waiting := needing_restart(self.config.settings, config.settings):
            log.warning("these changes wait for a restart: %s", ", ".join(waiting))
        return True

    def _reload_soon(self, reactor: Any) -> None:
        reactor.callInThread(self.reload)

    def _srm_door(self) -> Door:
        settings = self.config.settings
        endpoint = Endpoint(settings.host, settings.listen.ports["srm"], self.trust.is_for)
        door = FrontEnd(self.trust, SrmService(self.gateway, endpoint), settings.srm, at_once=answer_ping)
        self.admin.traffic.loads["srm"] = door.load
        return door

    def _https_door(self) -> Door:
        return HttpsServer(self.trust, self.build_router(), self.config.settings.https)

    def build_router(self) -> Router:
        settings = self.config.settings
        router = build_router(self.gateway, self.authenticate)
        api = Api(router, self.authenticate)
        api.add(*manager_operations(self.gateway.manager))
        door_url = settings.url("https", settings.listen.ports["https"])
        api.add(*tape_operations(self.gateway, settings.host, door_url))
        api.add(*self.reports.operations(api), *AdminApi(self.admin).operations())
        api.add(*dashboard_operations(self.gateway, self.authenticate, settings.host, door_url))
        add_pages(router)
        return router

    def _gridftp_door(self) -> Door:
        return GridFtpServer(self.trust, self.gateway, self.config.settings.gridftp, self.guard.permits)

    def _report(self) -> None:
        for warning in self.trust.warnings():
            log.warning("%s", warning)
        for path, refusal in try_mounts(self.gateway).items():
            log.error("%s", self.config.error(SettingError(("mounts", path), refusal.message)))
