"""Opens a backend without a gateway, and calls it as the gateway would."""

import functools
import random
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from srmgw.contract import ALGORITHMS, CHUNK_SIZE, Backend, Context, Digester, Registry, Upload
from srmgw.sql import SqlDatabase

AnyBackend = Backend[Any]
BackendType = str | type[AnyBackend]

_registry = functools.cache(Registry)


def backend_class(backend: BackendType) -> type[AnyBackend]:
    return _registry().backend_class(backend) if isinstance(backend, str) else backend


@contextmanager
def open_backend(
    backend: BackendType,
    options: Mapping[str, Any],
    directory: Path,
    *,
    name: str = "/test",
    timeout: float = 60,
    database_url: str | None = None,
) -> Iterator[Any]:
    """Open a backend by its class or registered name, and close it afterwards.

    Relative paths start in `directory`, which also holds the database. The same arguments give a second worker.
    """
    chosen = backend_class(backend)
    parsed = chosen.Options.model_validate(options, context={"base_dir": directory})
    with closing(SqlDatabase(database_url or f"sqlite:///{directory / 'state.db'}")) as database:
        context = Context(name, directory, timeout, database, _registry().open_backend)
        with closing(chosen(parsed, context)) as opened:
            yield opened


def sample(size: int, seed: int = 0) -> bytes:
    """Bytes that are the same on every run, and in which a misplaced block shows."""
    return random.Random(seed).randbytes(size)


def pieces(data: bytes, size: int = CHUNK_SIZE) -> Iterator[bytes]:
    return (data[start : start + size] for start in range(0, len(data), size))


def checksums_of(data: bytes, *algorithms: str) -> dict[str, str]:
    digester = Digester(algorithms or ALGORITHMS)
    digester.update(data)
    return digester.checksums()


def new_upload(path: str, size: int | None = None) -> Upload:
    return Upload(uuid.uuid4().hex, path, size)


def written(backend: AnyBackend, path: str, data: bytes) -> Upload:
    """An upload that is ready to be committed."""
    upload = new_upload(path, len(data))
    backend.write(upload, pieces(data))
    return upload


def commit(backend: AnyBackend, upload: Upload, data: bytes, *, overwrite: bool = False) -> None:
    backend.commit(upload, overwrite=overwrite, checksums=checksums_of(data, "adler32"))


def put(backend: AnyBackend, path: str, data: bytes, *, overwrite: bool = False) -> None:
    upload = new_upload(path, len(data))
    try:
        backend.write(upload, pieces(data))
        commit(backend, upload, data, overwrite=overwrite)
    except BaseException:
        backend.abort(upload)
        raise


def get(backend: AnyBackend, path: str, offset: int = 0, length: int | None = None) -> bytes:
    return b"".join(backend.read(path, offset, length))


def names_in(backend: AnyBackend, path: str = "/") -> list[str]:
    return sorted(entry.name for entry in backend.list(path))
