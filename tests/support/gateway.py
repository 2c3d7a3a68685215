"""A real `srmgw serve` on loopback.

with RunningGateway(tmp_path, mounts={"/s3": {"backend": "s3", "options": ..., "writers": ["atlas"]}}) as gateway:
    gateway.clients("alice").gfal("copy", source, gateway.surl("/data/a"))
    gateway.srm("bob").ls("/data/a")

Keyword arguments are merged into the settings of `tests.support.site`. Leaving the block fails the test if the gateway
logged a traceback, answered with a status code that the specification does not permit, or did not exit with 0.
"""

import http.client
import signal
import ssl
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support.axis import Axis
from tests.support.clients import Clients
from tests.support.pki import shared_pki
from tests.support.ports import free_port, wait_for_port
from tests.support.site import merged, site_settings
from tests.support.srm import Srm

CHECKOUT = Path(__file__).parents[2]


class RunningGateway:
    module = "tests.support.checked_srmgw"

    def __init__(self, directory, pki=None, doors=("srm", "https"), **settings):
        self.directory = Path(directory)
        self.data = self.directory / "data"
        self.config = self.directory / "srmgw.yaml"
        self.log_file = self.directory / "gateway.log"
        self.pki = pki or shared_pki()
        self.ports = {door: free_port() for door in doors}
        self.process = None
        security = {name: str(getattr(self.pki, name)) for name in ("host_cert", "host_key", "ca_dir", "voms_dir")}
        own = {
            "host": "localhost",
            "listen": {"address": "127.0.0.1", **self.ports},
            "state": "sqlite:///state.db",
            "security": {**security, "admins": ["root"]},
        }
        self.settings = merged(site_settings(self.directory), own)
        self.configure(**settings)

    def configure(self, **settings):
        """Takes effect at the next start, or SIGHUP."""
        self.settings = merged(self.settings, settings)
        self.config.write_text(yaml.safe_dump(self.settings, allow_unicode=True, sort_keys=False))

    def start(self):
        command = [sys.executable, "-m", self.module, "serve", "--config", self.config]
        with self.log_file.open("a") as log:
            self.process = subprocess.Popen(command, cwd=CHECKOUT, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            for port in self.ports.values():
                wait_for_port(port, self.process)
        except RuntimeError as error:
            self.kill()
            raise RuntimeError(f"{error}\n{self.log}") from None
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        try:
            assert self.process.wait(60) == 0, self.log
        finally:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        if kind is not None:
            self.kill()
            print(self.log[-20_000:])
            return
        if self.process.returncode is None:
            self.stop()
        assert "Traceback" not in self.log, self.log[self.log.find("Traceback") - 300 :][:5000]

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def peak_memory(self):
        """In bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def surl(self, path):
        return f"srm://localhost:{self.ports['srm']}/srm/managerv2?SFN={path}"

    def url(self, path):
        return f"https://localhost:{self.ports['https']}{path}"

    def gsiftp(self, path):
        return f"gsiftp://localhost:{self.ports['gridftp']}{path}"

    def proxy(self, user):
        """`user` is a name, or already a proxy file."""
        return user if isinstance(user, Path) else self.pki.proxy(user)

    def clients(self, user="alice"):
        return Clients(self.directory / "clients", self.proxy(user), self.pki.ca_dir)

    def axis(self, user="alice"):
        return Axis(f"https://localhost:{self.ports['srm']}/srm/managerv2", self.proxy(user), self.pki.ca_dir)

    def connect(self, door, user=None):
        context = ssl.create_default_context(capath=self.pki.ca_dir)
        if user is not None:
            context.load_cert_chain(self.proxy(user))
        return http.client.HTTPSConnection("localhost", self.ports[door], context=context, timeout=120)

    def https(self, method, url, body=None, headers=None, user=None):
        """One request to the HTTPS door. The response's body is in `.data`."""
        return _exchange(self.connect("https", user), method, url.removeprefix(self.url("")), body, headers or {})

    def soap(self, body, user="alice"):
        return _exchange(self.connect("srm", user), "POST", "/srm/managerv2", body, {"Content-Type": "text/xml"})

    def srm(self, user="alice"):
        def upload(turl, data):
            response = self.https("PUT", turl, data)
            assert response.status in (200, 201, 204), response.data

        def download(turl):
            response = self.https("GET", turl)
            assert response.status == 200, response.data
            return response.data

        return Srm(lambda body: self.soap(body, user).data, upload, download)


def _exchange(connection, method, target, body, headers):
    try:
        connection.request(method, target, body, headers)
        response = connection.getresponse()
        response.data = response.read()
        return response
    finally:
        connection.close()
