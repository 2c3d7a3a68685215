"""Replicated mounts for tests: their settings, what lies on their elements, and elements that fail on demand."""

import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from srmgw_posix.backend import PosixBackend
from srmgw_replicated.backend import ReplicatedBackend

from srmgw.contract import StorageError
from srmgw.testing import open_backend


def replicated_options(directory, names="abc", **options):
    for name in names:
        Path(directory, name).mkdir(parents=True, exist_ok=True)
    elements = {name: {"backend": "posix", "options": {"root": str(Path(directory, name))}} for name in names}
    return {"elements": elements, **options}


def replicated_mount(directory, **options):
    """For `mounts`, with the readers and writers of /data."""
    settings = {"backend": "replicated", "readers": ["cms"], "writers": ["atlas", "root"]}
    return {**settings, "options": replicated_options(directory, **options)}


def corrupt(path, offset=0):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)
        file.seek(offset)
        file.write(bytes([byte[0] ^ 0xFF]) if byte else b"x")


class Crash(BaseException):
    """The process has died: from here on, nothing that it does takes effect."""


class Cluster:
    """A replicated backend on three directories, on a clock that `settle` turns, with no chore running by itself.

    `faults[element]` is called with the name of each verb, and with `chunk` for each piece read or written.
    `crash_in` counts such calls and transactions down to a Crash, which lasts until `restart`.
    """

    def __init__(self, directory, database_url=None, **options):
        self.directory = Path(directory)
        self.database_url = database_url
        self.options = replicated_options(directory, **{"scrub_rate": "1 TB", "scrub_seconds": 1000, **options})
        self.faults = defaultdict(lambda: lambda verb: None)
        self.ahead = 0
        self.crash_in = None
        self._stack = ExitStack()
        self.restart()

    def restart(self, **options):
        self.close()
        self.options |= options
        self.crash_in = None
        self.backend = self.open()

    def open(self, name="/test"):
        """Another worker."""
        cluster, dead = self, threading.Event()

        def step():
            if cluster.crash_in is not None:
                cluster.crash_in -= 1
                if cluster.crash_in < 0:
                    dead.set()
            if dead.is_set():
                raise Crash

        class Rigged(ReplicatedBackend):
            def __init__(self, options, context):
                def open_element(backend, settings, own):
                    element = own.name.rpartition("#")[2]
                    opened = context.open_backend(backend, settings, own)
                    return _rigged(opened, lambda verb: (step(), cluster.faults[element](verb)))

                database = _RiggedDatabase(context.database, step)
                super().__init__(options, replace(context, open_backend=open_element, database=database))
                self.store.now = lambda: time.time() + cluster.ahead

        opening = open_backend(Rigged, self.options, self.directory, name=name, database_url=self.database_url)
        return self._stack.enter_context(opening)

    def close(self):
        self._stack.close()

    def fail(self, element, error, verbs=None):
        def fault(verb):
            if verbs is None or verb in verbs:
                raise error

        self.faults[element] = fault

    def mend(self):
        self.faults.clear()

    def run(self, *kinds):
        """Each chore whose name starts so, until it is idle. True if any had work."""
        worked = False
        for name, chore in self.backend.chores().items():
            if name.startswith(kinds):
                try:
                    while chore() == 0 and not name.startswith("heartbeat"):
                        worked = True
                except StorageError:
                    pass
        return worked

    def settle(self, seconds=0):
        """Let this much time pass, and do what is then due."""
        self.ahead += seconds
        self.run("heartbeat")
        for _ in range(20):
            if not self.run("scrubbing", "healing", "tidying"):
                return
        raise AssertionError("the chores never come to rest")

    def scrub(self):
        self.settle(self.options["scrub_seconds"] + 1)

    def miss_heartbeats(self):
        for _ in range(3):
            self.run("heartbeat")

    def metadata(self, path, section):
        (found,) = self.backend.describe([path])
        return {name: value for its_section, name, value in found if its_section == section}

    def guid(self, path):
        return self.metadata(path, "catalog")["GUID"]

    def replicas(self, path, state="alive"):
        """The data files of the replicas in this state, by element."""
        found = [key.split(":") for key, value in self.metadata(path, "locations").items() if value == state]
        return {name: self.directory / name / "replicas" / reference[:2] / reference for name, reference in found}

    def stored(self):
        """Every file on the elements but their markers."""
        found = (path for name in self.options["elements"] for path in (self.directory / name).rglob("*"))
        return {path for path in found if path.is_file() and path.name != "element.label"}


class _RiggedDatabase:
    def __init__(self, database, step):
        self._database, self._step = database, step
        self.migrate, self.reading = database.migrate, database.reading

    def write(self, work, /, *args, **kwargs):
        self._step()
        return self._database.write(work, *args, **kwargs)


def _rigged(backend, fault):
    assert isinstance(backend, PosixBackend)

    def pieces(chunks):
        for chunk in chunks:
            fault("chunk")
            yield chunk

    def rig(verb):
        real = getattr(backend, verb)

        def call(*arguments, **options):
            fault(verb)
            if verb == "write":
                return real(arguments[0], pieces(arguments[1]))
            return pieces(real(*arguments)) if verb == "read" else real(*arguments, **options)

        setattr(backend, verb, call)

    for verb in ("stat", "list", "mkdir", "delete", "read", "write", "commit", "abort", "usage"):
        rig(verb)
    return backend
