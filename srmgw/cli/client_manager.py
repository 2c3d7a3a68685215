"""`srmgw manager`: the Storage Manager's calls as commands."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

from srmgw.cli.client_options import Run, client_command
from srmgw.client.manager import Result, StorageManager

_CLAUSE = "SECTION.PROPERTY=VALUE"
_names = click.argument("names", metavar="NAME...", nargs=-1, required=True)


@click.group()
def manager() -> None:
    """Call a gateway's Storage Manager. A NAME is /path, GUID/ or GUID/path."""


def _connected(command: Callable[..., None]) -> Callable[..., None]:
    """The command takes a Run and a StorageManager first."""

    @click.option("--url", envvar="SRMGW_URL", required=True, help="The gateway's HTTPS door. Also $SRMGW_URL.")
    @client_command
    @wraps(command)
    def run_it(run: Run, url: str, **others: Any) -> None:
        with StorageManager(url, run.credentials) as client:
            command(run, client, **others)

    return run_it


def _clause(text: str, *, valued: bool = True) -> dict[str, str]:
    key, equals, value = text.partition("=")
    section, _, name = key.partition(".")
    if not section or not name or valued != bool(equals):
        raise click.BadParameter(f"{text!r} is not {_CLAUSE if valued else 'SECTION.PROPERTY'}")
    return {"section": section, "property": name, "value": value}


def _metadata(_context: object, _option: object, texts: Sequence[str]) -> dict[str, dict[str, list[str]]]:
    metadata: dict[str, dict[str, list[str]]] = {}
    for clause in map(_clause, texts):
        metadata.setdefault(clause["section"], {}).setdefault(clause["property"], []).append(clause["value"])
    return metadata


_set = click.option(
    "--set", "metadata", multiple=True, metavar=_CLAUSE, callback=_metadata, help="Such as states.neededReplicas=3."
)


def _report(run: Run, labels: Sequence[str], results: Sequence[Result]) -> list[tuple[str, Result]]:
    """Tells of the failures, and gives the rest."""
    run.document(results)
    for label, result in zip(labels, results, strict=True):
        if result["status"] != "done":
            run.fail(f"{label}: {result.get('message') or result['status']}")
    return [(label, result) for label, result in zip(labels, results, strict=True) if result["status"] == "done"]


def _lines(metadata: Mapping[str, Mapping[str, Sequence[str]]]) -> Iterator[str]:
    for section, properties in metadata.items():
        yield from (f"  {section}.{name} = {', '.join(values)}" for name, values in properties.items())


@manager.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.argument("name")
@_set
@click.option("--reput", is_flag=True, help="Give an existing file new bytes, and keep its GUID.")
@_connected
def put_file(run: Run, client: StorageManager, file: Path, name: str, metadata: dict[str, Any], reput: bool) -> None:
    """Upload a file."""
    run.document(client.upload(file, name, metadata=metadata, reput=reput))


@manager.command()
@click.argument("name")
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@click.option("--force", "-f", is_flag=True, help="Overwrite the local file.")
@_connected
def get_file(run: Run, client: StorageManager, name: str, file: Path, force: bool) -> None:
    """Download a file."""
    run.document(client.download(name, file, overwrite=force))


@manager.command()
@_names
@_connected
def del_file(run: Run, client: StorageManager, names: Sequence[str]) -> None:
    """Remove files."""
    _report(run, names, client.del_file(*names))


@manager.command()
@_names
@_connected
def stat(run: Run, client: StorageManager, names: Sequence[str]) -> None:
    """Show all the metadata of files and collections, with their replicas."""
    for _, result in _report(run, names, client.stat(*names)):
        for line in (result["path"], *_lines(result["metadata"])):
            run.say(line)


@manager.command()
@_names
@click.option("--add", multiple=True, metavar=_CLAUSE, help="Add a value.")
@click.option("--remove", multiple=True, metavar=_CLAUSE, help="Remove a value.")
@click.option("--reset", multiple=True, metavar=_CLAUSE, help="Leave just this value.")
@click.option("--delete", multiple=True, metavar="SECTION.PROPERTY", help="Remove every value.")
@click.option("--if-has", "has", multiple=True, metavar=_CLAUSE, help="Only if it has this value.")
@click.option("--if-not", "not", multiple=True, metavar=_CLAUSE, help="Only if it lacks this value.")
@click.option("--if-exists", "exists", multiple=True, metavar="SECTION.PROPERTY", help="Only if it has any value.")
@click.option("--if-empty", "empty", multiple=True, metavar="SECTION.PROPERTY", help="Only if it has no value.")
@_connected
def modify(run: Run, client: StorageManager, names: Sequence[str], **given: Sequence[str]) -> None:
    """Change metadata or an ACL, in one step: first what is deleted and removed, then what is reset and added."""

    def clauses(*kinds: str) -> list[dict[str, str]]:
        bare = ("delete", "exists", "empty")
        return [{"type": kind, **_clause(text, valued=kind not in bare)} for kind in kinds for text in given[kind]]

    changes, conditions = clauses("delete", "remove", "reset", "add"), clauses("has", "not", "exists", "empty")
    if not changes:
        raise click.UsageError("give --add, --remove, --reset or --delete")
    _report(run, names, client.modify(*({"name": one, "changes": changes, "conditions": conditions} for one in names)))


@manager.command()
@_names
@_set
@_connected
def make_collection(run: Run, client: StorageManager, names: Sequence[str], metadata: dict[str, Any]) -> None:
    """Make collections."""
    _report(run, names, client.make_collection(*({"name": name, "metadata": metadata} for name in names)))


@manager.command()
@_names
@_connected
def close_collection(run: Run, client: StorageManager, names: Sequence[str]) -> None:
    """Close collections, so that their entries stay as they are. Only an admin can undo it."""
    _report(run, names, client.close_collection(*names))


@manager.command()
@_names
@_connected
def unmake_collection(run: Run, client: StorageManager, names: Sequence[str]) -> None:
    """Remove empty collections."""
    _report(run, names, client.unmake_collection(*names))


@manager.command(name="list")
@click.argument("name")
@click.option("--show", multiple=True, metavar="SECTION[.PROPERTY]", help="Metadata to print with each entry.")
@_connected
def list_entries(run: Run, client: StorageManager, name: str, show: Sequence[str]) -> None:
    """List a collection. With --json and no --show, all the metadata is printed."""
    entries = client.entries(name, None if run.as_json and not show else show)
    if run.as_json:
        run.document(dict(entries))
    for entry, metadata in entries:
        for line in (entry, *_lines(metadata)):
            run.say(line)


@manager.command()
@click.argument("source")
@click.argument("target")
@click.option("--link", is_flag=True, help="Keep the source: give the file another name.")
@_connected
def move(run: Run, client: StorageManager, source: str, target: str, link: bool) -> None:
    """Rename a file or collection."""
    _report(run, [source], client.move({"source": source, "target": target, "preserveOriginal": link}))


@manager.command()
@click.argument("source")
@click.argument("target")
@_set
@_connected
def copy(run: Run, client: StorageManager, source: str, target: str, metadata: dict[str, Any]) -> None:
    """Have the gateway copy a file."""
    _report(run, [source], client.copy({"source": source, "target": target, "metadata": metadata}))


@manager.command()
@click.argument("patterns", metavar="PATTERN...", nargs=-1, required=True)
@_connected
def glob(run: Run, client: StorageManager, patterns: Sequence[str]) -> None:
    """Print the names that match. A pattern may hold *, ?, [...] and **."""
    for _, result in _report(run, patterns, client.glob(*patterns)):
        for name in result["names"]:
            run.say(name)
