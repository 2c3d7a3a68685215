"""GridFTP servers as far ends: FTP with a GSI login, and with authenticated data connections where they are offered."""

from functools import cached_property

from OpenSSL import SSL

from srmgw.client.ftp import Account, FtpRemote, Login
from srmgw.client.ftp_control import FtpControl
from srmgw.client.network import Link
from srmgw.contract import PermissionDenied
from srmgw.protocol.security.certificates import Identity, dn_of, end_entity
from srmgw.protocol.security.gsi import Initiator


class GridFtpRemote(FtpRemote):
    @property
    def _proxy(self) -> bytes:
        if self._access.proxy is None:
            raise PermissionDenied("gsiftp needs a proxy, and there is none; make or delegate one")
        return self._access.proxy

    @cached_property
    def _data_context(self) -> SSL.Context:
        return self._network.trust.client_context(None, self._proxy, gsi=True)

    def _log_in(self, control: FtpControl, account: Account) -> None:
        control.authenticate(self._network.trust, account.host, self._proxy)
        if control.demand(f"USER {account.user or ':globus-mapping:'}").code >= 300:
            control.demand("PASS dummy")

    def _prepare(self, login: Login) -> None:
        super()._prepare(login)
        login.data_authenticated = "DCAU" in login.features and login.control.ask("DCAU A").code < 300
        if not login.data_authenticated:
            login.control.ask("DCAU N")

    def _data_host(self, offered: str, server: str) -> str:
        """Large sites send data through other hosts. The guard judges those too."""
        return offered

    def _secure_data(self, login: Login, data: Link) -> None:
        if not login.data_authenticated:
            return
        trust = self._network.trust
        data.start_tls(self._data_context, trust, None)
        peer = data.tls and trust.peer(data.tls)
        if not peer or peer.dn != dn_of(end_entity(Identity.from_pem(self._proxy).chain).subject):
            raise PermissionDenied(f"the data connection to {data.name} is not held by the server that we logged in to")
        data.send(Initiator().start())
        data.tls = None
