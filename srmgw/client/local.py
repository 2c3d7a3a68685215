"""This machine's files as one end of a transfer. For the user's own commands: the gateway never has it."""

import errno
import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from srmgw import contract
from srmgw.client.network import CHUNK_BYTES
from srmgw.contract import Digester, Entry
from srmgw.remote import Incoming, Remote

_ERRORS: dict[int | None, type[contract.StorageError]] = {
    errno.ENOENT: contract.NotFound,
    errno.ENOTDIR: contract.NotFound,
    errno.EEXIST: contract.AlreadyExists,
    errno.EISDIR: contract.IsADirectory,
    errno.ENOTEMPTY: contract.NotEmpty,
    errno.EACCES: contract.PermissionDenied,
    errno.ENOSPC: contract.NoSpace,
}

LINK = "link"
SPECIAL = "special"
"""The tags of listed entries that a recursive copy must not follow or open."""


class LocalRemote(Remote):
    """Takes plain paths. A file appears under its name only once it is whole and on disk."""

    def stat(self, url: str) -> Entry:
        with _translating():
            return _entry(os.path.basename(os.path.abspath(url)), os.stat(url))

    def list(self, url: str) -> Iterator[Entry]:
        with _translating():
            names = sorted(os.listdir(url))
        for name in names:
            path = os.path.join(url, name)
            try:
                facts = os.stat(path)
            except OSError:
                yield Entry(name, tag=SPECIAL)
            else:
                yield Entry(name, tag=LINK) if os.path.isdir(path) and os.path.islink(path) else _entry(name, facts)

    @contextmanager
    def read(self, url: str) -> Iterator[Incoming]:
        def chunks() -> Iterator[bytes]:
            with _translating():
                yield from iter(partial(file.read, CHUNK_BYTES), b"")

        with _translating():
            file = open(url, "rb", buffering=0)  # noqa: SIM115
        with file:
            facts = os.fstat(file.fileno())
            yield Incoming(chunks(), facts.st_size if stat.S_ISREG(facts.st_mode) else None)

    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        path = os.path.realpath(url)
        hidden = os.path.join(os.path.dirname(path), f".srmgw-{secrets.token_hex(8)}")
        with _translating():
            if os.path.exists(url) and not os.path.isfile(url):
                with open(url, "wb") as device:
                    device.writelines(chunks)
                return
            try:
                with open(hidden, "xb") as file:
                    file.writelines(chunks)
                    file.flush()
                    os.fsync(file.fileno())
                if not overwrite and os.path.lexists(url):
                    raise contract.AlreadyExists("it has appeared meanwhile")
                os.replace(hidden, path)
            finally:
                with suppress(OSError):
                    os.unlink(hidden)

    def checksums(self, url: str, algorithms: Sequence[str]) -> Mapping[str, str]:
        if not os.path.isfile(url):
            return {}
        digester = Digester(algorithms[:1])
        with self.read(url) as incoming:
            for chunk in incoming.chunks:
                digester.update(chunk)
        return digester.checksums()

    def mkdir(self, url: str) -> None:
        with _translating():
            os.mkdir(url)

    def delete(self, url: str) -> None:
        if os.path.isfile(url):
            with _translating():
                os.unlink(url)


def _entry(name: str, facts: os.stat_result) -> Entry:
    is_dir, is_file = stat.S_ISDIR(facts.st_mode), stat.S_ISREG(facts.st_mode)
    return Entry(name, is_dir, facts.st_size if is_file else 0, facts.st_mtime_ns, "" if is_dir or is_file else SPECIAL)


@contextmanager
def _translating() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _ERRORS.get(error.errno, contract.StorageError)(error.strerror) from None
