"""A throwaway PostgreSQL server on loopback, started once in each test process."""

import atexit
import functools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

from tests.support.needs import missing
from tests.support.ports import free_port
from tests.support.waiting import eventually


def _programs():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    found = debian[-1] if debian else shutil.which("initdb") or missing("PostgreSQL")
    return Path(found).resolve().parent


def _account():
    """Arguments for Popen, since PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    try:
        user = pwd.getpwnam("postgres")
    except KeyError:
        user = pwd.getpwnam("nobody")
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


class Postgres:
    def __init__(self):
        try:
            import psycopg
        except ImportError:
            missing("psycopg")
        self._psycopg = psycopg
        self._programs, self._account = _programs(), _account()
        self.port = free_port()
        self.directory = Path(tempfile.mkdtemp(prefix="srmgw-postgres-"))
        if self._account:
            os.chown(self.directory, self._account["user"], self._account["group"])
        options = ["--username=srmgw", "--auth=trust", "--encoding=UTF8", "--locale=C.UTF-8", "--no-sync"]
        assert self._run("initdb", *options).wait() == 0, (self.directory / "log").read_text()
        self.start()

    def start(self):
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "fsync": "off",
            "shared_buffers": "32MB",
            "max_connections": 200,
        }
        self._process = self._run("postgres", *(f"--{name}={value}" for name, value in settings.items()))
        eventually(self._answers, timeout=90)

    def stop(self, crash=False):
        """After a crash, the next start recovers from the write-ahead log."""
        self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
        self._process.wait()

    def remove(self):
        self.stop()
        shutil.rmtree(self.directory)

    def new_database_url(self):
        name = f"test_{uuid.uuid4().hex}"
        with self._psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://srmgw@127.0.0.1:{self.port}/{database}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self.directory / "data", *arguments]
        with (self.directory / "log").open("a") as log:
            return subprocess.Popen(command, cwd=self.directory, stdout=log, stderr=log, **self._account)

    def _answers(self):
        assert self._process.poll() is None, (self.directory / "log").read_text()
        try:
            self._psycopg.connect(self._url("postgres")).close()
        except self._psycopg.OperationalError:
            return False
        return True


@functools.cache
def shared_server():
    server = Postgres()
    atexit.register(server.remove)
    return server


def new_database_url():
    """An empty database on this process's server."""
    return shared_server().new_database_url()
