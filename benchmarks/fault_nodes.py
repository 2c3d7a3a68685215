"""The gateways of the fault trial."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress

from tests.support.gateway import CHECKOUT, RunningGateway
from tests.support.ports import is_open, wait_for_port
from tests.support.processes import children, is_running
from tests.support.waiting import eventually


class Node(RunningGateway):
    """On troubled storage. Its log comes through a pipe, so that a full disk loses none of it."""

    is_up = False
    launcher = ()

    def start(self):
        command = [*self.launcher, sys.executable, "-m", "benchmarks.troubled_srmgw", "serve", "--config", self.config]
        log = self.log_file.open("ab", buffering=0)
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = self.process = subprocess.Popen(command, cwd=CHECKOUT, bufsize=0, **pipes)

        def keep_log():
            with log, process.stdout:
                shutil.copyfileobj(process.stdout, log)

        threading.Thread(target=keep_log, daemon=True).start()
        try:
            for port in self.ports.values():
                wait_for_port(port, process)
        except BaseException:
            self.kill()
            raise
        self.is_up = True
        return self

    def kill(self):
        self.is_up, workers = False, self.workers
        super().kill()
        # Their ports would be taken for those of the next start.
        eventually(lambda: not any(map(is_running, workers)) and not any(map(is_open, self.ports.values())))

    @property
    def workers(self):
        return children(self.process.pid)


class Host(Node):
    """In a process namespace of its own, so that other nodes cannot see whether it lives. Needs root."""

    launcher = ("unshare", "--pid", "--mount-proc", "--kill-child")

    @property
    def supervisors(self):
        """One, or none once it has ended."""
        return children(self.process.pid)

    @property
    def workers(self):
        return [worker for supervisor in self.supervisors for worker in children(supervisor)]

    @property
    def namespace(self):
        return os.readlink(f"/proc/{self.supervisors[0]}/ns/pid")

    def freeze(self):
        """As when its power fails: it falls silent, and none of its connections is closed."""
        self.is_up = False
        for find in (lambda: self.supervisors, lambda: self.workers):
            for pid in find():
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGSTOP)

    def stop(self):
        # unshare passes on no signal.
        os.kill(self.supervisors[0], signal.SIGTERM)
        super().stop()
