"""What the commands that read the configuration share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import sqlalchemy as sa

from srmgw.config import ConfigError

config_option = click.option(
    "--config",
    "-c",
    "config_path",
    type=click.Path(path_type=Path),
    required=True,
    envvar="SRMGW_CONFIG",
    metavar="FILE",
    help="The configuration file. Also $SRMGW_CONFIG.",
)


@contextmanager
def reporting_config_errors() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        click.echo(error, err=True)
        raise SystemExit(1) from None


def sqlite_file(url: str) -> Path | None:
    parsed = sa.make_url(url)
    return Path(parsed.database or "") if parsed.get_backend_name() == "sqlite" else None
