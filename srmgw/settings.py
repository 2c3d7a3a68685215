"""The schema of the configuration file."""

import ipaddress
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

import sqlalchemy as sa
from pydantic import Field, IPvAnyNetwork, SecretStr, ValidationInfo, field_validator, model_validator
from sqlalchemy.exc import ArgumentError

from srmgw.contract import LocalPath, Options, Secret
from srmgw.core.settings import MOUNT_RULES, CoreSettings, Count, Names
from srmgw.protocol.gridftp.settings import GridFtpSettings
from srmgw.protocol.http.limits import HttpLimits
from srmgw.protocol.monitoring.settings import MonitoringSettings
from srmgw.protocol.security.tokens import IssuerSettings
from srmgw.protocol.srm.calls import FrontEndLimits

Port = Annotated[int, Field(ge=1, le=65535)]
OptionsT = TypeVar("OptionsT", bound=Options)

DOORS = ("srm", "https", "gridftp")


def database_url(text: str, base: Path) -> str:
    """With an absolute path, for SQLite. Raises ValueError."""
    if match := re.fullmatch("sqlite:///(.+)", text):
        if match[1] == ":memory:":
            raise ValueError("the state must outlive the process; give a file: sqlite:///state.db")
        return sa.URL.create("sqlite", database=str(base / Path(match[1]).expanduser())).render_as_string()
    try:
        if sa.make_url(text).get_backend_name() in ("postgresql", "postgres"):
            return text
    except (ArgumentError, ValueError):
        pass
    raise ValueError("give sqlite:///state.db or postgresql://USER@HOST/DATABASE")


class Listen(Options):
    address: str = "0.0.0.0"
    """The local address of every door. "::" is all of IPv6 and IPv4."""
    srm: Port | None = None
    """The port of SRM over GSI."""
    https: Port | None = None
    """The port of HTTPS TURLs, WebDAV, the JSON APIs and the dashboard."""
    gridftp: Port | None = None
    """The control port of GridFTP."""

    @property
    def ports(self) -> dict[str, int]:
        return {door: port for door in DOORS if (port := getattr(self, door))}

    @model_validator(mode="after")
    def _distinct_doors(self) -> Self:
        if not self.ports:
            raise ValueError("name the doors to open, such as srm: 8443 and https: 2880")
        if len(set(self.ports.values())) < len(self.ports):
            raise ValueError("give each door a port of its own")
        return self


class Security(Options):
    host_cert: LocalPath
    """The host's certificate, with any intermediate ones, in PEM."""
    host_key: LocalPath
    """Its key, with no pass phrase."""
    ca_dir: LocalPath
    """Hashed CA certificates and CRLs, as IGTF ships them."""
    voms_dir: LocalPath | None = None
    """VO/HOST.lsc files. Without it, VOMS attributes grant nothing."""
    gridmap: LocalPath | None = None
    """A grid-mapfile, for callers that `users` does not match."""
    admins: Names = ()
    """Users, groups or FQANs that pass every ACL and may run the gateway."""
    issuers: tuple[IssuerSettings, ...] = ()
    """Whose WLCG tokens and SciTokens are accepted."""


class Copy(Options):
    allow_networks: tuple[IPvAnyNetwork, ...] = ()
    """Non-public addresses that copies may connect to."""
    timeout: Annotated[float, Field(gt=0, le=86400)] = 300
    """Seconds that a far end may stay silent."""
    system_cas: bool = True
    """Let an HTTPS far end have its certificate from a CA that the operating system trusts, besides `ca_dir`."""
    secret: Annotated[Secret, Field(min_length=16)] | None = None
    """Protects delegated proxies in the state database. By default the host key does. The same on every host."""


class Settings(CoreSettings):
    host: str
    """The name in SURLs and TURLs."""
    listen: Listen = Listen(srm=8443, https=2880, gridftp=2811)
    """Only the doors that are named open."""
    workers: Annotated[Count, Field(le=256)] = 1
    """Processes that share the ports."""
    state: Secret
    """sqlite:///FILE or postgresql://USER@HOST/DATABASE."""
    security: Security
    copies: Copy = Field(Copy(), alias="copy")
    srm: FrontEndLimits = FrontEndLimits()
    """The limits of the SRM door."""
    https: HttpLimits = HttpLimits()
    """The limits of the HTTPS door."""
    gridftp: GridFtpSettings = GridFtpSettings()
    """The data ports and limits of the GridFTP door."""
    monitoring: MonitoringSettings = MonitoringSettings()
    """Who may fetch metrics and reports."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """Of the log on standard error. Requests and transfers are logged at info."""

    def url(self, scheme: str, port: int) -> str:
        return f"{scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{port}"

    @property
    def endpoints(self) -> dict[str, str]:
        """The URL of each door that is open, by its scheme."""
        forms = {"srm": ("srm", "/srm/managerv2"), "https": ("https", "/"), "gridftp": ("gsiftp", "/")}
        return {
            forms[door][0]: self.url(forms[door][0], port) + forms[door][1] for door, port in self.listen.ports.items()
        }

    @field_validator("host")
    @classmethod
    def _bare_name(cls, host: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}", host):
            try:
                return str(ipaddress.IPv6Address(host.strip("[]")))
            except ValueError:
                raise ValueError("give the host's name alone, with no scheme or port: se.example.org") from None
        return host

    @field_validator("state")
    @classmethod
    def _database_url(cls, state: SecretStr, info: ValidationInfo) -> SecretStr:
        return SecretStr(database_url(state.get_secret_value(), (info.context or {}).get("base_dir") or Path.cwd()))


def reloaded(old: Settings, new: Settings) -> Settings:
    """What is in force after a reload: `old`, with the parts of `new` that need no restart."""

    def taking(before: OptionsT, after: OptionsT, *keys: str) -> OptionsT:
        return before.model_copy(update={key: getattr(after, key) for key in keys})

    parts = {
        "security": taking(old.security, new.security, "admins", "gridmap", "issuers"),
        "copies": taking(old.copies, new.copies, "allow_networks"),
        "mounts": {path: taking(one, new.mounts.get(path, one), *MOUNT_RULES) for path, one in old.mounts.items()},
    }
    return taking(old, new, "users", "spaces", "limits", "lifetimes", "monitoring").model_copy(update=parts)


def needing_restart(old: Settings, new: Settings) -> list[str]:
    """The keys that differ, and that a reload does not take up."""

    def differences(before: object, after: object, key: tuple[str, ...]) -> Iterator[str]:
        if isinstance(before, dict) and isinstance(after, dict):
            for name in before | after:
                yield from differences(before.get(name), after.get(name), (*key, str(name)))
        elif before != after:
            yield ".".join(key)

    return list(differences(reloaded(old, new).model_dump(by_alias=True), new.model_dump(by_alias=True), ()))
