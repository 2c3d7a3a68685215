"""Certificates for tests. `shared_pki()` suits most; a test that revokes or replaces something makes its own `Pki`."""

import atexit
import itertools
import shutil
import subprocess
import tempfile
from datetime import timedelta
from functools import cache
from pathlib import Path

from srmgw.protocol.security.certificates import dn_of, new_key
from srmgw.protocol.security.throwaway import ThrowawayCA, example_name, write_file
from tests.support.needs import need_program

HOST_NAMES = ("localhost", "127.0.0.1", "::1")
EXPIRED = timedelta(hours=-1)

_authorities = itertools.count(1)


@cache
def reused_key(purpose):
    return new_key()


class Pki:
    """A CA of its own, which no other Pki trusts. The files it returns hold certificate, key and chain."""

    def __init__(self, directory):
        self.directory = Path(directory)
        self.ca_dir = self.directory / "certificates"
        self.voms_dir = self.directory / "vomsdir"
        self.host_cert = self.directory / "hostcert.pem"
        self.host_key = self.directory / "hostkey.pem"
        self.voms_dir.mkdir(parents=True, exist_ok=True)
        self.ca = ThrowawayCA(self.ca_dir, f"Test CA {next(_authorities)}", keys=reused_key)
        self.user = cache(self.ca.user)
        self.voms_server = cache(lambda: self.ca.host(["voms.example.org"]))
        self._files = itertools.count()
        self._made = {}
        self.renew_host()

    def renew_host(self, names=HOST_NAMES, lifetime=timedelta(days=365)):
        self.host = self.ca.host(names, lifetime)
        write_file(self.host_key, self.host.key_pem())
        write_file(self.host_cert, self.host.chain_pem(), 0o644)

    def dn(self, name):
        return dn_of(example_name(name))

    def save(self, identity):
        return write_file(self._new_path(), identity.pem())

    def proxy(self, name, depth=1):
        """Depth 0 is the user's own certificate."""
        if (name, depth) not in self._made:
            self._made[name, depth] = self.save(self.ca.proxy(self.user(name), depth))
        return self._made[name, depth]

    def expired_proxy(self, name):
        return self.save(self.ca.proxy(self.user(name), lifetime=EXPIRED))

    def revoke(self, name):
        self.ca.revoke(self.user(name).certificate)

    def trust_vo(self, vo):
        """A running gateway notices a new VO at its next refresh, so call this, or voms_proxy, before it starts."""
        certificate = self.voms_server().certificate
        lsc = self.voms_dir / vo / "voms.example.org.lsc"
        if not lsc.exists():
            write_file(lsc, f"{dn_of(certificate.subject)}\n{dn_of(certificate.issuer)}\n".encode(), 0o644)

    def voms_proxy(self, name, fqans, *options, vo=None, server=None):
        """`options` go to voms-proxy-fake. The VO is that of the first FQAN, and becomes trusted."""
        key = (name, tuple(fqans), options, vo)
        if server is None and key in self._made:
            return self._made[key]
        vo = vo or fqans[0].split("/")[1]
        self.trust_vo(vo)
        user, signer, proxy = self.proxy(name, 0), self.save(server or self.voms_server()), self._new_path()
        command = [need_program("voms-proxy-fake"), "-q", "-rfc", "-newformat", "-certdir", self.ca_dir]
        command += ["-cert", user, "-key", user, "-hostcert", signer, "-hostkey", signer, "-out", proxy]
        command += ["-voms", vo, "-uri", "voms.example.org:15000", "-path-length", "10", *options]
        command += [word for fqan in fqans for word in ("-fqan", fqan)]
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0, done.stdout + done.stderr
        if server is None:
            self._made[key] = proxy
        return proxy

    def _new_path(self):
        return self.directory / f"credential-{next(self._files)}.pem"


@cache
def shared_pki():
    """One for the whole process, with the VOs atlas, cms and dteam trusted. Change nothing in it."""
    directory = Path(tempfile.mkdtemp(prefix="srmgw-pki-"))
    directory.chmod(0o755)
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    pki = Pki(directory)
    for vo in ("atlas", "cms", "dteam"):
        pki.trust_vo(vo)
    return pki
