"""What one client has set up, and what all sessions share."""

import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.core.turls import TURL_PREFIX
from srmgw.protocol.gridftp.arguments import Span
from srmgw.protocol.gridftp.control import Control
from srmgw.protocol.gridftp.data import DataSetup
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.facts import FACTS
from srmgw.protocol.gridftp.reorder import Spool
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.security.gsi import KeyPool
from srmgw.protocol.security.trust import Trust


@dataclass(frozen=True, slots=True)
class Door:
    gateway: Gateway
    trust: Trust
    settings: GridFtpSettings
    may_dial: Callable[[str], bool]
    keys: KeyPool
    spool: Spool
    stopping: socket.socket
    """Readable once the door is draining."""


class Reply(NamedTuple):
    code: int
    text: str
    more: tuple[str, ...] = ()


@dataclass(slots=True)
class Announced:
    """What was said about the next transfer, and holds for that one alone."""

    size: int | None = None
    had: list[Span] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class Session:
    door: Door
    control: Control
    data: DataSetup
    named: bool = False
    """USER has been given."""
    user: str | None = None
    """For the log, once logged in."""
    directory: str = "/"
    text_type: bool = False
    facts: tuple[str, ...] = FACTS
    renaming: str | None = None
    announced: Announced = field(default_factory=Announced)

    @property
    def gateway(self) -> Gateway:
        return self.door.gateway

    def principal(self) -> Principal:
        """Asked for each command, so that a ban or a new mapping holds at once."""
        credential = self.control.credential()
        if credential is None:
            raise Refusal(Reason.UNAUTHENTICATED, "the certificate has expired or been revoked")
        return self.gateway.identities.principal(credential)

    def path(self, argument: str) -> str:
        if not argument:
            raise FtpError(501, "a path is needed")
        return paths.normalise(argument if argument.startswith("/") else paths.join(self.directory, argument))


def ticket_in(path: str) -> str | None:
    return path.removeprefix(TURL_PREFIX) if path.startswith(TURL_PREFIX) else None
