"""Many transfers at once: directories are walked while workers copy the files."""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from srmgw.client import urls
from srmgw.client.local import LINK, SPECIAL
from srmgw.client.remotes import UserEnds, local_path
from srmgw.client.transfers import transfer
from srmgw.contract import ALGORITHMS, Entry, InvalidName, IsADirectory, NotADirectory, StorageError, Unavailable
from srmgw.remote import FarAccess, Remote, Remotes
from srmgw.remote.verified import Delivered, blaming, look, make_directories, with_grace

_DEEPEST = 200


@dataclass(frozen=True, slots=True)
class Job:
    source: str
    target: str
    size: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class CopyOptions:
    recursive: bool = False
    overwrite: bool = False
    update: bool = False
    """Pass over files whose checksums agree, and overwrite the others."""
    parents: bool = False
    require_checksum: bool = False
    jobs: int = 4
    retries: int = 2


class Observer(Protocol):
    """Called from several threads."""

    def found(self, job: Job) -> None: ...

    def progressed(self, job: Job, moved: int) -> None: ...

    def ended(self, job: Job, outcome: Delivered | StorageError | None) -> None:
        """None: the file was there already."""


class _Stopped(Exception):
    pass


class TreeCopy:
    def __init__(self, ends: UserEnds, access: FarAccess, options: CopyOptions, observer: Observer) -> None:
        self._ends = ends
        self._access = access
        self._options = options
        self._observer = observer
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._crashes: list[Exception] = []

    def run(self, sources: Sequence[str], target: str) -> None:
        """As `cp`. One file's failure goes to the observer; what is raised concerns them all."""
        ended = threading.Semaphore(0)
        for _ in range(self._options.jobs):
            threading.Thread(target=self._work, args=(ended,), daemon=True).start()
        running = self._options.jobs
        try:
            with self._ends.open(self._access) as remote:
                self._plan(remote, sources, target)
            self._jobs.put(None)
            while running:
                running -= ended.acquire()
        finally:
            # After an interrupt, the workers abort their requests and remove their partial files.
            self._stop.set()
            self._jobs.put(None)
            while running:
                running -= ended.acquire()
        if self._crashes:
            raise self._crashes[0]

    def _plan(self, remote: Remote, sources: Sequence[str], target: str) -> None:
        with blaming(f"the destination {self._ends.public(target)}"):
            into = self._prepare(remote, target, many=len(sources) > 1)
        for source in sources:
            job = Job(source, target)
            try:
                with blaming(f"the source {self._ends.public(source)}"):
                    entry = self._look_at_source(remote, source)
                if into and entry.name and not source.endswith("/."):
                    job = Job(source, self._ends.child(target, entry.name))
                self._check_apart(job)
                self._add(remote, job, entry, 0)
            except StorageError as error:
                self._observer.ended(job, error)

    def _look_at_source(self, remote: Remote, source: str) -> Entry:
        try:
            entry = remote.stat(source)
        except StorageError:
            # A URL that is signed for GET can be read, though not looked at. The transfer will tell.
            if urls.scheme_of(source) not in ("http", "https") or self._options.recursive:
                raise
            entry = Entry(urls.parse(source).name)
        if entry.is_dir and not self._options.recursive:
            raise IsADirectory("it is a directory; use -r")
        return entry if urls.is_name(entry.name) else replace(entry, name="")

    def _prepare(self, remote: Remote, target: str, *, many: bool) -> bool:
        """Whether the sources go inside the target."""
        must_be_directory = many or target.endswith("/")
        if self._options.parents:
            make_directories(self._ends, remote, target if must_be_directory else self._ends.parent(target) or target)
        if must_be_directory:
            if not remote.stat(target).is_dir:
                raise NotADirectory("it is not a directory")
            return True
        self._ends.kind_of(target)
        with suppress(StorageError):
            return remote.stat(target).is_dir
        return False

    def _check_apart(self, job: Job) -> None:
        source, target = (self._ends.identity(url).rstrip("/") + "/" for url in (job.source, job.target))
        if target.startswith(source):
            raise InvalidName(f"{self._ends.public(job.source)} cannot be copied onto or into itself")

    def _add(self, remote: Remote, job: Job, entry: Entry, depth: int) -> None:
        if not entry.is_dir:
            job = replace(job, size=entry.size)
            self._observer.found(job)
            self._jobs.put(job)
            return
        with blaming(f"the source {self._ends.public(job.source)}"):
            children = _children(remote, job.source, depth)
        with blaming(f"the destination {self._ends.public(job.target)}"):
            if not depth and look(remote, job.target) is None:
                remote.mkdir(job.target)
            make_directories(self._ends, remote, job.target)
        for child in children:
            beneath = Job(self._ends.child(job.source, child.name), self._ends.child(job.target, child.name))
            try:
                if local_path(job.source) is not None and child.tag in (LINK, SPECIAL):
                    what = "a link to a directory" if child.tag == LINK else "not a regular file"
                    raise InvalidName(f"the source {beneath.source} is {what}, and was left out")
                self._add(remote, beneath, child, depth + 1)
            except StorageError as error:
                self._observer.ended(beneath, error)

    def _work(self, ended: threading.Semaphore) -> None:
        checkpoint = with_grace(self._check)
        access = replace(self._access, checkpoint=checkpoint)
        try:
            with self._ends.open(access) as reader, self._ends.open(access) as writer:
                while (job := self._jobs.get()) and not self._stop.is_set():
                    self._observer.ended(job, self._persist(reader, writer, job, checkpoint))
        except _Stopped:
            pass
        except Exception as error:
            self._crashes.append(error)
            self._stop.set()
        finally:
            self._jobs.put(None)
            ended.release()

    def _persist(
        self, reader: Remote, writer: Remote, job: Job, checkpoint: Callable[[], None]
    ) -> Delivered | StorageError | None:
        def on_progress(moved: int, size: int | None) -> None:
            checkpoint()
            self._observer.progressed(job, moved)

        options, tries = self._options, 0
        while True:
            try:
                if options.update and _are_same(reader, writer, job):
                    return None
                return transfer(
                    reader,
                    job.source,
                    writer,
                    job.target,
                    overwrite=options.overwrite or options.update,
                    require_checksum=options.require_checksum,
                    on_progress=on_progress,
                )
            except StorageError as error:
                if not isinstance(error, Unavailable) or tries >= options.retries or self._stop.wait(2**tries):
                    return error
            tries += 1

    def _check(self) -> None:
        if self._stop.is_set():
            raise _Stopped


def walk(remotes: Remotes, remote: Remote, url: str, depth: int = 0) -> Iterator[tuple[str, str, Entry]]:
    """Each entry beneath a directory, parents first: its URL, its path from there, and its facts."""
    for entry in _children(remote, url, depth):
        child = remotes.child(url, entry.name)
        yield child, entry.name, entry
        if entry.is_dir:
            for deeper, path, facts in walk(remotes, remote, child, depth + 1):
                yield deeper, f"{entry.name}/{path}", facts


def _children(remote: Remote, url: str, depth: int) -> list[Entry]:
    if depth > _DEEPEST:
        raise StorageError(f"the tree is more than {_DEEPEST} levels deep; a link may lead in a circle")
    return sorted(remote.list(url), key=lambda entry: entry.name)


def _are_same(reader: Remote, writer: Remote, job: Job) -> bool:
    ends = [(writer, job.target), (reader, job.source)]
    # The far end chooses the algorithm, since this machine can compute any.
    (first, first_url), (second, second_url) = sorted(ends, key=lambda end: local_path(end[1]) is not None)
    with suppress(StorageError):
        there = look(writer, job.target)
        if there and there.size == job.size and (offered := first.checksums(first_url, ALGORITHMS)):
            name = min(offered)
            return second.checksums(second_url, [name]).get(name) == offered[name]
    return False
