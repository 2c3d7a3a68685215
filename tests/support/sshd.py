"""A real OpenSSH server on loopback.

with Sshd() as server:
    options = server.new_mount()        # for an sftp mount on a new, empty directory
    server.local(options)               # that directory on this host
"""

from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from tests.support.daemons import ACCOUNT, Daemon
from tests.support.needs import need_program


def write_key(path, key=None, passphrase=None):
    """Save a private key, and return the public one as OpenSSH spells it."""
    key = key or ed25519.Ed25519PrivateKey.generate()
    lock = serialization.NoEncryption()
    if passphrase:
        lock = serialization.PrivateFormat.OpenSSH.encryption_builder().kdf_rounds(1).build(passphrase.encode())
    path.touch(0o600)
    path.write_bytes(key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, lock))
    return key.public_key().public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH).decode()


class Sshd(Daemon):
    """`lines` lead sshd_config, with {directory} filled in. `sftp_arguments` go to the SFTP server."""

    def __init__(self, *lines, sftp_arguments=""):
        self._program = need_program("sshd")
        super().__init__()
        here = self.directory
        self.key_file, self.known_hosts = here / "client-key", here / "known_hosts"
        self.host_keys = {
            "ed25519": write_key(here / "ed25519"),
            "ecdsa": write_key(here / "ecdsa", ec.generate_private_key(ec.SECP256R1())),
        }
        self.known_hosts.write_text(f"[127.0.0.1]:{self.port} {self.host_keys['ed25519']}\n")
        self.authorize(write_key(self.key_file))
        settings = [
            *(line.replace("{directory}", str(here)) for line in lines),
            f"ListenAddress 127.0.0.1:{self.port}",
            *(f"HostKey {here / name}" for name in self.host_keys),
            f"AuthorizedKeysFile {here / 'authorized_keys'}",
            f"Subsystem sftp internal-sftp {sftp_arguments}",
            "PidFile none",
            "StrictModes no",
            "UsePAM no",
            "PasswordAuthentication no",
            "KbdInteractiveAuthentication no",
            "DisableForwarding yes",
        ]
        (here / "sshd_config").write_text("\n".join(settings) + "\n")

    def start(self):
        self._launch([self._program, "-D", "-e", "-f", self.directory / "sshd_config"], self.port)

    def authorize(self, public_key):
        with (self.directory / "authorized_keys").open("a") as file:
            file.write(public_key + "\n")

    def new_mount(self, **more):
        return {
            "host": "127.0.0.1",
            "port": self.port,
            "user": ACCOUNT.pw_name,
            "key_file": str(self.key_file),
            "known_hosts": str(self.known_hosts),
            "root": str(self.new_directory()),
        } | more

    def local(self, options):
        return Path(options["root"])
