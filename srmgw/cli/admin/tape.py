"""`srmgw admin tape`."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice

import click

from srmgw.cli.admin.output import Formats, moment, rate, seconds, size, yes_no
from srmgw.cli.admin.session import Session, shared_options, with_session
from srmgw.contract.options import parse_size
from srmgw.core.errors import Refusal, attempt
from srmgw.core.policy import StorageType
from srmgw.core.settings import LONGEST_TIME, TapeTuning
from srmgw.core.staging.service import TapeStatus
from srmgw.protocol.tape import hrm

_STATUS: Formats = {
    "mount": str,
    "down": str,
    "transfer_rate": rate,
    "default_rate": rate,
    "last_overhead": seconds,
    "clustering": str,
    "transfers_allowed": str,
    "transfers_pending": str,
    "queued": str,
    "cache_size": size,
    "cache_used": size,
    "cache_promised": size,
}

_mount_option = click.option("--mount", metavar="PATH", help="Needed where several mounts have tape.")


def _bytes(text: str) -> int:
    count = parse_size(text)
    if not isinstance(count, int) or not 0 < count < 2**63:
        raise ValueError("give a size greater than 0, such as 100 TB")
    return count


@click.group()
@shared_options
def tape() -> None:
    """The queues, the cache and the scheduling of mounts with tape."""


@tape.command()
@_mount_option
@with_session
def status(session: Session, mount: str | None) -> None:
    """Show rates, queues and the cache."""
    mounts = [mount] if mount else session.gateway.tape.mounts(session.principal)
    _show(session, [session.gateway.tape.status(session.principal, path) for path in mounts])


@tape.command(name="set")
@_mount_option
@click.option("--cache-size", type=_bytes, metavar="SIZE", help="A smaller cache is evicted down to it.")
@click.option("--clustering", type=int, help="The most files read from one tape in a turn.")
@click.option("--default-rate", type=_bytes, metavar="SIZE", help="A second. The measuring starts again from it.")
@click.option("--transfers", type=int, help="Recalls and migrations at once. 0 pauses them.")
@click.option("--reset", is_flag=True, help="Take the last three from the configuration file again.")
@with_session
def set_tuning(session: Session, mount: str | None, reset: bool, **values: int | None) -> None:
    """Change settings for every worker, until they are changed again."""
    changes: dict[str, int | None] = dict.fromkeys(TapeTuning.model_fields if reset else ())
    changes |= {name: value for name, value in values.items() if value is not None}
    if not changes:
        raise click.UsageError("name a setting to change")
    _show(session, [session.gateway.tape.tune(session.principal, mount, changes)])


@tape.command()
@_mount_option
@click.option("--limit", type=click.IntRange(1, 10**12), help="Only the first so many.")
@with_session
def cache(session: Session, mount: str | None, limit: int | None) -> None:
    """List the cached files, least recently used first."""
    cached = islice(session.gateway.tape.cached_files(session.principal, mount), limit)
    files = [asdict(file) for file in cached]
    formats: Formats = {"size": size, "archived": yes_no, "kept": yes_no, "used_at": moment, "path": str}
    session.output.table({"files": files}, files, formats)


@tape.command()
@_mount_option
@with_session
def report(session: Session, mount: str | None) -> None:
    """Show what has yet to go to tape, and the backend's own counters."""
    backlog = session.gateway.tape.backlog(session.principal, mount)
    backend = session.gateway.tape.report(session.principal, mount)
    facts = {"unarchived_files": backlog.files, "unarchived_bytes": backlog.bytes, **backend}
    session.output.facts({"unarchived": backlog, "backend": backend}, [facts], dict.fromkeys(facts, str))


@tape.command()
@click.argument("paths", nargs=-1, required=True)
@with_session
def estimate(session: Session, paths: Sequence[str]) -> None:
    """Tell how long files would take to come online."""
    document = hrm.estimate(session.gateway, session.principal, list(paths)).model_dump(exclude_unset=True)
    session.output.table(document, document["files"], {"path": str, "seconds": seconds, "error": str})
    session.output.note(f"all together: {seconds(document['seconds'])}")
    raise SystemExit(int(any("error" in file for file in document["files"])))


@tape.command()
@click.argument("kind", type=click.Choice(["volatile", "durable", "permanent"]))
@click.argument("paths", nargs=-1, required=True)
@click.option("--lifetime", type=click.IntRange(-1, LONGEST_TIME), metavar="SECONDS", help="From now; -1 is for ever.")
@with_session
def make(session: Session, kind: str, paths: Sequence[str], lifetime: int | None) -> None:
    """Make files volatile, durable or permanent. A volatile file is DELETED when its lifetime is over."""
    files: list[dict[str, object]] = []
    for path in paths:
        result = attempt(
            session.gateway.tape.set_storage_type, session.principal, path, StorageType(kind.upper()), lifetime
        )
        outcome = {"error": result.message} if isinstance(result, Refusal) else {"type": kind, "lifetime": result}
        files.append({"path": path, **outcome})
    session.output.table({"files": files}, files, {"path": str, "type": str, "lifetime": seconds, "error": str})
    raise SystemExit(int(any("error" in file for file in files)))


def _show(session: Session, statuses: Sequence[TapeStatus]) -> None:
    if not statuses and not session.output.as_json:
        raise click.ClickException("no mount has tape")
    session.output.facts({"mounts": statuses}, [asdict(one) for one in statuses], _STATUS)
