"""The `srmgw` command. Each subcommand's module is imported only when it runs."""

import pkgutil

import click

from srmgw import __version__

_COMMANDS = {
    "serve": "srmgw.cli.serve:serve",
    "check": "srmgw.cli.check:check",
    "demo": "srmgw.cli.demo:demo",
    "plugins": "srmgw.cli.plugins:plugins",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return pkgutil.resolve_name(_COMMANDS[cmd_name]) if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="srmgw")
def main() -> None:
    """An SRM v2.2, WebDAV and GridFTP gateway for the storage a site already has."""
