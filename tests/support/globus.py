"""Debian's globus-gridftp-server on loopback.

with GlobusServer() as globus:
    (globus.data / "a").write_bytes(b"...")
    clients.globus_url_copy(globus.url("a"), globus.url("b"))

It serves `data` alone, to the `users` of the test CA, and over plain FTP to anonymous.
"""

import shutil

from tests.support.daemons import ACCOUNT, Daemon
from tests.support.needs import need_program
from tests.support.pki import shared_pki


class GlobusServer(Daemon):
    def __init__(self, pki=None, users=("alice", "bob"), options=()):
        self._program = need_program("globus-gridftp-server")
        super().__init__()
        self._options = options
        pki = pki or shared_pki()
        # Copies, since Globus insists on owning its key and may run as another account.
        shutil.copytree(pki.ca_dir, self.directory / "certificates")
        shutil.copyfile(pki.host_cert, self.directory / "hostcert.pem")
        shutil.copyfile(pki.host_key, self.directory / "hostkey.pem")
        (self.directory / "hostkey.pem").chmod(0o400)
        (self.directory / "gridmap").write_text("".join(f'"{pki.dn(user)}" {ACCOUNT.pw_name}\n' for user in users))

    def start(self):
        env = {
            "X509_CERT_DIR": str(self.directory / "certificates"),
            "X509_USER_CERT": str(self.directory / "hostcert.pem"),
            "X509_USER_KEY": str(self.directory / "hostkey.pem"),
            "GRIDMAP": str(self.directory / "gridmap"),
        }
        command = [
            *(self._program, "-c", "/dev/null", "-port", str(self.port), "-log-level", "ERROR,WARN"),
            *("-control-interface", "127.0.0.1", "-data-interface", "127.0.0.1", "-hostname", "localhost"),
            *("-disable-usage-stats", "-allow-anonymous", "-restrict-paths", str(self.data), *self._options),
        ]
        self._launch(command, self.port, env)

    def url(self, name, scheme="gsiftp"):
        """`name` is below `data`, and already quoted."""
        return f"{scheme}://localhost:{self.port}{self.data}/{name}"
