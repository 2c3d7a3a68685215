"""The far end of a transfer, as the core and the commands see it. `srmgw.client` has one for each URL scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Self

from srmgw.contract import Entry, NotSupported


@dataclass(frozen=True, slots=True, kw_only=True)
class FarAccess:
    """On whose behalf, and on what terms, a far end is used."""

    proxy: bytes | None = field(default=None, repr=False)
    """A certificate chain and its key, in PEM."""
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    """For HTTP. They go to the host that the URL names, and to no other."""
    token: str | None = field(default=None, repr=False)
    """A bearer token. It goes where the headers go, and only over TLS."""
    space_token: str | None = None
    """This and the next four are for SRM, and spelt as SRM spells them."""
    retention: str | None = None
    latency: str | None = None
    storage_type: str | None = None
    file_lifetime: int | None = None
    label: str | None = None
    """Names the copy's requests at a far SRM, so that a later attempt finds them. With it, tape is not waited for."""
    checkpoint: Callable[[], None] = lambda: None
    """Called at least once a second while a far end is awaited. What it raises ends the call, and passes through."""


@dataclass(frozen=True, slots=True)
class Incoming:
    chunks: Iterator[bytes]
    """Ends only once the far end has confirmed the whole file, where its protocol can."""
    size: int | None = None
    checksums: Mapping[str, str] = field(default_factory=dict)
    """Those that came at no extra cost."""


class Remote(ABC):
    """Used by one thread at a time, and may keep connections until it is closed.

    Every call takes a whole URL. Failures are the contract's errors: `Unavailable` where another try may succeed.
    Their text names the cause; the caller adds which side of a copy it was.
    """

    @abstractmethod
    def stat(self, url: str) -> Entry: ...

    @abstractmethod
    def read(self, url: str) -> AbstractContextManager[Incoming]:
        """Leaving the context early abandons the transfer."""

    @abstractmethod
    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        """Store a file, whose `checksums` may be known beforehand.

        Raises AlreadyExists before it changes anything. What `chunks` raises passes through. The caller removes what
        a failure leaves.
        """

    @abstractmethod
    def delete(self, url: str) -> None:
        """Of a file."""

    def abandon(self, url: str) -> None:  # noqa: B027
        """End whatever an interrupted attempt with the same `label` left open for this URL."""

    def checksums(self, url: str, algorithms: Sequence[str]) -> Mapping[str, str]:
        """At least the first of these that the far end knows or will compute. Empty if there is none."""
        return self.stat(url).checksums

    def list(self, url: str) -> Iterator[Entry]:
        raise NotSupported("this kind of URL cannot be listed")

    def mkdir(self, url: str) -> None:
        """Raises AlreadyExists, or NotFound if the parent is missing."""
        raise NotSupported("this kind of URL has no directories")

    def rmdir(self, url: str) -> None:
        raise NotSupported("this kind of URL has no directories")

    def move(self, url: str, target: str) -> None:
        raise NotSupported("this kind of URL cannot be renamed")

    def close(self) -> None:  # noqa: B027
        """Drop any connections. Never raises."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()


class Remotes(ABC):
    """Every kind of far end. The core is handed one at start-up."""

    @abstractmethod
    def check(self, url: str, access: FarAccess, *, resolve: bool = False) -> None:
        """Raise if the URL could never be used. With `resolve`, also if its host's addresses are out of bounds."""

    @abstractmethod
    def open(self, access: FarAccess) -> Remote:
        """For URLs of every scheme. Connects only when it is used."""

    @abstractmethod
    def child(self, url: str, name: str) -> str:
        """The URL of an entry in a directory."""

    @abstractmethod
    def parent(self, url: str) -> str | None:
        """None for the root."""

    @abstractmethod
    def public(self, url: str) -> str:
        """The URL without its password or token, for messages and logs."""
