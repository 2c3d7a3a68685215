"""What every admin command is given: the core, an admin's rights, and a way to print."""

import functools
import getpass
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import click

from srmgw.cli.admin.output import Output
from srmgw.cli.options import reporting_config_errors
from srmgw.config import Config, load_config
from srmgw.core.admin.service import Administration
from srmgw.core.errors import Refusal
from srmgw.core.gateway import Gateway, open_store
from srmgw.core.principal import Principal
from srmgw.opening import blaming, open_gateway

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, slots=True)
class Session:
    config: Config
    gateway: Gateway
    principal: Principal
    """An admin who may read and write every mount, as whoever can open the state already could."""
    output: Output
    admin: Administration


def shared_options(command: F) -> F:
    """--config and --json, which may stand at any level of the command line."""

    def remember(context: click.Context, option: click.Parameter, value: object) -> None:
        if value:
            context.meta[f"srmgw.{option.name}"] = value

    option = functools.partial(click.option, expose_value=False, callback=remember)
    text = "The configuration file. Also $SRMGW_CONFIG."
    command = option("--json", is_flag=True, help="Print JSON.")(command)
    return option("--config", "-c", type=click.Path(path_type=Path), metavar="FILE", help=text)(command)


def with_session(command: Callable[..., None], *, create_state: bool = False) -> Callable[..., None]:
    """Pass a Session first, and end with a Refusal's message and the status 1."""

    @shared_options
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = click.get_current_context().meta
        if not (path := given.get("srmgw.config") or os.environ.get("SRMGW_CONFIG")):
            raise click.UsageError("give --config FILE, or set SRMGW_CONFIG")
        try:
            with reporting_config_errors():
                config = load_config(Path(path))
                with blaming(config):
                    if create_state:
                        open_store(config.settings.state.get_secret_value()).close()
                    gateway = open_gateway(config, serving=False)
                with closing(gateway):
                    output = Output("srmgw.json" in given)
                    command(Session(config, gateway, _operator(gateway), output, Administration(gateway)), **arguments)
        except Refusal as refusal:
            raise click.ClickException(refusal.message) from None

    return run


def _operator(gateway: Gateway) -> Principal:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    groups = {name for mount in gateway.mounts for name in (*mount.settings.readers, *mount.settings.writers)}
    return Principal(user, tuple(sorted(groups)), admin=True)
