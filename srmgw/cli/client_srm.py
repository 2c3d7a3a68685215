"""`srmgw ping`, `stage` and `space`."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, TextIO

import click

from srmgw.cli.client_options import Run, client_command, human_size
from srmgw.client import urls
from srmgw.client.errors import GOOD, PENDING, check, error_for
from srmgw.client.remotes import FarEnds
from srmgw.client.srm import SrmClient
from srmgw.client.trees import walk
from srmgw.contract import InvalidName, NotFound
from srmgw.contract.options import parse_size
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t

_FILES_PER_REQUEST = 1000
_SECONDS = click.IntRange(-1, 2**31 - 1)


@click.command()
@click.argument("server", metavar="SERVER")
@client_command
def ping(run: Run, server: str) -> None:
    """Ask an SRM server what it is. SERVER is HOST[:PORT], or any SURL on it."""
    with SrmClient(_endpoint(server), run.credentials) as client:
        started = time.monotonic()
        answer = client.ping()
        seconds = time.monotonic() - started
        offered = client.srm_get_transfer_protocols()
    protocols = [one.transfer_protocol for one in offered.protocol_info]
    details = {one.key: one.value for one in answer.other_info}
    run.say(f"{client.root.authority} speaks SRM {answer.version_info}, and answered in {seconds * 1000:.0f} ms")
    for name, value in {**details, "protocols": " ".join(protocols) or error_for(offered.return_status)}.items():
        run.say(f"  {name}: {value}")
    facts = {"version": answer.version_info, "seconds": round(seconds, 4), "details": details, "protocols": protocols}
    run.document({"server": client.root.authority, **facts})


@click.command()
@click.argument("surls", metavar="SURL...", nargs=-1)
@click.option("--from-file", type=click.File(), help="More SURLs, one to a line. - is standard input.")
@click.option("--recursive", "-r", is_flag=True, help="Stage everything in these directories.")
@click.option("--lifetime", type=_SECONDS, metavar="SECONDS", help="How long the files stay pinned.")
@click.option("--wait/--no-wait", default=True, help="--no-wait prints the request's token and returns.")
@click.option("--status", "polled", metavar="TOKEN", help="Show an earlier request. Give any SURL of its server.")
@click.option("--release", "released", metavar="TOKEN", help="End an earlier request, and its pins.")
@client_command
def stage(
    run: Run,
    surls: tuple[str, ...],
    from_file: TextIO | None,
    recursive: bool,
    lifetime: int | None,
    wait: bool,
    polled: str | None,
    released: str | None,
) -> None:
    """Bring files from tape, and pin them on disk."""
    named = [*surls, *filter(None, map(str.strip, from_file or ()))]
    if not named:
        raise click.UsageError("name a SURL")
    if token := polled or released:
        with SrmClient(_endpoint(named[0]), run.credentials) as client:
            if released:
                check(client.srm_abort_request(request_token=token))
                run.document({"token": token})
            else:
                status = client.srm_status_of_bring_online_request(request_token=token)
                run.document([_staged(run, token, status)])
        return
    with ExitStack() as opened:
        started = []
        for server, files in _by_server(run, named, recursive).items():
            client = opened.enter_context(SrmClient(server, run.credentials))
            # All are submitted before any is awaited, so that the tape system can order them.
            for at in range(0, len(files), _FILES_PER_REQUEST):
                first = client.stage(*files[at : at + _FILES_PER_REQUEST], lifetime=lifetime, wait=False)
                started.append((client, first))
        try:
            answers = [client.wait(first, _show_progress) if wait else first for client, first in started]
        except BaseException:
            for client, first in started:
                client.abort_quietly(first.request_token)
            raise
    run.document([_staged(run, answer.request_token, answer) for answer in answers])


@click.command()
@click.argument("server", metavar="SERVER")
@click.argument("name", required=False)
@click.option("--reserve", metavar="SIZE", help="Reserve a space called NAME, such as '10 TB'.")
@click.option("--resize", metavar="SIZE", help="Change the size of the space.")
@click.option("--lifetime", type=_SECONDS, metavar="SECONDS", help="Of the space. -1 is for ever.")
@click.option("--retention", type=click.Choice(t.RetentionPolicy, case_sensitive=False), default="REPLICA")
@click.option("--latency", type=click.Choice(t.AccessLatency, case_sensitive=False))
@click.option("--release", is_flag=True, help="Give the space up.")
@client_command
def space(
    run: Run,
    server: str,
    name: str | None,
    reserve: str | None,
    resize: str | None,
    lifetime: int | None,
    retention: str,
    latency: str | None,
    release: bool,
) -> None:
    """Show, reserve or release spaces. NAME is a description or a token."""
    changes = resize is not None or (lifetime is not None and reserve is None)
    if (reserve is not None) + changes + release > 1:
        raise click.UsageError("reserve, change or release a space, one at a time")
    if (changes or release) and name is None:
        raise click.UsageError("name the space")
    size = None if (text := reserve or resize) is None else _size(text)
    with SrmClient(_endpoint(server), run.credentials) as client:
        if reserve is not None:
            made = client.reserve(size or 0, description=name, lifetime=lifetime, retention=retention, latency=latency)
            tokens = [made.space_token or ""]
        elif name and (changes or release):
            tokens = [client.space_token(name)]
        else:
            tokens = list(client.space_tokens(name)) or ([name] if name else [])
        if release:
            check(client.srm_release_space(space_token=tokens[0]))
            run.document([{"token": tokens[0]}])
            return
        if changes:
            first = client.srm_update_space(
                space_token=tokens[0],
                new_size_of_total_space_desired=size,
                new_size_of_guaranteed_space_desired=size,
                new_lifetime=lifetime,
            )
            check(client.wait(first))
        _show_spaces(run, client, tokens, name)


def _show_spaces(run: Run, client: SrmClient, tokens: list[str], name: str | None) -> None:
    shown = []
    for one in client.spaces(*tokens) if tokens else ():
        if one.total_size is None and one.status and one.status.status_code not in GOOD:
            is_unknown = one.space_token == name and one.status.status_code is t.StatusCode.INVALID_REQUEST
            error = NotFound("no space has that description or token") if is_unknown else error_for(one.status)
            run.fail(f"{one.space_token}: {error}")
        else:
            shown.append(_space_facts(one))
    if shown:
        width = max(len(facts["token"]) for facts in shown)
        run.say(f"{'TOKEN':<{width}} {'TOTAL':>9} {'USED':>9} {'FREE':>9}  {'POLICY':<18} LIFETIME")
        for facts in shown:
            sizes = " ".join(f"{human_size(facts[size] or 0):>9}" for size in ("total", "used", "free"))
            policy = "/".join(filter(None, (facts["retention"], facts["latency"])))
            left = "unlimited" if facts["lifetime_left"] is None else f"{facts['lifetime_left']} s"
            run.say(f"{facts['token']:<{width}} {sizes}  {policy:<18} {left}")
    elif not run.failed:
        run.say("The server lists no space for you. A site's own spaces may have to be asked for by name.")
    run.document(shown)


def _space_facts(space: t.MetaDataSpace) -> dict[str, Any]:
    policy, total, free = space.retention_policy_info, space.total_size, space.unused_size
    return {
        "token": space.space_token,
        "owner": space.owner,
        "total": total,
        "guaranteed": space.guaranteed_size,
        "used": None if total is None or free is None else max(0, total - free),
        "free": free,
        "retention": policy and policy.retention_policy,
        "latency": policy and policy.access_latency,
        "lifetime_left": None if space.lifetime_left == -1 else space.lifetime_left,
        "status": space.status and space.status.status_code,
    }


def _by_server(run: Run, surls: list[str], recursive: bool) -> dict[str, list[str]]:
    servers: dict[str, list[str]] = {}
    for surl in surls:
        with run.about(surl):
            if urls.scheme_of(surl) != "srm":
                raise InvalidName("staging needs an srm:// URL")
            root = urls.parse(surl).root.text
            servers.setdefault(root, []).extend(_files_in(run, surl) if recursive else [surl])
    return servers


def _files_in(run: Run, surl: str) -> Iterator[str]:
    ends = FarEnds(run.credentials.network)
    with ends.open(run.credentials.access) as remote:
        if remote.stat(surl).is_dir:
            yield from (url for url, _, entry in walk(ends, remote, surl) if not entry.is_dir)
        else:
            yield surl


def _show_progress(answer: m.BringOnlineResponse) -> None:
    if sys.stderr.isatty():
        waiting = sum(one.status.status_code in PENDING for one in answer.file_statuses)
        line = f"waiting for {waiting} of {len(answer.file_statuses)} files" if waiting else ""
        click.echo(f"\r\x1b[K{line}", nl=False, err=True)


def _staged(
    run: Run, token: str | None, answer: m.BringOnlineResponse | m.StatusOfBringOnlineRequestResponse
) -> dict[str, Any]:
    files = []
    if not answer.file_statuses:
        check(answer)
    for one in answer.file_statuses:
        code = one.status.status_code
        state = "online" if code in GOOD else "waiting" if code in PENDING else "failed"
        state = "released" if code is t.StatusCode.RELEASED else state
        error = str(error_for(one.status)) if state == "failed" else None
        if error:
            run.fail(f"{one.source_surl}: {error}")
        else:
            run.say(f"{state:<8} {one.source_surl}")
        files.append({"url": one.source_surl, "state": state, "error": error, "pin_left": one.remaining_pin_time})
    run.say(f"token    {token}")
    return {"token": token, "status": answer.return_status.status_code, "files": files}


def _endpoint(server: str) -> str:
    return server if "://" in server else f"srm://{server}"


def _size(text: str) -> int:
    try:
        size = parse_size(text)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if not isinstance(size, int) or not 0 < size < 2**63:
        raise click.UsageError(f"a space cannot have the size {text}")
    return size
