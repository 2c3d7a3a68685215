"""What the throwaway storage servers share: an account that is not root, a directory, and a process to disturb."""

import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.ports import free_port, wait_for_port
from tests.support.waiting import eventually

# Not nobody, whom systemd presents to sshd as a locked account.
ACCOUNT = pwd.getpwnam("daemon") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())


def hand_over(path):
    """Give a file or tree that a test made to the account that the servers run as."""
    if os.geteuid() == 0:
        for member in (path, *Path(path).rglob("*")):
            os.lchown(member, ACCOUNT.pw_uid, ACCOUNT.pw_gid)
    return path


def _family(pid):
    """The process and its descendants, each frozen before its children are looked up."""
    try:
        os.kill(pid, signal.SIGSTOP)
        eventually(lambda: all(_halted(task) for task in Path(f"/proc/{pid}/task").iterdir()), pause=0.001)
    except (ProcessLookupError, FileNotFoundError):
        return []
    children = [int(entry.name) for entry in Path("/proc").glob("[0-9]*") if _status(entry)[1] == str(pid)]
    return [pid, *(member for child in children for member in _family(child))]


def _status(entry):
    try:
        return (entry / "stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ["X", ""]


def _halted(task):
    return _status(task)[0] in "TtZX"


def _signal(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


class Daemon:
    """A server that runs within a `with` block. Its files are under `data`, and all are removed afterwards."""

    def __init__(self):
        self.port = free_port()
        self.directory = Path(tempfile.mkdtemp(prefix=f"srmgw-{type(self).__name__.lower()}-"))
        self.directory.chmod(0o755)
        self.data = self.directory / "data"
        self.data.mkdir()
        self._processes = []
        self._mounts = itertools.count()

    def __enter__(self):
        try:
            hand_over(self.directory)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.directory, ignore_errors=True)

    @property
    def pid(self):
        return self._processes[0].pid

    def start(self):
        raise NotImplementedError

    def stop(self):
        """End it as a crash would, with every connection."""
        for process in self._processes:
            if process.poll() is None:
                _signal(_family(process.pid), signal.SIGKILL)
            process.wait()
        self._processes = []

    def restart(self):
        self.stop()
        self.start()

    @contextmanager
    def stopped(self):
        self.stop()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def paused(self):
        """Hung: its connections stay open, and nothing answers."""
        frozen = [pid for process in self._processes for pid in _family(process.pid)]
        try:
            yield
        finally:
            _signal(frozen, signal.SIGCONT)

    def new_directory(self):
        directory = self.data / f"mount-{next(self._mounts)}"
        directory.mkdir()
        return hand_over(directory)

    def log(self):
        return (self.directory / "log").read_text(errors="replace")

    def _launch(self, command, port, env=None):
        account = {"user": ACCOUNT.pw_uid, "group": ACCOUNT.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
        env = {"PATH": os.environ["PATH"], "HOME": str(self.directory)} | (env or {})
        with (self.directory / "log").open("a") as log:
            process = subprocess.Popen(
                command, cwd=self.directory, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **account
            )
        self._processes.append(process)
        try:
            if port:
                wait_for_port(port, process)
        except RuntimeError as error:
            raise RuntimeError(f"{error}\n{self.log()}") from None
