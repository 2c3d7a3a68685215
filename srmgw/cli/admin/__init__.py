"""`srmgw admin`: looks at and steers a gateway through its state, whether or not it is running."""

import click

from srmgw.cli.admin import site, traffic
from srmgw.cli.admin.replicas import drain, rebuild, replicas
from srmgw.cli.admin.session import shared_options
from srmgw.cli.admin.tape import tape

_OF_TRAFFIC = (traffic.requests, traffic.request, traffic.transfers, traffic.abort, traffic.failures)
_OF_FILES = (traffic.pins, traffic.unpin, site.spaces, site.overdue, site.dump)
_OF_SITE = (site.workers, site.mounts, site.read_only, site.bans, site.ban, site.unban, site.dashboard)


@click.group(commands=[*_OF_TRAFFIC, *_OF_FILES, *_OF_SITE, tape, replicas, drain, rebuild])
@shared_options
def admin() -> None:
    """Look at and steer a gateway, from a host that has its configuration and state."""
