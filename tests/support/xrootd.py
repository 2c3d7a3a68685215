"""Real XRootD servers for tests. xrootd cannot bind to one address, so it is told to serve only loopback.

with Xrootd() as server:
    options = server.new_mount()        # for an xrootd mount on a new, empty directory
    server.local(options)               # that directory on this host
"""

import shutil
from contextlib import ExitStack, contextmanager
from pathlib import Path

from XRootD import client
from XRootD.client.flags import OpenFlags

from tests.support.daemons import Daemon
from tests.support.needs import need_program
from tests.support.ports import free_port
from tests.support.waiting import eventually


class Xrootd(Daemon):
    """A data server that exports `data` as `/`.

    `lines` are added to its configuration, with {port} and {directory} filled in: "xrd.protocol http:{port}
    libXrdHttp.so" adds HTTP. It runs as `daemon` under root, so the `files` that it needs, such as a host
    key, are copied into `directory` under their own names.
    """

    def __init__(self, *lines, checksums="adler32 crc32c md5", files=()):
        self._program = need_program("xrootd")
        super().__init__()
        for file in files:
            shutil.copy(file, self.directory)
        settings = [
            "xrd.port {port}",
            "xrd.allow host localhost",
            "all.adminpath {directory}",
            "all.pidpath {directory}",
            "all.export /",
            "oss.localroot {directory}/data",
            *([f"xrootd.chksum max 4 {checksums}"] if checksums else []),
            *lines,
        ]
        text = "\n".join(settings).replace("{port}", str(self.port)).replace("{directory}", str(self.directory))
        (self.directory / "xrootd.cfg").write_text(text + "\n")

    def start(self):
        self._run(self._program, self.port)

    def url(self, path="/"):
        return f"root://127.0.0.1:{self.port}/{path}"

    def new_mount(self, **more):
        return {"url": self.url(f"/{self.new_directory().name}")} | more

    def local(self, options):
        return self.data / options["url"].rpartition("//")[2]

    def _run(self, program, port):
        # Without -s it leaves a file in /tmp, which stops the next account's server.
        pid_file = self.directory / f"{Path(program).name}.own.pid"
        command = [program, "-I", "v4", "-s", pid_file, "-c", self.directory / "xrootd.cfg"]
        self._launch(command, port, {"XRDNET_IDENTITY": "localhost"})


class ClusterMember(Xrootd):
    """An xrootd with its cmsd."""

    def __init__(self, role, manager_port, *lines, files=()):
        self._cmsd = need_program("cmsd")
        self._cmsd_port = manager_port if role == "manager" else None
        shared = [f"all.role {role}", f"all.manager localhost:{manager_port}", "cms.space min 1m 2m"]
        super().__init__(*shared, f"xrd.port {self._cmsd_port or 'any'} if exec cmsd", *lines, files=files)

    def start(self):
        self._run(self._cmsd, self._cmsd_port)
        super().start()


class Cluster:
    def __init__(self, redirector, servers):
        self.redirector, self.servers = redirector, servers

    def new_mount(self, **more):
        """The directory is made on every data server."""
        (name,) = {server.new_directory().name for server in self.servers}
        return {"url": self.redirector.url(f"/{name}")} | more


@contextmanager
def start_cluster(size=2, *, lines=(), files=()):
    """A redirector in front of `size` data servers, each with a disk of its own. All get `lines` and `files`."""
    port = free_port()
    with ExitStack() as stack:
        delays = "cms.delay startup 1 servers 1 lookup 1 qdl 1 service 1 suspend 1 drop 1"
        redirector = stack.enter_context(ClusterMember("manager", port, delays, *lines, files=files))
        servers = [stack.enter_context(ClusterMember("server", port, *lines, files=files)) for _ in range(size)]
        eventually(lambda: redirector.log().count(" logged in.") > size and "enabled" in redirector.log(), timeout=90)
        yield Cluster(redirector, servers)


def transfer(url, data=None):
    """Fetch a root:// URL, or send it `data`, with the plain XRootD client."""
    with client.File() as file:
        status, _ = file.open(url, OpenFlags.READ if data is None else OpenFlags.NEW, 0o644, timeout=60)
        assert status.ok, status.message
        status, fetched = file.read() if data is None else file.write(data)
        assert status.ok, status.message
        return fetched
