"""`srmgw serve`."""

from pathlib import Path

import click

from srmgw.cli.options import config_option, reporting_config_errors
from srmgw.config import load_config
from srmgw.logs import start_logging
from srmgw.server import Server
from srmgw.supervisor import Supervisor


@click.command()
@config_option
def serve(config_path: Path) -> None:
    """Run the gateway in the foreground.

    SIGTERM finishes the requests under way and exits. SIGHUP reloads users, spaces and limits.
    """
    with reporting_config_errors():
        config = load_config(config_path)
        start_logging(config.settings.log_level)
        (Supervisor(config) if config.settings.workers > 1 else Server(config)).run()
