"""`srmgw ls`, `stat`, `mkdir`, `mv` and `rm`, for srm, https, gsiftp and ftp URLs."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import click

from srmgw.cli.client_options import Run, client_command
from srmgw.client import urls
from srmgw.client.remotes import AnyRemote, FarEnds
from srmgw.client.srm import SrmClient
from srmgw.client.srm_remote import entry_of
from srmgw.client.trees import walk
from srmgw.contract import ALGORITHMS, Entry, IsADirectory, NotEmpty, NotFound, NotSupported
from srmgw.protocol.srm.types import MetaDataPathDetail
from srmgw.remote.verified import make_directories

_urls = click.argument("targets", metavar="URL...", nargs=-1, required=True)


@click.command()
@_urls
@click.option("--long", "-l", is_flag=True, help="Show size, time and locality.")
@click.option("--recursive", "-R", "-r", is_flag=True, help="Descend into directories.")
@click.option("--directory", "-d", is_flag=True, help="Show a directory itself.")
@client_command
def ls(run: Run, targets: tuple[str, ...], long: bool, recursive: bool, directory: bool) -> None:
    """List directories on a server."""
    listed = []
    with _opened(run) as (ends, remote):
        for url in targets:
            with run.about(url):
                own = remote.stat(url)
                found: Iterable[tuple[str, str, Entry]] = [(url, own.name or "/", own)]
                if own.is_dir and not directory:
                    if len(targets) > 1:
                        run.say(f"{urls.public(url)}:")
                    found = walk(ends, remote, url) if recursive else _one_level(ends, remote, url)
                for child, name, entry in found:
                    run.say(_long_line(child, name, entry) if long else name + "/" * (entry.is_dir and name != "/"))
                    listed += [_facts(child, entry)] * run.as_json
    run.document(listed)


@click.command()
@_urls
@click.option("--checksum", type=click.Choice(ALGORITHMS, case_sensitive=False), help="Ask for this checksum too.")
@client_command
def stat(run: Run, targets: tuple[str, ...], checksum: str | None) -> None:
    """Describe files on a server."""
    described: list[dict[str, Any]] = []
    with _opened(run) as (_, remote):
        for url in targets:
            with run.about(url):
                facts = _describe(run, remote, url)
                if checksum and facts["type"] == "file" and checksum not in facts["checksums"]:
                    facts["checksums"] |= remote.checksums(url, [checksum])
                    if checksum not in facts["checksums"]:
                        run.fail(f"{urls.public(url)}: the server offers no {checksum}")
                if described:
                    run.say("")
                described.append(facts)
                for name, value in (facts | facts["checksums"]).items():
                    if name not in ("checksums", "name") and value not in (None, []):
                        shown = " ".join(value) if isinstance(value, list) else value
                        run.say(f"{name.replace('_', ' '):>14}: {shown}")
    run.document(described)


@click.command()
@_urls
@click.option("--parents", "-p", is_flag=True, help="Make missing parents, and accept a directory that exists.")
@client_command
def mkdir(run: Run, targets: tuple[str, ...], parents: bool) -> None:
    """Make directories on a server."""
    made = []
    with _opened(run) as (ends, remote):
        for url in targets:
            with run.about(url):
                if parents:
                    make_directories(ends, remote, url)
                else:
                    remote.mkdir(url)
                made.append({"url": urls.public(url)})
    run.document(made)


@click.command()
@click.argument("source", metavar="URL")
@click.argument("target", metavar="NEW_URL")
@client_command
def mv(run: Run, source: str, target: str) -> None:
    """Rename a file or directory on a server, or move it into a directory."""
    with _opened(run) as (ends, remote), run.about(source):
        with suppress(NotFound):
            if urls.parse(source).origin == urls.parse(target).origin and remote.stat(target).is_dir:
                target = ends.child(target, urls.parse(source).name)
        remote.move(source, target)
        run.document({"source": urls.public(source), "target": urls.public(target)})


@click.command()
@_urls
@click.option("--recursive", "-r", "-R", is_flag=True, help="Remove directories with everything in them.")
@click.option("--dir", "-d", "empty", is_flag=True, help="Remove empty directories.")
@click.option("--force", "-f", is_flag=True, help="Accept a file that is not there.")
@client_command
def rm(run: Run, targets: tuple[str, ...], recursive: bool, empty: bool, force: bool) -> None:
    """Remove files from a server."""
    removed = []
    with _opened(run) as (ends, remote):
        for url in targets:
            with run.about(url), suppress(*[NotFound] * force):
                if not remote.stat(url).is_dir:
                    remote.delete(url)
                elif recursive:
                    _remove_tree(run, ends, remote, url)
                elif empty:
                    remote.rmdir(url)
                else:
                    raise IsADirectory("it is a directory; use -r, or -d if it is empty")
                removed.append({"url": urls.public(url)})
    run.document(removed)


@contextmanager
def _opened(run: Run) -> Iterator[tuple[FarEnds, AnyRemote]]:
    ends = FarEnds(run.credentials.network)
    with ends.open(run.credentials.access) as remote:
        yield ends, remote


def _one_level(ends: FarEnds, remote: AnyRemote, url: str) -> Iterator[tuple[str, str, Entry]]:
    for entry in sorted(remote.list(url), key=lambda entry: entry.name):
        yield ends.child(url, entry.name), entry.name, entry


def _remove_tree(run: Run, ends: FarEnds, remote: AnyRemote, url: str) -> None:
    if ends.parent(url) is None:
        raise IsADirectory("it is the root of the server; name what is to be removed")
    if urls.scheme_of(url) == "srm":
        # Some servers remove only trees that hold no file.
        with SrmClient(url, run.credentials) as client, suppress(NotSupported, NotEmpty):
            client.rmdir(url, recursive=True)
            return
    for child, _, entry in reversed(list(walk(ends, remote, url))):
        with run.about(child), suppress(NotFound):
            (remote.rmdir if entry.is_dir else remote.delete)(child)
    remote.rmdir(url)


def _describe(run: Run, remote: AnyRemote, url: str) -> dict[str, Any]:
    if urls.scheme_of(url) == "srm":
        with SrmClient(url, run.credentials) as client:
            detail = client.stat(url)
        return _facts(url, entry_of(detail)) | _srm_facts(detail)
    return _facts(url, remote.stat(url))


def _facts(url: str, entry: Entry) -> dict[str, Any]:
    modified = _modified(entry)
    return {
        "url": urls.public(url),
        "name": entry.name,
        "type": "directory" if entry.is_dir else "file",
        "size": entry.size,
        "modified": modified and modified.isoformat(timespec="seconds"),
        "locality": _locality(url, entry),
        "checksums": dict(entry.checksums),
    }


def _srm_facts(detail: MetaDataPathDetail) -> dict[str, Any]:
    owner, group, policy = detail.owner_permission, detail.group_permission, detail.retention_policy_info
    modes = (owner and owner.mode, group and group.mode, detail.other_permission)
    letters = "".join(letter.lower() if letter in (mode or "") else "-" for mode in modes for letter in "RWX")
    return {
        "owner": owner and owner.user_id,
        "group": group and group.group_id,
        "permissions": letters if any(modes) else None,
        "storage_type": detail.file_storage_type,
        "retention": policy and policy.retention_policy,
        "latency": policy and policy.access_latency,
        "space_tokens": list(detail.space_tokens),
        "lifetime_left": None if detail.lifetime_left == -1 else detail.lifetime_left,
        "status": detail.status and detail.status.status_code,
    }


def _locality(url: str, entry: Entry) -> str | None:
    """Only SRM tells."""
    return entry.locality if urls.scheme_of(url) == "srm" and not entry.is_dir else None


def _long_line(url: str, name: str, entry: Entry) -> str:
    modified = _modified(entry)
    when = f"{modified.astimezone():%Y-%m-%d %H:%M}" if modified else "-"
    return f"{'d' if entry.is_dir else '-'} {entry.size:>14} {when:<16} {_locality(url, entry) or '-':<19} {name}"


def _modified(entry: Entry) -> datetime | None:
    return datetime.fromtimestamp(entry.mtime_ns // 10**9, UTC) if entry.mtime_ns > 0 else None
