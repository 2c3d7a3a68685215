"""Chooses the far end by a URL's scheme."""

import os
import pkgutil
import posixpath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from srmgw.client import urls
from srmgw.client.http import check_headers
from srmgw.client.local import LocalRemote
from srmgw.client.network import Network
from srmgw.contract import ALGORITHMS, Entry, NotSupported, PermissionDenied, StorageError
from srmgw.remote import FarAccess, Incoming, Remote, Remotes

# By name, so that a command imports only the protocol that it speaks.
_KINDS = {
    "srm": "srmgw.client.srm_remote:SrmRemote",
    "https": "srmgw.client.webdav:HttpRemote",
    "http": "srmgw.client.webdav:HttpRemote",
    "gsiftp": "srmgw.client.gridftp:GridFtpRemote",
    "ftp": "srmgw.client.ftp:FtpRemote",
}


class FarEnds(Remotes):
    """What the gateway may reach: every scheme but `file`."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def check(self, url: str, access: FarAccess, *, resolve: bool = False) -> None:
        where = _parse(url)
        check_headers(access.headers)
        if where.scheme in ("srm", "gsiftp") and access.proxy is None:
            raise PermissionDenied(f"{where.scheme} needs a proxy, and the client delegated none")
        if resolve:
            self.network.guard.resolve(where.host, where.port)

    def open(self, access: FarAccess) -> "AnyRemote":
        return AnyRemote(self, access)

    def child(self, url: str, name: str) -> str:
        return _parse(url).child(name).text

    def parent(self, url: str) -> str | None:
        parent = _parse(url).parent()
        return parent.text if parent else None

    def public(self, url: str) -> str:
        return urls.public(url)

    def kind_of(self, url: str) -> tuple[str, str]:
        """The key for `make`, and the URL as that far end takes it."""
        where = _parse(url)
        return where.scheme, where.text

    def make(self, kind: str, access: FarAccess) -> Remote:
        more = (self.open,) if kind == "srm" else ()
        remote: Remote = pkgutil.resolve_name(_KINDS[kind])(self.network, access, *more)
        return remote


class UserEnds(FarEnds):
    """For the user's own commands, which also take plain paths and file:// URLs."""

    def __init__(self, network: Network, protocols: Sequence[str] = ()) -> None:
        super().__init__(network)
        self._protocols = protocols

    def child(self, url: str, name: str) -> str:
        return super().child(url, name) if (path := local_path(url)) is None else os.path.join(path, name)

    def parent(self, url: str) -> str | None:
        if (path := local_path(url)) is None:
            return super().parent(url)
        return None if os.path.abspath(path) == "/" else os.path.dirname(os.path.abspath(path))

    def public(self, url: str) -> str:
        return super().public(url) if (path := local_path(url)) is None else path

    def identity(self, url: str) -> str:
        """The same for two spellings of one place, as far as this machine can tell."""
        if (path := local_path(url)) is not None:
            return os.path.realpath(path)
        where = _parse(url)
        return f"{where.origin}{posixpath.normpath('/' + urls.decoded(where.path).lstrip('/'))}"

    def kind_of(self, url: str) -> tuple[str, str]:
        return super().kind_of(url) if (path := local_path(url)) is None else ("file", path)

    def make(self, kind: str, access: FarAccess) -> Remote:
        if kind == "file":
            return LocalRemote()
        if kind == "srm" and self._protocols:
            from srmgw.client.srm_remote import SrmRemote

            return SrmRemote(self.network, access, self.open, self._protocols)
        return super().make(kind, access)


class AnyRemote(Remote):
    def __init__(self, ends: FarEnds, access: FarAccess) -> None:
        self._ends = ends
        self._access = access
        self._remotes: dict[str, Remote] = {}

    def at(self, url: str) -> tuple[Remote, str]:
        kind, spelt = self._ends.kind_of(url)
        if kind not in self._remotes:
            self._remotes[kind] = self._ends.make(kind, self._access)
        return self._remotes[kind], spelt

    def stat(self, url: str) -> Entry:
        remote, url = self.at(url)
        return remote.stat(url)

    @contextmanager
    def read(self, url: str) -> Iterator[Incoming]:
        remote, url = self.at(url)
        known: Mapping[str, str] = {}
        # FTP's transfers carry no checksum. Knowing the algorithm beforehand saves computing several.
        if urls.scheme_of(url) in ("ftp", "gsiftp"):
            with suppress(StorageError):
                known = remote.checksums(url, ALGORITHMS)
        with remote.read(url) as incoming:
            yield replace(incoming, checksums={**known, **incoming.checksums})

    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        remote, url = self.at(url)
        remote.write(url, chunks, size, checksums, overwrite=overwrite)

    def checksums(self, url: str, algorithms: Sequence[str]) -> Mapping[str, str]:
        remote, url = self.at(url)
        return remote.checksums(url, algorithms)

    def list(self, url: str) -> Iterator[Entry]:
        remote, url = self.at(url)
        return (entry for entry in remote.list(url) if urls.is_name(entry.name))

    def mkdir(self, url: str) -> None:
        remote, url = self.at(url)
        remote.mkdir(url)

    def rmdir(self, url: str) -> None:
        remote, url = self.at(url)
        remote.rmdir(url)

    def delete(self, url: str) -> None:
        remote, url = self.at(url)
        remote.delete(url)

    def abandon(self, url: str) -> None:
        remote, url = self.at(url)
        remote.abandon(url)

    def move(self, url: str, target: str) -> None:
        remote, url = self.at(url)
        if _parse(url).origin != _parse(target).origin:
            raise NotSupported("both names must be on one server; copy the file, then remove it")
        remote.move(url, _parse(target).text)

    def close(self) -> None:
        for remote in self._remotes.values():
            remote.close()


def local_path(url: str) -> str | None:
    """None for a URL that is not on this machine."""
    scheme = urls.scheme_of(url)
    if scheme == "file":
        return "/" + urls.decoded(url[len("file:") :].removeprefix("//localhost/")).lstrip("/")
    return None if scheme else url


def _parse(url: str) -> urls.Url:
    where = urls.parse(url)
    if where.scheme not in _KINDS:
        raise NotSupported(f"{where.scheme}: names a service, not a file; use an srm:// URL")
    return where
