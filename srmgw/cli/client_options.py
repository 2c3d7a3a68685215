"""What the commands that talk to a server share: credentials, output and errors."""

import json
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from pathlib import Path
from typing import Any

import click

from srmgw.client import urls
from srmgw.client.credentials import Credentials
from srmgw.contract import StorageError

_PATH = click.Path(path_type=Path)
_OPTIONS = (
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    click.option("--proxy", type=_PATH, metavar="FILE", help="The X.509 proxy. Also $X509_USER_PROXY."),
    click.option("--ca-dir", type=_PATH, metavar="DIR", help="The trusted CAs. Also $X509_CERT_DIR."),
    click.option(
        "--timeout",
        type=click.FloatRange(0, 86400, min_open=True),
        default=300,
        metavar="SECONDS",
        help="How long a server may stay silent.  [default: 300]",
    ),
)


class Run:
    """One run of a command. It exits with 1 if anything has failed."""

    def __init__(self, as_json: bool, proxy: Path | None, ca_dir: Path | None, timeout: float) -> None:
        self.as_json = as_json
        self.failed = False
        self._where = proxy, ca_dir
        self._timeout = timeout
        self._name = click.get_current_context().command_path

    @cached_property
    def credentials(self) -> Credentials:
        return Credentials.find(*self._where, timeout=self._timeout)

    def warn(self, message: str) -> None:
        click.echo(f"{self._name}: {harmless(message)}", err=True)

    def fail(self, message: str) -> None:
        self.failed = True
        self.warn(message)

    @contextmanager
    def about(self, url: str) -> Iterator[None]:
        """Reports a failure, and lets the command go on to its next URL."""
        self.credentials  # noqa: B018
        try:
            yield
        except StorageError as error:
            self.fail(f"{urls.public(url)}: {error}" if urls.scheme_of(url) else str(error))

    def say(self, line: str) -> None:
        """For people only."""
        if not self.as_json:
            click.echo(harmless(line))

    def document(self, document: object) -> None:
        """For programs only."""
        if self.as_json:
            click.echo(json.dumps(document, indent=2, default=str))


def client_command(command: Callable[..., None]) -> Callable[..., None]:
    """Goes beneath click's decorators. The command takes a Run first."""

    @wraps(command)
    def wrapper(as_json: bool, proxy: Path | None, ca_dir: Path | None, timeout: float, **others: Any) -> None:
        run = Run(as_json, proxy, ca_dir, timeout)
        if threading.current_thread() is threading.main_thread():
            # A batch system ends jobs with SIGTERM, and requests should be aborted then too.
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, previous))
        try:
            command(run, **others)
        except StorageError as error:
            run.fail(str(error))
        if run.failed:
            raise SystemExit(1)

    decorated: Callable[..., None] = wrapper
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def harmless(text: str) -> str:
    """A name from a server must not steer the terminal."""
    return text if text.isprintable() else "".join(char if char.isprintable() else "?" for char in text)


def human_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.95:
            return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"
        size /= 1000
    return f"{size:.1f} EB"
