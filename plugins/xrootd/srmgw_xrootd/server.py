"""Requests to one XRootD server."""

import hashlib
import itertools
import json
import subprocess
import sys
from concurrent.futures import wait
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from XRootD.client.flags import QueryCode

from srmgw.contract import Capacity, NotSupported, Unavailable, normalise_checksum
from srmgw_xrootd.calls import Call, bindings, whole_seconds
from srmgw_xrootd.errors import storage_error
from srmgw_xrootd.options import Location, XrootdOptions

_LANES = 8
_SLOWEST_DISK = 10e6
_DIRECTORY_MODE = 0o755


class Server:
    """Paths here are the mount's own, with the hidden ones.

    The library keeps one connection for each server and `xrdcl.intent`, and the server works through a connection's
    requests in turn. So slow work takes one of several lanes, apart from the one for the namespace.
    """

    def __init__(self, address: str, options: XrootdOptions, timeout: float) -> None:
        self.address = address
        self.timeout = timeout
        location = Location(options.url)
        self._root = location.root
        self._base = f"{location.scheme}://{location.user}{address}/"
        self._login = options.login()
        self._intent = "srmgw" + hashlib.sha256(self._login.encode()).hexdigest()[:8]
        self._lanes = itertools.cycle(range(1, _LANES + 1))
        self.namespace = bindings.FileSystem(self._url("/", 0))

    def remote(self, path: str) -> str:
        return (self._root + path).rstrip("/") or "/"

    def file_url(self, path: str) -> str:
        return self._url(self.remote(path), next(self._lanes))

    def start(self, method: Any, *arguments: object) -> Call:
        return Call(method, *arguments, timeout=self.timeout)

    def stat(self, path: str) -> Call:
        return self.start(self.namespace.stat, self.remote(path))

    def mkdir(self, path: str, *, parents: bool = False) -> Call:
        return self.start(self.namespace.mkdir, self.remote(path), int(parents), _DIRECTORY_MODE)

    def remove(self, path: str, *, directory: bool = False) -> Call:
        return self.start(self.namespace.rmdir if directory else self.namespace.rm, self.remote(path))

    def rename(self, source: str, target: str) -> Call:
        """Replaces whatever has the target's name, and makes missing parents."""
        return self.start(self.namespace.mv, self.remote(source), self.remote(target))

    def space(self) -> Call:
        return self.start(self.namespace.query, QueryCode.SPACE, self.remote("/"))

    def names(self, path: str) -> list[str]:
        try:
            status, listing = self.namespace.dirlist(self.remote(path), timeout=whole_seconds(self.timeout))
        except (SystemError, UnicodeDecodeError):
            return self._names_apart(path)
        if not status.ok:
            raise storage_error(status)
        return [entry.name for entry in listing]

    def checksum(self, path: str, algorithm: str, size: int) -> str:
        lane = bindings.FileSystem(self._url("/", next(self._lanes)))
        question = f"{self.remote(path)}?cks.type={algorithm}"
        answer = self.await_slow(Call(lane.query, QueryCode.CHECKSUM, question, timeout=self.patience(size)))
        # A server with one algorithm answers with that, whichever was asked for.
        name, _, value = _text(answer).partition(" ")
        try:
            if name.lower() == algorithm:
                return normalise_checksum(algorithm, value)
        except ValueError:
            pass
        raise NotSupported(f"the XRootD server gives no {algorithm}")

    def patience(self, size: int) -> float:
        """The timeout of a request whose work grows with a file's size."""
        return self.timeout + size / _SLOWEST_DISK

    def await_slow(self, call: Call) -> Any:
        """Wait for such a request only as long as the server answers others."""
        while not wait([call.future], min(self.timeout / 4, 1)).done and not call.overdue:
            self.start(self.namespace.ping).result()
        return call.result()

    def _url(self, remote: str, lane: int) -> str:
        return f"{self._base}{remote}?xrdcl.intent={self._intent}{lane}{self._login}"

    def _names_apart(self, path: str) -> list[str]:
        request = json.dumps([self._url("/", 0), self.remote(path), whole_seconds(self.timeout)])
        command = [sys.executable, "-P", str(Path(__file__).with_name("lenient_listing.py"))]
        try:
            done = subprocess.run(
                command, input=request.encode(), capture_output=True, timeout=self.timeout, check=True
            )
        except (subprocess.SubprocessError, OSError) as error:
            raise Unavailable("the directory holds a name that is not UTF-8, and could not be listed") from error
        return list(json.loads(done.stdout))


def capacity_of(answer: bytes) -> Capacity:
    fields = dict(parse_qsl(_text(answer)))
    try:
        total, free, used, quota = (int(fields[f"oss.{name}"]) for name in ("space", "free", "used", "quota"))
    except (KeyError, ValueError):
        raise NotSupported("the XRootD server does not report its space") from None
    if 0 < quota < total:
        return Capacity(quota, max(min(free, quota - used), 0))
    return Capacity(total, free)


def _text(answer: bytes) -> str:
    return answer.partition(b"\0")[0].decode(errors="replace").strip()
