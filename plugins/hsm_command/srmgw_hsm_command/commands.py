"""Runs the site's commands: argument lists, no shell, and a time limit."""

import logging
import os
import re
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

from srmgw_hsm_cache import SystemDown, translated

from srmgw.contract import Lost, StorageError, Unavailable
from srmgw_hsm_command.options import PLACEHOLDER, HsmCommandOptions

log = logging.getLogger(__name__)

_FACT = re.compile(r"^(volume|position|size|adler32|error)=([^\x00-\x1f\x7f]{1,1000})\r?$", re.MULTILINE)
_OUTPUT_BYTES = 64 << 10
_LOGGED_BYTES = 2000


class Commands:
    def __init__(self, options: HsmCommandOptions) -> None:
        self._options = options
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run(self, name: str, values: Mapping[str, str], timeout: float) -> dict[str, str]:
        """The `name=value` lines that the command printed."""
        program, *templates = getattr(self._options, name)
        arguments = [PLACEHOLDER.sub(lambda match: values[match[1]], template) for template in templates]
        # Files and not pipes, so that no amount of output, and no child that lingers, can hold the gateway up.
        with translated(), tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            code = self._wait(self._start(name, [program, *arguments], output, errors), timeout)
            facts = {key: value.strip() for key, value in _FACT.findall(_tail(output, _OUTPUT_BYTES))}
            complaint = _tail(errors, _LOGGED_BYTES).strip()
        if code == 0:
            return facts
        if self._closed:
            raise SystemDown("the gateway is stopping")
        if code is None:
            log.warning("the %s command for %r was stopped after %g s: %r", name, values["key"], timeout, complaint)
            raise Unavailable(f"the {name} command did not finish in {timeout:g} s")
        if name != "remove" or code not in self._options.missing_codes:
            log.warning("the %s command for %r exited with %d: %r", name, values["key"], code, complaint)
        # Its other output may hold anything, so users get only what it meant for them.
        cause = facts.get("error") or f"the {name} command exited with {code}"
        if code in self._options.down_codes:
            raise SystemDown(cause)
        if code in self._options.missing_codes:
            raise Lost(f"the file is unreadable on tape: {cause}")
        raise Unavailable(cause) if code < 0 else StorageError(cause)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._running:
                _kill(process)

    def _start(self, name: str, command: list[str], output: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise SystemDown("the gateway is stopping")
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    env=self._options.variables,
                    start_new_session=True,
                )
            except OSError as error:
                raise SystemDown(f"the {name} command cannot be started: {error.strerror}") from error
            self._running.add(process)
        return process

    def _wait(self, process: subprocess.Popen[bytes], timeout: float) -> int | None:
        try:
            return process.wait(timeout)
        except subprocess.TimeoutExpired:
            _kill(process)
            process.wait()
            return None
        finally:
            with self._lock:
                self._running.discard(process)


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With all that it started."""
    if process.returncode is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _tail(file: IO[bytes], size: int) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - size))
    return file.read(size).decode(errors="replace")
