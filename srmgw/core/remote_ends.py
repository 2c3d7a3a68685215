"""The core's way out: the far ends that it was handed, and one file's passage to or from them."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from srmgw.contract import Entry, InProgress, StorageError
from srmgw.core import paths
from srmgw.core.controls import Controls
from srmgw.core.downloads import Download
from srmgw.core.errors import Reason, Refusal, refusal_for
from srmgw.core.ledger import RequestRow
from srmgw.core.vault import Vault
from srmgw.remote import FarAccess, Remote, Remotes
from srmgw.remote.verified import blaming, deliver, fetching

T = TypeVar("T")

Counted = Callable[[int], None]
"""Is told of each few bytes that pass. What it raises ends the copy."""

_NOBODYS_FAULT = (Reason.ABORTED, Reason.TIMED_OUT)


class RemoteEnds:
    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._connected: tuple[Remotes, Vault] | None = None

    def connect(self, remotes: Remotes, secret: bytes) -> None:
        """`secret` protects delegated credentials. Every host that shares the store needs the same one."""
        self._connected = remotes, Vault(secret, self._controls.key("vault"))

    @property
    def remotes(self) -> Remotes:
        return self._parts()[0]

    def check(self, url: str, access: FarAccess, role: str, *, resolve: bool = False) -> None:
        with self.far_side(role, url, final=True):
            self.remotes.check(url, access, resolve=resolve)

    def seal(self, access: FarAccess, request: RequestRow) -> bytes:
        secrets = {"proxy": access.proxy and access.proxy.decode(), "headers": dict(access.headers)}
        return self._parts()[1].seal(json.dumps(secrets).encode(), request.token)

    def unseal(self, request: RequestRow) -> FarAccess | None:
        """None if this host has another secret than the one that took the request."""
        if request.credential is None:
            return FarAccess()
        if (opened := self._parts()[1].unseal(bytes(request.credential), request.token)) is None:
            return None
        secrets = json.loads(opened)
        return FarAccess(proxy=secrets["proxy"] and secrets["proxy"].encode(), headers=secrets["headers"])

    @contextmanager
    def far_side(self, role: str, url: str, *, final: bool = False) -> Iterator[None]:
        """Makes a Refusal of the far end's error. InProgress passes, unless this is `final`."""
        try:
            with blaming(self._side(role, url)):
                yield
        except StorageError as error:
            if isinstance(error, InProgress) and not final:
                raise
            refusal = refusal_for(error)
            raise Refusal(refusal.reason, paths.speakable(refusal.message)) from None

    def pull(
        self,
        remote: Remote,
        url: str,
        path: str,
        store: Callable[[Iterable[bytes], int | None], T],
        counted: Counted,
        *,
        require_checksum: bool,
    ) -> T:
        """`store` is given the bytes for `path`, and their number if that is known."""
        with (
            self.far_side("source", url),
            near_side("destination", path),
            fetching(remote, url, self._side("source", url), counted, require_checksum=require_checksum) as fetch,
        ):
            return store(fetch, fetch.size)

    def push(
        self,
        remote: Remote,
        source: Download,
        url: str,
        before: Entry | None,
        counted: Counted,
        *,
        overwrite: bool,
        require_checksum: bool,
    ) -> None:
        def chunks() -> Iterator[bytes]:
            for chunk in stored:
                counted(len(chunk))
                yield chunk

        with (
            self.far_side("destination", url),
            near_side("source", source.place.path),
            closing(source.read()) as stored,
        ):
            deliver(
                remote,
                url,
                chunks(),
                source.info.size,
                source.info.checksums,
                before=before,
                overwrite=overwrite,
                checksum=source.checksum,
                require_checksum=require_checksum,
            )

    def _side(self, role: str, url: str) -> str:
        return f"the {role} {self.remotes.public(url)}"

    def _parts(self) -> tuple[Remotes, Vault]:
        if self._connected is None:
            raise Refusal(Reason.NOT_SUPPORTED, "this gateway makes no outgoing connections")
        return self._connected


@contextmanager
def near_side(role: str, path: str) -> Iterator[None]:
    """Says of the gateway's own refusals which side of the copy they are."""
    try:
        yield
    except Refusal as refusal:
        if refusal.reason in _NOBODYS_FAULT:
            raise
        raise Refusal(refusal.reason, f"the {role} {path} failed: {refusal.message}") from None
