"""Everything of the dashboard on the HTTPS door."""

from srmgw.core.gateway import Gateway
from srmgw.protocol.dashboard.browsing import Browsing
from srmgw.protocol.dashboard.sign_in import SignIn
from srmgw.protocol.http.api import Operation
from srmgw.protocol.http.authentication import Authenticator


def dashboard_operations(gateway: Gateway, authenticate: Authenticator, host: str, door_url: str) -> list[Operation]:
    return [*SignIn(authenticate, host, door_url).operations(), *Browsing(gateway).operations()]
