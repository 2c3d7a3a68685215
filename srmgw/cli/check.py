"""`srmgw check`."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from srmgw.cli.options import config_option, reporting_config_errors, sqlite_file
from srmgw.config import Config, load_config
from srmgw.core.gateway import open_store
from srmgw.core.gridmap import read_gridmap
from srmgw.core.settings import SettingError
from srmgw.opening import open_gateway, open_trust, try_mounts


@click.command()
@config_option
def check(config_path: Path) -> None:
    """Validate the settings, the certificates, the database and each mount.

    It is safe beside a running gateway. Run it as the service account: a tape mount makes its catalogue on first use.
    """
    with reporting_config_errors():
        config = load_config(config_path)
        faults: list[SettingError] = []
        for step in (_certificates, _state, _mounts):
            try:
                faults += step(config)
            except SettingError as fault:
                faults.append(fault)
        if faults:
            raise config.error(*faults)
    click.echo(f"{config_path} is ready to serve {', '.join(config.settings.mounts)}")


def _certificates(config: Config) -> list[SettingError]:
    settings = config.settings
    trust = open_trust(settings)
    for warning in trust.warnings():
        click.echo(f"warning: {warning}", err=True)
    if not trust.is_for(settings.host):
        click.echo(f"warning: security.host_cert is not for {settings.host}, so clients will refuse it", err=True)
    return []


def _state(config: Config) -> Iterator[SettingError]:
    url = config.settings.state.get_secret_value()
    file = sqlite_file(url)
    if file is not None and not os.access(file.parent, os.W_OK | os.X_OK):
        yield SettingError(("state",), f"{file.parent} is not a directory that this user can write; create it")
    elif file is None or file.exists():
        open_store(url, upgrade=False).close()


def _mounts(config: Config) -> Iterator[SettingError]:
    if gridmap := config.settings.security.gridmap:
        try:
            read_gridmap(gridmap)
        except ValueError as error:
            yield SettingError(("security", "gridmap"), str(error))
            config = _without_gridmap(config)
    # On a scratch database, so that the spaces of a running gateway stay as they are.
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(open_gateway(config, f"sqlite:///{scratch}/state")) as gateway,
    ):
        for path, refusal in try_mounts(gateway).items():
            yield SettingError(("mounts", path), refusal.message)


def _without_gridmap(config: Config) -> Config:
    security = config.settings.security.model_copy(update={"gridmap": None})
    return replace(config, settings=config.settings.model_copy(update={"security": security}))
