"""`srmgw admin` for the site itself: workers, mounts, spaces, files and bans."""

import math
from dataclasses import asdict
from typing import get_args

import click

from srmgw.cli.admin.output import Formats, moment, seconds, size, yes_no
from srmgw.cli.admin.session import Session, with_session
from srmgw.cli.admin.traffic import report_aborted
from srmgw.core.admin import inventory
from srmgw.core.admin.sessions import Sessions
from srmgw.protocol.dashboard.sign_in import link_to
from srmgw.protocol.monitoring.dump import Format, dump_pieces


@click.command()
@with_session
def workers(session: Session) -> None:
    """List the processes that serve, on every host. The first does the work that only one may do."""
    found = session.admin.traffic.workers()
    columns: Formats = {"id": str, "host": str, "pid": str, "started_at": moment, "seen_at": moment}
    session.output.table(found, map(asdict, found), columns)


@click.command()
@with_session
def mounts(session: Session) -> None:
    """Try each mount's storage from this host. Exits with 1 if any is down."""
    found = session.admin.health.all(now=True)
    rows = ({**asdict(one), "state": "down" if one.problem else "up", "answer": one.seconds} for one in found)
    columns: Formats = {"path": str, "backend": str, "state": str, "read_only": yes_no, "total": size, "free": size}
    session.output.table(found, rows, {**columns, "answer": seconds, "problem": str})
    if any(one.problem for one in found):
        raise SystemExit(1)


@click.command(name="read-only")
@click.argument("mount")
@click.option("--off", is_flag=True, help="Make it writable again.")
@with_session
def read_only(session: Session, mount: str, off: bool) -> None:
    """Make a MOUNT refuse changes, on every worker and across restarts."""
    session.admin.switches.set_read_only(session.principal, mount, not off)
    session.output.result({"path": mount, "read_only": not off}, f"{mount} is {'writable' if off else 'read-only'}")


@click.command()
@with_session
def spaces(session: Session) -> None:
    """List the spaces from the settings, and those that users have reserved."""
    found = inventory.spaces(session.gateway)
    rows = ({**asdict(one), "policy": f"{one.retention}/{one.latency}"} for one in found)
    names: Formats = {"token": str, "description": str, "mount": str, "owner": str, "policy": str}
    figures: Formats = {"total": size, "used": size, "allocated": size, "files": str, "expires_at": moment}
    session.output.table(found, rows, {**names, **figures})


@click.command()
@click.option("--limit", type=click.IntRange(1, 10**7), default=1000, show_default=True)
@with_session
def overdue(session: Session, limit: int) -> None:
    """List durable files whose lifetime is over. They stay until somebody removes them."""
    found = inventory.overdue(session.gateway, limit)
    columns: Formats = {"path": str, "owner": str, "size": size, "expired_at": moment, "space": str}
    session.output.table(found, map(asdict, found), columns)


@click.command()
@click.argument("path", default="/")
@click.option("--format", "style", type=click.Choice(get_args(Format)), default="tsv", show_default=True)
@with_session
def dump(session: Session, path: str, style: Format) -> None:
    """Print the path, size, adler32, modification time and locality of every file within PATH."""
    files = inventory.dump(session.gateway, session.principal, path)
    for piece in dump_pieces(files, "jsonl" if session.output.as_json else style):
        click.echo(piece, nl=False)


@click.command()
@with_session
def bans(session: Session) -> None:
    """List who is banned."""
    found = session.admin.switches.bans()
    session.output.table(found, map(asdict, found), {"name": str, "since": moment, "by": str, "reason": str})


@click.command()
@click.argument("name")
@click.option("--reason", default="", help="For other admins. The banned are not told it.")
@click.option("--abort", is_flag=True, help="Also end their requests and transfers.")
@with_session
def ban(session: Session, name: str, reason: str, abort: bool) -> None:
    """Shut out a user, DN, group or FQAN, with their tokens and TURLs."""
    new = session.admin.switches.ban(session.principal, name, reason)
    if abort:
        session.output.note(f"Banned {new.name}")
        report_aborted(session, session.admin.oversight.abort_all_of(session.principal, new.name))
    else:
        session.output.result(new, f"Banned {new.name}")


@click.command()
@click.argument("name")
@with_session
def unban(session: Session, name: str) -> None:
    """Lift a ban."""
    session.admin.switches.unban(session.principal, name)
    session.output.result({"name": name}, f"Lifted the ban on {name}")


@click.command()
@with_session
def dashboard(session: Session) -> None:
    """Print a link that signs a browser in to the dashboard as an admin. It works once, within two minutes."""
    settings = session.config.settings
    if settings.listen.https is None:
        raise click.ClickException("the dashboard is on the HTTPS door; give listen.https a port")
    code, expires_at = Sessions(session.gateway.store, session.gateway.identities).invite(session.principal, math.inf)
    url = link_to(settings.url("https", settings.listen.https), code)
    session.output.result({"url": url, "expires_at": expires_at}, url)
