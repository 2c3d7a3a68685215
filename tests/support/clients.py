"""The real grid clients, run as one user, with stock settings and nothing to talk to but the URLs they are given."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import missing, need_program

GFAL_SETTINGS = Path("/etc/gfal2.d")
SYSTEM_PYTHON = "/usr/bin/python3"


class Clients:
    """Each runner returns a CompletedProcess, and fails the test on a non-zero exit unless `check=False`.

    clients = Clients(tmp_path, proxy, ca_dir)
    clients.gfal("copy", "-K", "ADLER32", source, surl)
    clients.arc("ls", surl).stdout
    """

    def __init__(self, scratch, proxy, ca_dir):
        Path(scratch).mkdir(parents=True, exist_ok=True)
        self.home = Path(tempfile.mkdtemp(prefix="client-home-", dir=scratch))
        self.proxy = str(proxy)
        self.ca_dir = str(ca_dir)
        # Built from nothing, so that no HTTP proxy, token or information service of the machine leaks in.
        self.env = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.home),
            "LC_ALL": "C.UTF-8",
            "X509_CERT_DIR": self.ca_dir,
            "X509_USER_PROXY": self.proxy,
            "GFAL_CONFIG_DIR": str(self.home / "gfal2.d"),
            "GFAL_PYTHONBIN": SYSTEM_PYTHON,
            "PYTHONPATH": str(Path(__file__).with_name("gfal_exit")),
        }
        if GFAL_SETTINGS.is_dir():
            _copy_gfal_settings(self.home / "gfal2.d")

    def run(self, program, *arguments, check=True, text=True, timeout=120, input=None, env=None):
        command = [need_program(program), *map(str, arguments)]
        done = subprocess.run(
            command,
            env=self.env | (env or {}),
            cwd=self.home,
            input=input,
            stdin=subprocess.DEVNULL if input is None else None,
            capture_output=True,
            timeout=timeout,
            **({"encoding": "utf-8", "errors": "surrogateescape"} if text else {}),
        )
        if check and done.returncode:
            raise AssertionError(f"{command} exited with {done.returncode}:\n{done.stdout}\n{done.stderr}")
        return done

    def gfal(self, verb, *arguments, **options):
        """gfal-VERB."""
        return self.run(f"gfal-{verb}", *arguments, **options)

    def gfal_python(self, script, *arguments, **options):
        """A script for the gfal2 library, with `gfal2`, `sys` and `context` ready: many calls for one start-up."""
        if not GFAL_SETTINGS.is_dir():
            missing("gfal2")
        prelude = "import sys, gfal2\ncontext = gfal2.creat_context()\n"
        return self.run(SYSTEM_PYTHON, "-c", prelude + script, *arguments, **options)

    def arc(self, verb, *arguments, **options):
        """arccp, arcls, arcrm, arcmkdir or arcrename. Give SURLs a port and ?SFN=, or ARC probes other ports."""
        return self.run(f"arc{verb}", *arguments, **options)

    def globus_url_copy(self, *arguments, **options):
        return self.run("globus-url-copy", *arguments, **options)

    def davix(self, verb, *arguments, **options):
        """davix-VERB."""
        return self.run(f"davix-{verb}", "--capath", self.ca_dir, "-E", self.proxy, *arguments, **options)

    def curl(self, *arguments, anonymous=False, **options):
        identity = () if anonymous else ("--cert", self.proxy, "--key", self.proxy)
        return self.run("curl", "-q", "-sS", "--capath", self.ca_dir, *identity, *arguments, **options)


def _copy_gfal_settings(target):
    """The stock settings query an outside information service."""
    shutil.copytree(GFAL_SETTINGS, target)
    bdii = target / "bdii.conf"
    settings, changes = re.subn(r"(?m)^ENABLED\s*=.*$", "ENABLED=false", bdii.read_text() if bdii.exists() else "")
    bdii.write_text(settings if changes else "[BDII]\nENABLED=false\n")
