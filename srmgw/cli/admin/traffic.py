"""`srmgw admin` for what clients are doing: requests, transfers, pins and failures."""

from dataclasses import asdict

import click

from srmgw.cli.admin.output import Formats, moment, rate, size
from srmgw.cli.admin.session import Session, with_session
from srmgw.core.admin.oversight import Aborted
from srmgw.core.states import Kind

_user_option = click.option("--user", metavar="NAME", help="Only this user's.")
_path_argument = click.argument("path", default="/")
_limit_option = click.option("--limit", type=click.IntRange(1, 10**6), default=50, show_default=True)


def _states(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {state}" for state, count in counts.items()) or "-"


_REQUEST: Formats = {"token": str, "kind": str, "user": str, "created_at": moment, "phase": str, "states": _states}


@click.command()
@_path_argument
@click.option("--failed", "which", flag_value="failed", help="Those in which something failed.")
@click.option("--all", "which", flag_value="all", help="Finished ones too.")
@click.option("--kind", type=click.Choice([kind.value for kind in Kind]))
@_user_option
@_limit_option
@with_session
def requests(session: Session, path: str, which: str | None, kind: str | None, user: str | None, limit: int) -> None:
    """List the requests that are not over, the latest first; only those with a file within PATH, if given."""
    found = session.admin.oversight.requests(limit, which or "active", user, Kind(kind) if kind else None, path)
    session.output.table(found, map(asdict, found), {**_REQUEST, "path": str, "cause": str})


@click.command()
@click.argument("token")
@with_session
def request(session: Session, token: str) -> None:
    """Show a request and its files. The start of its TOKEN, as the log has it, is enough."""
    found = session.admin.oversight.inspect(token)
    facts = {**_REQUEST, "dn": str, "description": str, "finished_at": moment, "cause": str}
    session.output.facts(found, [asdict(found.request)], facts)
    if found.files and not session.output.as_json:
        click.echo()
        source = {"source": str} if found.request.kind is Kind.COPY else {}
        columns: Formats = {**source, "path": str, "state": str, "size": size, "expires_at": moment, "cause": str}
        session.output.table(found, map(asdict, found.files), columns)


@click.command()
@_user_option
@with_session
def transfers(session: Session, user: str | None) -> None:
    """List the uploads, downloads and copies under way on every worker."""
    found = [one for one in session.admin.traffic.transfers() if user in (None, one.user)]
    now = session.gateway.store.now()
    rows = ({**asdict(one), "rate": one.bytes / max(1, now - (one.started_at or now))} for one in found)
    columns: Formats = {"id": str, "kind": str, "user": str, "started_at": moment, "bytes": size, "size": size}
    session.output.table(found, rows, {**columns, "rate": rate, "path": str})


@click.command()
@click.argument("token", required=False)
@click.option("--transfer", metavar="ID", help="One that `transfers` lists.")
@click.option("--user", metavar="NAME", help="Everything of this user.")
@with_session
def abort(session: Session, token: str | None, transfer: str | None, user: str | None) -> None:
    """Abort the request with this TOKEN, one transfer, or everything of a user. Stored files stay."""
    if sum(given is not None for given in (token, transfer, user)) != 1:
        raise click.UsageError("give one of TOKEN, --transfer and --user")
    admin = session.admin
    if token is not None:
        report_aborted(session, admin.oversight.abort(session.principal, token))
    elif user is not None:
        report_aborted(session, admin.oversight.abort_all_of(session.principal, user))
    else:
        admin.traffic.abort(transfer or "")
        report_aborted(session, Aborted(transfers=1))


def report_aborted(session: Session, aborted: Aborted) -> None:
    late = f"; files already stored, which stay: {aborted.too_late}" if aborted.too_late else ""
    session.output.result(aborted, f"Aborted requests: {aborted.requests}, transfers: {aborted.transfers}{late}")


@click.command()
@_path_argument
@_user_option
@_limit_option
@with_session
def pins(session: Session, path: str, user: str | None, limit: int) -> None:
    """List the pins within PATH."""
    found = session.admin.oversight.pins(limit, user, path)
    columns: Formats = {"path": str, "user": str, "size": size, "expires_at": moment, "request": str}
    session.output.table(found, map(asdict, found), columns)


@click.command()
@click.argument("path")
@_user_option
@with_session
def unpin(session: Session, path: str, user: str | None) -> None:
    """Release the pins on a file, or beneath a directory."""
    count = session.admin.oversight.release(path, user)
    session.output.result({"released": count}, f"Released pins: {count}")


@click.command()
@_path_argument
@_user_option
@_limit_option
@with_session
def failures(session: Session, path: str, user: str | None, limit: int) -> None:
    """List the latest failures on any door, with their causes."""
    found = session.admin.statistics.failures(limit, user, path)
    rows = ({**asdict(one), "user": one.user or one.dn} for one in found)
    columns: Formats = {"time": moment, "door": str, "op": str, "user": str, "path": str, "result": str, "cause": str}
    session.output.table(found, rows, columns)
