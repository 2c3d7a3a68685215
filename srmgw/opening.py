"""Opens what a configuration describes, and blames the setting when that fails."""

import errno
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from srmgw.client.network import Network
from srmgw.client.remotes import FarEnds
from srmgw.config import Config
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.mounts import Mount
from srmgw.core.settings import SettingError
from srmgw.protocol.guard import Guard
from srmgw.protocol.security.trust import Trust, TrustError
from srmgw.settings import Listen, Settings

_SCHEMES = {"https": "https", "gridftp": "gsiftp"}


@contextmanager
def blaming(config: Config) -> Iterator[None]:
    try:
        yield
    except SettingError as fault:
        raise config.error(fault) from None
    except Refusal as refusal:
        # Nothing but the database refuses while a gateway opens.
        raise config.error(SettingError(("state",), str(refusal))) from None


def open_trust(settings: Settings) -> Trust:
    security = settings.security
    try:
        return Trust(security.host_cert, security.host_key, security.ca_dir, security.voms_dir)
    except TrustError as error:
        raise SettingError(("security", error.key), error.message) from None


def open_gateway(config: Config, state: str | None = None, *, serving: bool = True) -> Gateway:
    settings = config.settings
    ports = settings.listen.ports
    return Gateway(
        settings,
        state=state or settings.state.get_secret_value(),
        base_dir=config.base_dir,
        doors={scheme: settings.url(scheme, ports[door]) for door, scheme in _SCHEMES.items() if door in ports},
        gridmap=settings.security.gridmap,
        admins=settings.security.admins,
        registry=config.registry,
        serving=serving,
    )


def connect_far_ends(gateway: Gateway, settings: Settings, trust: Trust, guard: Guard) -> None:
    copies = settings.copies
    secret = copies.secret.get_secret_value().encode() if copies.secret else settings.security.host_key.read_bytes()
    gateway.remote_ends.connect(FarEnds(Network(trust, guard, copies.timeout, copies.system_cas)), secret)


def open_sockets(listen: Listen) -> dict[str, socket.socket]:
    family = socket.AF_INET6 if ":" in listen.address else socket.AF_INET
    sockets = {}
    for door, port in listen.ports.items():
        try:
            sockets[door] = socket.create_server(
                (listen.address, port), family=family, backlog=4096, dualstack_ipv6=listen.address == "::"
            )
        except (OSError, ValueError) as error:
            for opened in sockets.values():
                opened.close()
            in_use = getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES)
            fix = "choose another port, or stop what uses it" if in_use else "give an address of this host"
            cause = getattr(error, "strerror", None) or error
            raise SettingError(("listen", door if in_use else "address"), f"cannot listen: {cause}; {fix}") from None
    return sockets


def try_mounts(gateway: Gateway) -> dict[str, Refusal]:
    """The mounts whose root cannot be listed, and why."""

    def try_one(mount: Mount) -> None:
        root = mount.stat(mount.path)
        if root is None or not root.is_dir:
            raise Refusal(Reason.NOT_FOUND, "its root is not a directory; create it, or correct the options")
        next(mount.list(mount.path), None)

    mounts = list(gateway.mounts)
    with ThreadPoolExecutor(len(mounts)) as pool:
        results = pool.map(lambda mount: attempt(try_one, mount), mounts)
        return {mount.path: refusal for mount, refusal in zip(mounts, results, strict=True) if refusal}
