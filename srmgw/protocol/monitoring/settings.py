"""Who may watch the gateway."""

from typing import Literal

from srmgw.contract import Options
from srmgw.core.settings import Names

Report = Literal["metrics", "srr", "dump", "openapi"]


class MonitoringSettings(Options):
    readers: Names = ("*",)
    """Who, besides admins, may fetch metrics, srr and openapi, and dump what they may list."""
    public: tuple[Report, ...] = ()
    """Those of metrics, srr, dump and openapi that need no credential. A public dump names every file."""
