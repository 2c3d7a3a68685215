"""`srmgw cp`."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from srmgw.cli.client_options import Run, client_command, human_size
from srmgw.client import urls
from srmgw.client.errors import GOOD, check, error_for
from srmgw.client.remotes import UserEnds, local_path
from srmgw.client.srm import SrmClient
from srmgw.client.trees import CopyOptions, Job, TreeCopy
from srmgw.contract import StorageError
from srmgw.protocol.srm import types as t
from srmgw.remote.verified import Delivered, make_directories

if TYPE_CHECKING:
    from rich.progress import Progress


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.argument("target", metavar="DESTINATION")
@click.option("--recursive", "-r", "-R", is_flag=True, help="Copy directories.")
@click.option("--force", "-f", "overwrite", is_flag=True, help="Overwrite files.")
@click.option("--update", "-u", is_flag=True, help="Pass over files whose checksums agree; overwrite the others.")
@click.option("--parents", "-p", is_flag=True, help="Make the directories above the destination.")
@click.option("--jobs", "-j", type=click.IntRange(1, 256), default=4, show_default=True, help="Files at once.")
@click.option("--retries", type=click.IntRange(0, 10), default=2, show_default=True, help="After a passing failure.")
@click.option("--space", metavar="NAME", help="The description or token of an SRM space to store in.")
@click.option(
    "--protocol",
    "protocols",
    type=click.Choice(["https", "gsiftp", "http", "ftp"]),
    multiple=True,
    help="What to ask an SRM server for, in order.  [default: https, gsiftp, http]",
)
@click.option("--require-checksum", is_flag=True, help="Fail if a server has no checksum to compare.")
@click.option("--third-party", is_flag=True, help="Have the SRM server copy by itself, with a delegated proxy.")
@click.option("--progress/--no-progress", default=None, help="By default, shown on a terminal.")
@click.option("--quiet", "-q", is_flag=True, help="Print only failures.")
@client_command
def cp(
    run: Run,
    sources: tuple[str, ...],
    target: str,
    space: str | None,
    protocols: tuple[str, ...],
    third_party: bool,
    progress: bool | None,
    quiet: bool,
    **chosen: Any,
) -> None:
    """Copy files, and verify their checksums.

    Each end is a local path, or an srm, https, http, gsiftp or ftp URL.
    """
    options, ends = CopyOptions(**chosen), UserEnds(run.credentials.network, protocols)
    if space and urls.scheme_of(target) != "srm":
        raise click.UsageError("--space needs an srm:// destination")
    if space:
        with SrmClient(target, run.credentials) as client:
            space = client.space_token(space)
    report = _Report(run, ends)
    if third_party:
        _have_copied(run, ends, sources, target, options, space, report)
    else:
        access = replace(run.credentials.access, space_token=space)
        with report.showing(sys.stderr.isatty() and not quiet if progress is None else progress):
            TreeCopy(ends, access, options, report).run(sources, target)
    run.document(report.files)
    if not quiet:
        report.summarise()


class _Report:
    def __init__(self, run: Run, ends: UserEnds) -> None:
        self.files: list[dict[str, Any]] = []
        self._run = run
        self._ends = ends
        self._lock = threading.Lock()
        self._bar: Progress | None = None
        self._started = time.monotonic()
        self._under_way: dict[Job, int] = {}
        self._found = self._total = self._finished = 0

    @contextmanager
    def showing(self, shown: bool) -> Iterator[None]:
        if not shown:
            yield
            return
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.DownloadColumn(),
            progress.TransferSpeedColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as self._bar:
            self._bar.add_task("", total=None)
            yield

    def found(self, job: Job) -> None:
        with self._lock:
            self._found += 1
            self._total += job.size
            self._draw()

    def progressed(self, job: Job, moved: int) -> None:
        with self._lock:
            self._under_way[job] = moved
            self._draw()

    def ended(self, job: Job, outcome: Delivered | StorageError | None) -> None:
        facts: dict[str, Any] = {"source": self._ends.public(job.source), "target": self._ends.public(job.target)}
        with self._lock:
            if isinstance(outcome, Delivered):
                facts |= {"status": "copied", "size": outcome.size, "checksums": dict(outcome.checksums)}
                facts["verified"] = outcome.verified
            elif outcome is None:
                facts |= {"status": "skipped", "size": job.size}
            else:
                facts |= {"status": "failed", "error": str(outcome)}
                self._run.fail(str(outcome))
            self.files.append(facts)
            self._under_way.pop(job, None)
            self._finished += job.size
            self._draw()

    def summarise(self) -> None:
        copied = [one for one in self.files if one["status"] == "copied"]
        size, seconds = sum(one["size"] for one in copied), time.monotonic() - self._started
        parts = [f"Copied {len(copied)} file{'s' * (len(copied) != 1)}, {human_size(size)} in {seconds:.1f} s"]
        counts = {
            "up to date": sum(one["status"] == "skipped" for one in self.files),
            "failed": sum(one["status"] == "failed" for one in self.files),
            "with no checksum to compare": sum(one["verified"] is False for one in copied),
        }
        self._run.say("; ".join(parts + [f"{count} {what}" for what, count in counts.items() if count]))

    def _draw(self) -> None:
        if self._bar:
            done = self._finished + sum(self._under_way.values())
            label = f"{min(len(self.files), self._found)}/{self._found} files"
            self._bar.update(self._bar.task_ids[0], total=max(self._total, done), completed=done, description=label)


def _have_copied(
    run: Run,
    ends: UserEnds,
    sources: tuple[str, ...],
    target: str,
    options: CopyOptions,
    space: str | None,
    report: _Report,
) -> None:
    """The destination pulls if it is an SRM server. Otherwise the source pushes."""
    server = target if urls.scheme_of(target) == "srm" else sources[0]
    if urls.scheme_of(server) != "srm" or any(local_path(url) is not None for url in (*sources, target)):
        raise click.UsageError("--third-party needs URLs at both ends, and srm:// at one of them")
    into, files = len(sources) > 1 or target.endswith("/"), []
    with ends.open(run.credentials.access) as remote:
        if options.parents:
            make_directories(ends, remote, target if into else ends.parent(target) or target)
        with suppress(StorageError):
            into = into or remote.stat(target).is_dir
        for source in sources:
            tree = t.DirOption(is_source_a_directory=True, all_level_recursive=True)
            files.append(
                t.CopyFileRequest(
                    source_surl=source,
                    target_surl=ends.child(target, urls.parse(source).name) if into else target,
                    dir_option=tree if options.recursive and remote.stat(source).is_dir else None,
                )
            )
    mode = "ALWAYS" if options.overwrite else "NEVER"
    with SrmClient(server, run.credentials) as client:
        first = client.srm_copy(
            file_requests=files,
            overwrite_option=t.OverwriteMode("WHEN_FILES_ARE_DIFFERENT" if options.update else mode),
            target_space_token=space,
            source_storage_system_info=[t.ExtraInfo(key="verified", value="true")] * options.require_checksum,
        )
        answer = client.wait(first)
    for one in answer.file_statuses:
        job = Job(one.source_surl, one.target_surl)
        if one.status.status_code not in GOOD:
            report.ended(job, StorageError(f"{urls.public(one.source_surl)}: {error_for(one.status)}"))
        elif one.file_size is not None or not options.recursive:
            report.ended(job, Delivered(one.file_size or 0, {}, None))
    if not run.failed:
        check(answer)
