"""A client for the gateway's Storage Manager."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any, Self

from srmgw import contract
from srmgw.client.api import JsonApi
from srmgw.client.credentials import Credentials
from srmgw.client.local import LocalRemote
from srmgw.client.webdav import HttpRemote
from srmgw.remote import Incoming

Item = Mapping[str, Any] | str
"""The fields of an item as in JSON. A string is just its name, or its pattern."""
Result = dict[str, Any]

_ERRORS: dict[str, type[contract.StorageError]] = {
    "condition_failed": contract.ConditionFailed,
    "denied": contract.PermissionDenied,
    "not_found": contract.NotFound,
    "no_parent": contract.NotFound,
    "exists": contract.AlreadyExists,
    "not_empty": contract.NotEmpty,
    "not_a_directory": contract.NotADirectory,
    "is_a_directory": contract.IsADirectory,
    "invalid_path": contract.InvalidName,
    "not_supported": contract.NotSupported,
    "checksum_mismatch": contract.ChecksumMismatch,
    "lost": contract.Lost,
    "not_online": contract.NotOnline,
    "no_space": contract.NoSpace,
    "unavailable": contract.Unavailable,
    "busy": contract.Unavailable,
}
_LONGEST_PAUSE = 30


def checked(result: Result) -> Result:
    """Raises one of the contract's errors for an item that has failed."""
    if (status := result["status"]) not in ("done", "pending"):
        raise _ERRORS.get(status, contract.StorageError)(result.get("message") or status)
    return result


class StorageManager:
    """The twelve calls take any number of items, and return a result for each. One item's failure raises nothing."""

    def __init__(self, url: str, credentials: Credentials | None = None) -> None:
        """`url` is the HTTPS door, such as https://se.example.org:2880."""
        self._credentials = credentials or Credentials.find()
        self._api = JsonApi(f"{url.rstrip('/')}/_srmgw/api/manager", self._credentials)

    def put_file(self, *items: Item) -> Sequence[Result]:
        return self._call("putFile", items)

    def get_file(self, *items: Item) -> Sequence[Result]:
        return self._call("getFile", items)

    def del_file(self, *items: Item) -> Sequence[Result]:
        return self._call("delFile", items)

    def stat(self, *items: Item) -> Sequence[Result]:
        return self._call("stat", items)

    def modify(self, *items: Item) -> Sequence[Result]:
        return self._call("modify", items)

    def make_collection(self, *items: Item) -> Sequence[Result]:
        return self._call("makeCollection", items)

    def close_collection(self, *items: Item) -> Sequence[Result]:
        return self._call("closeCollection", items)

    def unmake_collection(self, *items: Item) -> Sequence[Result]:
        return self._call("unmakeCollection", items)

    def list(self, *items: Item) -> Sequence[Result]:
        return self._call("list", items)

    def move(self, *items: Item) -> Sequence[Result]:
        return self._call("move", items)

    def copy(self, *items: Item) -> Sequence[Result]:
        return self._call("copy", items)

    def glob(self, *items: Item) -> Sequence[Result]:
        return self._call("glob", items, "pattern")

    def entries(self, name: str, needed_metadata: Sequence[str] | None = None) -> Iterator[tuple[str, Result]]:
        """The name and metadata of every entry of a collection, a page at a time."""
        offset: int | None = 0
        while offset is not None:
            page = checked(self.list({"name": name, "offset": offset, "neededMetadata": needed_metadata})[0])
            yield from page["entries"].items()
            offset = page.get("nextOffset")

    def upload(
        self, path: str | os.PathLike[str], name: str, *, metadata: Mapping[str, Any] | None = None, reput: bool = False
    ) -> Result:
        """Store a local file, verified by its checksum."""
        local, source = LocalRemote(), os.fspath(path)
        with local.read(source) as incoming, self._door() as door:
            if incoming.size is None:
                raise contract.NotSupported(f"{source} is not a regular file")
            checksum = f"adler32:{local.checksums(source, ['adler32'])['adler32']}"
            facts = {"name": name, "size": incoming.size, "checksum": checksum}
            ready = self._ready("putFile", {**facts, "metadata": metadata or {}, "reput": reput})
            try:
                door.write(ready["turl"], incoming.chunks, incoming.size, {}, overwrite=True)
            except BaseException:
                self._give_up(name, incoming.size, ready["token"])
                raise
        return facts

    def download(self, name: str, path: str | os.PathLike[str], *, overwrite: bool = False) -> Result:
        """Fetch a file, waiting for tape if need be. It appears under `path` only once it is verified."""
        target = os.fspath(path)
        if not overwrite and os.path.lexists(target):
            raise contract.AlreadyExists(f"{target} exists, and overwriting was not asked for")
        ready = self._ready("getFile", {"name": name, "oneTime": True})
        with self._door() as door, door.read(ready["turl"]) as incoming:
            LocalRemote().write(target, _verified(incoming, ready), ready["size"], {}, overwrite=overwrite)
        return {"name": name, "size": ready["size"], "checksum": ready.get("checksum")}

    def close(self) -> None:
        self._api.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def _call(self, call: str, items: Sequence[Item], key: str = "name") -> Sequence[Result]:
        document = {"items": [{key: item} if isinstance(item, str) else dict(item) for item in items]}
        results: Sequence[Result] = self._api.post(call, document)["results"]
        return results

    def _door(self) -> closing[HttpRemote]:
        return closing(HttpRemote(self._credentials.network, self._credentials.access))

    def _ready(self, call: str, item: Mapping[str, Any]) -> Result:
        asked, pause = {**item, "protocols": ["https"]}, 0.1
        while (result := checked(self._call(call, [asked])[0]))["status"] == "pending":
            asked["token"] = result["token"]
            time.sleep(pause)
            pause = min(pause * 1.5, _LONGEST_PAUSE)
        return result

    def _give_up(self, name: str, size: int, token: str) -> None:
        """An open put would hold the name until its TURL expires."""
        with suppress(contract.StorageError):
            self.put_file({"name": name, "size": size, "token": token, "abort": True})


def _verified(incoming: Incoming, ready: Result) -> Iterator[bytes]:
    expected = dict(incoming.checksums)
    if promised := ready.get("checksum"):
        algorithm, _, value = promised.partition(":")
        expected[algorithm] = value
    digester = contract.Digester(expected.keys() & set(contract.ALGORITHMS))
    for chunk in incoming.chunks:
        digester.update(chunk)
        yield chunk
    if digester.size != ready["size"]:
        raise contract.Unavailable(f"{digester.size} bytes arrived, and {ready['size']} were promised")
    contract.compare_checksums(expected, digester.checksums())
