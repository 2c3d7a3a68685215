"""`srmgw dashboard`."""

import click

from srmgw.cli.client_options import Run, client_command
from srmgw.client import JsonApi


@click.command()
@click.argument("url")
@client_command
def dashboard(run: Run, url: str) -> None:
    """Print a link that signs a browser in to the dashboard as you. It works once, within two minutes.

    URL is the gateway's HTTPS door, such as https://se.example.org:2880.
    """
    with JsonApi(f"{url.partition('/_srmgw')[0].rstrip('/')}/_srmgw/api", run.credentials) as api:
        link = api.post("session/links")
    run.say(link["url"])
    run.document(link)
