"""`srmgw admin replicas`, `drain` and `rebuild`."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import click

from srmgw.cli.admin.output import Formats, moment, size
from srmgw.cli.admin.session import Session, with_session

_STATES = ("alive", "offline", "creating", "invalid", "sentenced")
_MOUNT: Formats = {"mount": str, "files": str, "bytes": size, "healing": str, "degraded": str, "lost": str}
_ELEMENT: Formats = {
    **dict.fromkeys(("element", "state", "drain"), str),
    "free": size,
    **dict.fromkeys(_STATES, str),
    "heard_at": moment,
    "problem": str,
}
_REBUILT = ("files", "collections", "replicas", "in_lost_and_found", "superseded", "unlabelled", "foreign")
_POLL_SECONDS = 1

_mount_option = click.option("--mount", metavar="PATH", help="Needed where several mounts are replicated.")


@click.command()
@_mount_option
@with_session
def replicas(session: Session, mount: str | None) -> None:
    """Show the elements of replicated mounts, and the files that lack replicas."""
    _show(session, session.gateway.manager.replicas.status(session.principal, mount))


@click.command()
@click.argument("element")
@_mount_option
@click.option("--cancel", is_flag=True, help="Put the element back in service.")
@click.option("--wait", is_flag=True, help="Return when it is drained. A running gateway does the work.")
@with_session
def drain(session: Session, element: str, mount: str | None, cancel: bool, wait: bool) -> None:
    """Move every replica off an element."""
    controls = session.gateway.manager.replicas
    reports: Mapping[str, Any] = controls.drain(session.principal, mount, element, draining=not cancel)
    (path,) = reports
    while wait and reports[path]["elements"].get(element, {}).get("drain") == "draining":
        time.sleep(_POLL_SECONDS)
        reports = controls.status(session.principal, path)
    _show(session, reports)


@click.command()
@_mount_option
@partial(with_session, create_state=True)
def rebuild(session: Session, mount: str | None) -> None:
    """Restore a replicated mount's catalog from its elements. What the catalog already has stays."""
    done: Mapping[str, Any] = session.gateway.manager.replicas.rebuild(session.principal, mount)
    session.output.facts(done, [done], dict.fromkeys(_REBUILT, str))
    if unread := done["unread_elements"]:
        causes = "; ".join(f"{name}: {cause}" for name, cause in unread.items())
        raise click.ClickException(f"run it again when every element can be read ({causes})")


def _show(session: Session, reports: Mapping[str, Any]) -> None:
    output = session.output
    output.table({"mounts": reports}, [{"mount": path, **report} for path, report in reports.items()], _MOUNT)
    for path, report in () if output.as_json else reports.items():
        output.note(f"\nThe elements of {path}")
        rows = [{"element": name, **one, **one["replicas"]} for name, one in report["elements"].items()]
        output.table(None, rows, _ELEMENT)
        if report["problems"]:
            output.note(f"\nEntries of {path} that cannot be healed for now")
            output.table(None, report["problems"], {"guid": str, "paths": ", ".join, "problem": str})
