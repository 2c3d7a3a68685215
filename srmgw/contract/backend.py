"""The verbs that every backend has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar, Generic, TypeVar

from srmgw.contract import options
from srmgw.contract.context import Context
from srmgw.contract.values import Entry, Upload

CHUNK_SIZE = 1 << 20

OptionsT = TypeVar("OptionsT", bound=options.Options)


class Backend(ABC, Generic[OptionsT]):
    """One tree of files.

    A path is absolute within that tree and normalised: `/`, `/a`, `/a/b`. Methods block, are called from many
    threads and processes at once, and raise only the contract's errors. A change is durable when its call returns.
    The constructor does not need the storage to be up.
    """

    Options: ClassVar[type[options.Options]] = options.Options

    atomic_move: ClassVar[bool] = False
    """Whether `move` is one step that keeps each file's `mtime_ns` and `tag`."""

    def __init__(self, options: OptionsT, context: Context) -> None:
        self.options = options
        self.context = context

    @abstractmethod
    def stat(self, path: str) -> Entry:
        """Raises NotFound."""

    @abstractmethod
    def list(self, path: str) -> Iterator[Entry]:
        """Yield the children lazily, in any order, without uploads. Raises NotFound, NotADirectory."""

    @abstractmethod
    def mkdir(self, path: str) -> None:
        """Raises AlreadyExists, or NotFound without a parent directory."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file or an empty directory. Raises NotFound, NotEmpty."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Rename a file or a tree, never replacing anything. Raises NotFound, AlreadyExists."""

    @abstractmethod
    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        """Yield up to `length` bytes of one version of the file, in chunks of about CHUNK_SIZE.

        A generator, which the gateway closes if it stops early. Raises NotFound, IsADirectory, NotOnline.
        """

    @abstractmethod
    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        """Store the bytes durably in a hidden place, replacing any earlier attempt at this upload.

        The place does not depend on the target's directory, which may be moved meanwhile. An exception from
        `chunks` passes through unchanged, and `abort` follows. Raises NoSpace.
        """

    @abstractmethod
    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        """Give a written upload its name in one step, and use it up. A backend may keep `checksums` with the file.

        Raises NotFound without the upload or the parent directory, and AlreadyExists if a directory has the name,
        or a file has it and `overwrite` is false.
        """

    @abstractmethod
    def abort(self, upload: Upload) -> None:
        """Discard an upload's bytes. Does nothing if there are none, or if it was committed."""

    def close(self) -> None:
        """Let go of connections and threads."""
