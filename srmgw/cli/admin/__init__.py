"""`srmgw admin`: looks at and steers a gateway through its state, whether or not it is running."""

import click

from srmgw.cli.admin.session import shared_options
from srmgw.cli.admin.tape import tape


@click.group(commands=[tape])
@shared_options
def admin() -> None:
    """Look at and steer a gateway, from a host that has its configuration and state."""
