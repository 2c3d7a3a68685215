"""A process is killed at each step of a file's life in turn, and another takes over."""

import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

from srmgw_hsm_cache import database, disk

from srmgw.contract import Locality
from srmgw.testing import get, open_backend, put

OPTIONS = {"root": "hpss", "cache_size": "1 MB", "mount_seconds": 0}
OLD, NEW = b"old" * 100, b"newer" * 100


def live(backend):
    assert list(backend.archive(["/file"])) == [("/file", None)]
    assert backend.evict(["/file"]) == [None]
    assert list(backend.recall(["/file"])) == [("/file", None)]
    put(backend, "/file", NEW, overwrite=True)


def die_at(step):
    """Just before a transaction, a flush or an unlink, which between them follow every change."""
    steps = itertools.count()

    def fatal(call):
        def guarded(*arguments, **options):
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return call(*arguments, **options)

        return guarded

    os.fsync, disk.Disk.remove = fatal(os.fsync), fatal(disk.Disk.remove)
    database.LocalDatabase.writing = fatal(database.LocalDatabase.writing)


def crash_everywhere(parent):
    """Runs in a process of its own, which has no thread and so can fork."""
    for step in itertools.count():
        directory = parent / str(step)
        directory.mkdir()
        if not (child := os.fork()):
            with open_backend("hpss_sim", OPTIONS, directory) as backend:
                put(backend, "/file", OLD)
                die_at(step)
                live(backend)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            return status
    raise AssertionError


def test_no_kill_loses_a_file_or_leaks_a_byte(tmp_path):
    subprocess.run([sys.executable, __file__, tmp_path], check=True)
    crashes = list(tmp_path.iterdir())
    assert len(crashes) > 15
    for directory in crashes:
        with open_backend("hpss_sim", OPTIONS, directory) as backend:
            # As the gateway does for a put that has ended.
            for open_upload in backend.uploads():
                backend.abort(open_upload.upload)
            for chore in backend.chores().values():
                chore()
            on_disk = [
                path.stat().st_size for path in (*directory.glob("hpss/cache/*/*"), *directory.glob("hpss/work/*"))
            ]
            entry = backend.stat("/file")
            assert on_disk == ([] if entry.locality is Locality.NEARLINE else [entry.size]), directory.name
            assert backend.cache().used == sum(on_disk)
            assert (list(backend.archive(["/file"])), backend.evict(["/file"])) == ([("/file", None)], [None])
            assert list(backend.recall(["/file"])) == [("/file", None)]
            assert get(backend, "/file") in (OLD, NEW)
            assert backend.report()["files_on_tape"] == 1


if __name__ == "__main__":
    import srmgw_hpss_sim.backend  # noqa: F401

    sys.exit(crash_everywhere(Path(sys.argv[1])))
