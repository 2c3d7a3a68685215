"""`srmgw demo`."""

import logging
import os
import shlex
import signal
import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from srmgw import client
from srmgw.cli.options import reporting_config_errors
from srmgw.config import load_config
from srmgw.contract import Digester, StorageError
from srmgw.logs import start_logging
from srmgw.protocol.security.throwaway import ThrowawayCA, write_file
from srmgw.server import Server
from srmgw.settings import Settings

_MARK = ".srmgw-demo"
_GREETING = b"Hello from srmgw.\n"
_DEBIAN_PYTHON = Path("/usr/bin/python3")

_CONFIG = """\
# Written by `srmgw demo`, which keeps any changes made here.
host: localhost
listen: {{address: 127.0.0.1, srm: {srm}, https: {https}, gridftp: {gridftp}}}
state: sqlite:///state.db
security:
  host_cert: hostcert.pem
  host_key: hostkey.pem
  ca_dir: certificates
  admins: [demo]
users:
  - {{dn: "/DC=org/DC=example/CN=Demo", user: demo}}
copy: {{allow_networks: [127.0.0.0/8]}}
mounts:
  /data:
    backend: posix
    options: {{root: data}}
    writers: [demo]
spaces:
  - {{description: DEMO, mount: /data, size: 10 GB}}
"""


@click.command()
@click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to keep the demo's files. By default a temporary directory, removed at the end.",
)
def demo(directory: Path | None) -> None:
    """Serve a directory on loopback, with throwaway certificates.

    Stores a file and fetches it back, prints commands to try, and keeps serving until interrupted.
    """
    with ExitStack() as stack, reporting_config_errors():
        home = (directory or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="srmgw-demo-")))).absolute()
        try:
            _prepare(home)
        except OSError as error:
            raise click.ClickException(f"cannot write {error.filename}: {error.strerror}") from None
        config = load_config(home / "srmgw.yaml")
        start_logging("warning")
        failures: list[str] = []

        def show() -> None:
            try:
                _round_trip(home, config.settings)
            except (StorageError, OSError) as error:
                failures.append(str(error))
                os.kill(os.getpid(), signal.SIGTERM)
            else:
                click.echo(_instructions(home, config.settings))
                logging.getLogger("srmgw").setLevel(config.settings.log_level.upper())

        Server(config).run(ready=show)
        if failures:
            raise click.ClickException(f"the demo's transfer failed: {failures[0]}")


def _prepare(home: Path) -> None:
    home.mkdir(parents=True, exist_ok=True)
    if any(home.iterdir()) and not (home / _MARK).exists():
        raise click.ClickException(f"{home} holds files that the demo might overwrite; give a new or empty directory")
    (home / _MARK).touch()
    (home / "data").mkdir(exist_ok=True)
    ca = ThrowawayCA(home / "certificates")
    host = ca.host(["localhost", "127.0.0.1"])
    write_file(home / "hostcert.pem", host.chain_pem(), 0o644)
    write_file(home / "hostkey.pem", host.key_pem())
    write_file(home / "proxy.pem", ca.proxy(ca.user("Demo")).pem())
    write_file(home / "hello.txt", _GREETING, 0o644)
    if not (home / "srmgw.yaml").exists():
        usual = Settings.model_fields["listen"].default.ports
        (home / "srmgw.yaml").write_text(_CONFIG.format(**{door: _free(port) for door, port in usual.items()}))


def _free(port: int) -> int:
    """The usual port, or any other if that is taken."""
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not port:
            raise
        return _free(0)


def _surl(settings: Settings, name: str) -> str:
    return f"{settings.url('srm', settings.listen.srm or 0)}/srm/managerv2?SFN=/data/{name}"


def _round_trip(home: Path, settings: Settings) -> None:
    credentials = client.Credentials.find(home / "proxy.pem", home / "certificates")
    surl = _surl(settings, "hello.txt")
    with tempfile.TemporaryDirectory() as scratch:
        client.put(home / "hello.txt", surl, credentials=credentials, overwrite=True)
        client.get(surl, Path(scratch, "back"), credentials=credentials)
        fetched = Path(scratch, "back").read_bytes()
    if fetched != _GREETING:
        raise StorageError("the file came back changed")
    digester = Digester()
    digester.update(fetched)
    click.echo(f"Stored {surl}\nFetched it back and verified it: adler32 {digester.checksums()['adler32']}")


def _instructions(home: Path, settings: Settings) -> str:
    ca_dir, proxy, hello = (shlex.quote(str(home / name)) for name in ("certificates", "proxy.pem", "hello.txt"))
    variables = f"X509_CERT_DIR={ca_dir} X509_USER_PROXY={proxy}"
    # gfal2's commands need the Python that their bindings were built for.
    gfal = f"{variables} GFAL_PYTHONBIN={_DEBIAN_PYTHON}" if _DEBIAN_PYTHON.exists() else variables
    program = shlex.join([sys.executable, "-m", "srmgw"])
    return f"""
Paste any of these into another terminal:

  {gfal} gfal-copy -f -K ADLER32 {hello} '{_surl(settings, "copy.txt")}'

  curl --capath {ca_dir} --cert {proxy} --key {proxy} {settings.url("https", settings.listen.https or 0)}/data/hello.txt

  {variables} {program} ls -l '{_surl(settings, "")}'

For a link to the dashboard, whose throwaway certificate a browser will warn of:

  {program} admin dashboard --config {shlex.quote(str(home / "srmgw.yaml"))}

Serving {home / "data"} as /data, by {home / "srmgw.yaml"}. Ctrl-C stops.
"""
