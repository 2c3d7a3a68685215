"""How a session's data is to travel, and transfers on those terms."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from ipaddress import ip_address
from time import monotonic, time

from OpenSSL import SSL

from srmgw.protocol.gridftp import modes
from srmgw.protocol.gridftp.arguments import Address, format_port
from srmgw.protocol.gridftp.channel import Channel, Patience, open_listener
from srmgw.protocol.gridftp.control import Control
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.links import Security
from srmgw.protocol.gridftp.reorder import Reorder, Spool
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.security.trust import Trust

_LOWEST_PORT = 1024


def check_target(address: Address, may_dial: Callable[[str], bool]) -> None:
    if address.port < _LOWEST_PORT:
        raise FtpError(504, f"Permission denied: data connections do not go to ports below {_LOWEST_PORT}")
    if not may_dial(address.host):
        raise FtpError(504, f"Permission denied: {address.host} is not public, and not in copy.allow_networks")


def admits(
    host: str, client: str, block_upload: bool, settings: GridFtpSettings, may_dial: Callable[[str], bool]
) -> bool:
    """Whether `host` may use a passive port when DCAU is off.

    Data is only ever given to the client's own address. gfal2 has one server send to another with DCAU off, in MODE E.
    """
    if host == client or not block_upload:
        return host == client
    senders = settings.third_party_senders
    return may_dial(host) if senders == "guard" else any(ip_address(host) in network for network in senders)


class DataSetup:
    def __init__(
        self,
        control: Control,
        trust: Trust,
        settings: GridFtpSettings,
        may_dial: Callable[[str], bool],
        local_host: str,
        client: str,
    ) -> None:
        self.blocks = False
        """MODE E."""
        self.streams = 1
        self.authenticate = True
        self.subject: str | None = None
        """Of DCAU S. Otherwise the other end must be the user."""
        self.private = False
        self.may_delay = False
        """A passive port is opened, and named, only when its transfer is accepted."""
        self.local_host = local_host
        self.client = client
        patience = Patience(settings.connect_seconds, settings.stall_seconds, settings.slowest_rate, settings.streams)
        self.channel = Channel(control, patience)
        self._control = control
        self._trust = trust
        self._settings = settings
        self._may_dial = may_dial
        self._delayed: str | None = None
        self._contexts: dict[bool, SSL.Context] = {}
        self._made_for: object = None
        self._next_marker = 0.0

    def reset(self, *, broken: bool = False) -> None:
        self.channel.close(broken=broken)
        self._delayed = None

    def be_active(self, address: Address) -> None:
        self.reset()
        check_target(address, self._may_dial)
        self.channel.target = address

    def be_passive(self, verb: str) -> str | None:
        """The address as the answer to `verb` gives it, unless that is delayed."""
        self.reset()
        if verb == "PASV" and ":" in self.local_host:
            raise FtpError(425, "PASV cannot name an IPv6 address; use EPSV")
        if self.may_delay and verb != "SPAS":
            self._delayed = verb
            return None
        return self._listen(verb)

    def send(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        """`blocks` are offsets with their bytes."""
        self._begin(receiving=False)
        if self.blocks:
            modes.send_blocks(self.channel, blocks)
        else:
            modes.send_stream(self.channel, (data for _, data in blocks))

    def receive(self, spool: Spool) -> Generator[bytes, None, None]:
        """The client is told to go ahead when the first chunk is asked for."""
        self._begin(receiving=True)
        if not self.blocks:
            yield from modes.gathered(modes.receive_stream(self.channel))
            return
        self._next_marker = 0
        self.channel.on_tick = self._mark_when_due
        with closing(Reorder(self._settings.reorder_memory, spool)) as reorder:
            yield from modes.gathered(modes.BlockReceiver(self.channel, reorder))
        self._mark()

    def _listen(self, verb: str) -> str:
        self.channel.listener = open_listener(self.local_host, self._settings.port_range)
        port = self.channel.listener.getsockname()[1]
        if verb == "EPSV":
            return f"|||{port}|"
        if ":" in self.local_host:
            return f"|2|{self.local_host}|{port}|"
        return format_port(Address(str(self._settings.advertised_address or self.local_host), port))

    def _begin(self, *, receiving: bool) -> None:
        channel = self.channel
        channel.on_tick = None
        terms = (receiving, self.blocks, self.authenticate, self.subject, self.private)
        if terms != self._made_for:
            channel.close_links()
        self._made_for = terms
        security = self._security(dials=channel.target is not None)
        if verb := self._delayed:
            self._delayed = None
            self._control.reply(129 if verb == "EPSV" else 127, f"Entering Passive Mode ({self._listen(verb)})")
        if not (channel.listener or channel.target):
            raise FtpError(425, "say first where the data goes, with PASV, EPSV, PORT or EPRT")
        if channel.links:
            self._control.reply(125, "Beginning transfer; reusing the data connections.")
        else:
            self._control.reply(150, "Beginning transfer.")
        streams = self.streams if self.blocks and channel.target and not receiving else 1
        channel.begin(security, streams, partial(self._admits, receiving))

    def _admits(self, receiving: bool, host: str) -> bool:
        return self.authenticate or admits(host, self.client, receiving and self.blocks, self._settings, self._may_dial)

    def _security(self, *, dials: bool) -> Security | None:
        if not self.authenticate:
            if self.private:
                raise FtpError(503, "protected data needs data channel authentication; send DCAU A")
            return None
        proxy, credential = self._control.delegated, self._control.credential()
        if proxy is None or credential is None:
            raise FtpError(425, "data channel authentication needs a delegated proxy; delegate one, or send DCAU N")
        if dials not in self._contexts:
            trust = self._trust
            try:
                context = trust.client_context(None, proxy, gsi=True) if dials else trust.gsi_context(proxy)
            except ValueError as error:
                raise FtpError(425, f"the delegated proxy is unusable: {error}") from None
            self._contexts[dials] = context
        return Security(self._trust, self._contexts[dials], self.subject or credential.dn or "", self.private)

    def _mark_when_due(self) -> None:
        if monotonic() >= self._next_marker:
            self._mark()

    def _mark(self) -> None:
        self._next_marker = monotonic() + self._settings.marker_seconds
        self._control.reply(
            112,
            "Perf Marker",
            f"Timestamp:  {time():.1f}",
            "Stripe Index: 0",
            f"Stripe Bytes Transferred: {self.channel.moved}",
            "Total Stripe Count: 1",
        )
