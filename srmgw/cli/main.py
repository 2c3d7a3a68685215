"""The `srmgw` command. Each subcommand's module is imported only when it runs."""

import pkgutil

import click

from srmgw import __version__

_COMMANDS = {
    "init": "srmgw.cli.init:init",
    "schema": "srmgw.cli.schema:schema",
    "serve": "srmgw.cli.serve:serve",
    "check": "srmgw.cli.check:check",
    "demo": "srmgw.cli.demo:demo",
    "admin": "srmgw.cli.admin:admin",
    "explain": "srmgw.cli.explain:explain",
    "dashboard": "srmgw.cli.dashboard:dashboard",
    "plugins": "srmgw.cli.plugins:plugins",
    "fsck": "srmgw.cli.fsck:fsck",
    "backup": "srmgw.cli.state:backup",
    "restore": "srmgw.cli.state:restore",
    "move-state": "srmgw.cli.state:move_state",
    "manager": "srmgw.cli.client_manager:manager",
    "cp": "srmgw.cli.client_copy:cp",
    **{name: f"srmgw.cli.client_files:{name}" for name in ("ls", "stat", "mkdir", "mv", "rm")},
    **{name: f"srmgw.cli.client_srm:{name}" for name in ("stage", "space", "ping")},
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
