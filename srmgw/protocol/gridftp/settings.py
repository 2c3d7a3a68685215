"""The settings of the GridFTP door. Limits hold for each worker process."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Literal

from pydantic import Field, IPvAnyNetwork, PositiveFloat, PositiveInt, field_validator

from srmgw.contract.options import LocalPath, Options, Size

DataPort = Annotated[int, Field(ge=1024, le=65535)]


class GridFtpSettings(Options):
    port_range: tuple[DataPort, DataPort] | None = None
    """The first and last port for passive data connections, as 20000-25000. By default any free one."""
    advertised_address: IPv4Address | None = None
    """What PASV tells clients to connect to, behind NAT. By default the address that the client reached."""
    third_party_senders: Literal["guard"] | tuple[IPvAnyNetwork, ...] = "guard"
    """Who besides the client may send a MODE E upload with DCAU off: these networks, or all that copies may reach."""
    connections: PositiveInt = 2048
    """Control connections. One more displaces one that has not logged in, or gets 421."""
    connections_per_address: PositiveInt = 1024
    """The share of `connections` that one client address may take."""
    streams: Annotated[int, Field(ge=1, le=256)] = 64
    """Data connections of one transfer."""
    line_size: Annotated[Size, Field(ge=16 * 1024)] = 64 * 1024
    """One line on the control connection, as sent."""
    login_seconds: PositiveFloat = 30
    """From connecting to being logged in."""
    idle_seconds: PositiveFloat = 600
    """Between commands."""
    connect_seconds: PositiveFloat = 120
    """For a transfer's data connections to be made and authenticated."""
    stall_seconds: PositiveFloat = 300
    """How far a transfer may fall behind `slowest_rate`."""
    slowest_rate: PositiveInt = 1024
    """Bytes a second."""
    marker_seconds: PositiveFloat = 5
    """Between the performance markers of a MODE E upload."""
    reorder_memory: Size = 16 << 20
    """For each upload's blocks that arrive before their turn."""
    reorder_disk: Size = 4 << 30
    """For such blocks of all uploads together, when memory is full and the missing block does not come."""
    reorder_dir: LocalPath | None = None
    """Where those go. By default the system's temporary directory."""
    drain_seconds: PositiveFloat = 30
    """How long transfers under way may take to finish at shutdown."""

    @field_validator("port_range", mode="before", json_schema_input_type=str | tuple[DataPort, DataPort] | None)
    @classmethod
    def _two_ports(cls, value: object) -> object:
        if not isinstance(value, str | int):
            return value
        if match := re.fullmatch(r"(\d+) *[-,] *(\d+)", str(value)):
            return int(match[1]), int(match[2])
        raise ValueError("give the first and last port: 20000-25000")

    @field_validator("port_range")
    @classmethod
    def _ascending(cls, ports: tuple[int, int] | None) -> tuple[int, int] | None:
        if ports and ports[0] > ports[1]:
            raise ValueError("give the lower port first")
        return ports
