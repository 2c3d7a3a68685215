"""Which addresses the gateway may connect to on a user's word."""

import socket
from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import Any

from srmgw.contract import NotFound, PermissionDenied, Unavailable

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

# IANA's special-purpose registries. The standard library's own lists differ between patch releases.
_SPECIAL_V4 = (
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24"
    " 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3"
)
_SPECIAL_V6 = "2001::/23 2001:db8::/32 3fff::/20"
_SPECIAL: tuple[Network, ...] = (*map(IPv4Network, _SPECIAL_V4.split()), *map(IPv6Network, _SPECIAL_V6.split()))
_GLOBAL_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")


class AddressRefused(PermissionDenied):
    """The address is neither public nor allowed by the site."""


def is_permitted(address: str | Address, allowed: Iterable[Network] = ()) -> bool:
    """An IPv6 address that stands for an IPv4 one is judged as that."""
    reached = _reached(ip_address(address))
    if any(reached in network for network in allowed):
        return True
    if reached.version == 6 and reached not in _GLOBAL_UNICAST:
        return False
    return not any(reached in network for network in _SPECIAL)


def _reached(address: Address) -> Address:
    if isinstance(address, IPv4Address):
        return address
    if address in _NAT64:
        return IPv4Address(address.packed[12:])
    return address.ipv4_mapped or address.sixtofour or address


class Guard:
    def __init__(self, allowed: Iterable[Network] = ()) -> None:
        self.allowed = tuple(allowed)
        """A reload replaces them."""

    @classmethod
    def open(cls) -> "Guard":
        """For a client on the user's own machine, which may connect wherever they could."""
        return cls((IPv4Network("0.0.0.0/0"), IPv6Network("::/0")))

    def permits(self, address: str | Address) -> bool:
        return is_permitted(address, self.allowed)

    def resolve(self, host: str, port: int) -> Sequence[tuple[socket.AddressFamily, tuple[Any, ...]]]:
        """The host's permitted socket addresses. Dial these, and never the name: it may resolve otherwise next time."""
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except socket.gaierror as error:
            kind = Unavailable if error.errno == socket.EAI_AGAIN else NotFound
            raise kind(f"cannot find the host {host}: {error.strerror}") from None
        except ValueError:
            raise NotFound(f"{host!r} is not a host name") from None
        permitted = [(family, address) for family, _, _, _, address in found if self.permits(str(address[0]))]
        if not permitted:
            raise AddressRefused(f"{host} is not a public address, and is not in this site's copy.allow_networks")
        return permitted

    def connect(self, host: str, port: int, timeout: float) -> socket.socket:
        """A connected socket with that timeout. Raises AddressRefused, NotFound or Unavailable."""
        cause = ""
        for family, address in self.resolve(host, port):
            try:
                return _dial(family, address, timeout)
            except OSError as error:
                cause = error.strerror or "no answer"
        raise Unavailable(f"cannot connect to {host} on port {port}: {cause}")


def _dial(family: socket.AddressFamily, address: tuple[Any, ...], timeout: float) -> socket.socket:
    connection = socket.socket(family, socket.SOCK_STREAM)
    try:
        connection.settimeout(timeout)
        connection.connect(address)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    except BaseException:
        connection.close()
        raise
    return connection
