"""Directories over key prefixes. One exists while any key starts with it; an empty one is the key `name/`."""

import re
from collections.abc import Iterator
from contextlib import suppress

from srmgw.contract import Entry, InvalidName, IsADirectory, Locality, NotADirectory, NotFound, PermissionDenied
from srmgw_s3.bucket import Bucket, Reply
from srmgw_s3.labels import checksums_in

HIDDEN = ".srmgw"
LONGEST_KEY = 1024

_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def _is_visible(name: str) -> bool:
    return name not in ("", ".", "..", HIDDEN) and not _NOT_TEXT.search(name)


def parent(path: str) -> str:
    return path.rpartition("/")[0] or "/"


class Tree:
    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._options = bucket.options

    def key(self, path: str) -> str:
        if not path.startswith("/") or (path != "/" and not all(map(_is_visible, path[1:].split("/")))):
            raise InvalidName(f"a path starts with / and is UTF-8 text, with no empty, ., .. or {HIDDEN} component")
        key = self._options.prefix + path[1:]
        # One byte is kept for the slash of a directory.
        if len(key.encode()) >= LONGEST_KEY:
            raise InvalidName(f"with the mount's prefix, a path in S3 has at most {LONGEST_KEY - 1} bytes")
        return key

    def prefix(self, path: str) -> str:
        """What the keys beneath a directory start with."""
        return self.key(path) + ("" if path == "/" else "/")

    def find(self, path: str) -> tuple[Entry | None, Reply | None]:
        """What clients see at the path, and the object with that very key."""
        name = path.rpartition("/")[2]
        head = None if path == "/" else self._bucket.head(self.key(path))
        # Some tools mark a directory with an empty object of its name.
        if not (head and head["ContentLength"]) and (self._bucket.first_keys(self.prefix(path), 1) or path == "/"):
            return Entry(name, is_dir=True), head
        return (self._file(name, head) if head else None), head

    def existing(self, path: str) -> tuple[Entry, Reply | None]:
        entry, head = self.find(path)
        if entry is None:
            raise NotFound("no such file or directory")
        return entry, head

    def file(self, path: str) -> tuple[Entry, Reply]:
        entry, head = self.existing(path)
        if entry.is_dir or head is None:
            raise IsADirectory("it is a directory")
        return entry, head

    def need_parent(self, path: str) -> None:
        if parent(path) != "/" and not self._bucket.first_keys(self.prefix(parent(path)), 1):
            raise NotFound("the parent directory does not exist")

    def keep_directory(self, path: str) -> None:
        """Mark a directory that another tool only implied, so that it outlives its last entry."""
        if path != "/" and self._bucket.head(self.prefix(path)) is None:
            with suppress(PermissionDenied):
                if self._bucket.first_keys(self.prefix(path), 1):
                    self._bucket.put(self.prefix(path))

    def children(self, path: str) -> Iterator[Entry]:
        if path != "/" and not self.existing(path)[0].is_dir:
            raise NotADirectory("it is a file")
        return (entry for entry in self._merged(self.prefix(path)) if _is_visible(entry.name))

    def _merged(self, prefix: str) -> Iterator[Entry]:
        """Each name once. A file waits until the sorted listing has passed the place of a directory of its name."""
        waiting: list[Entry] = []
        for spelt, item in self._sorted(prefix):
            while waiting and spelt > f"{waiting[-1].name}/":
                yield waiting.pop()
            if item is None:
                twin = waiting.pop() if waiting and spelt == f"{waiting[-1].name}/" else None
                yield twin if twin and twin.size else Entry(spelt[:-1], is_dir=True)
            elif spelt:
                waiting.append(self._listed(spelt, item))
        yield from waiting

    def _sorted(self, prefix: str) -> Iterator[tuple[str, Reply | None]]:
        last = None
        for page in self._bucket.pages(prefix, Delimiter="/", OptionalObjectAttributes=["RestoreStatus"]):
            items: dict[str, Reply | None] = {item["Key"]: item for item in page.get("Contents", ())}
            items.update(dict.fromkeys(common["Prefix"] for common in page.get("CommonPrefixes", ())))
            for key in sorted(items):
                # Some services repeat a directory that spans two pages.
                if key != last:
                    yield key.removeprefix(prefix), items[key]
                last = key

    def _listed(self, name: str, item: Reply) -> Entry:
        head = {**item, "ContentLength": item["Size"]}
        if "RestoreExpiryDate" in item.get("RestoreStatus", ()):
            head["Restore"] = 'ongoing-request="false"'
        elif self._options.endpoint_url and item.get("StorageClass") in self._options.archive_classes:
            # Only Amazon is known to tell of restored copies in a listing.
            head = self._bucket.head(item["Key"]) or head
        return self._file(name, head)

    def _file(self, name: str, head: Reply) -> Entry:
        return Entry(
            name,
            size=head["ContentLength"],
            # A listing may have milliseconds, and a HEAD never has.
            mtime_ns=int(head["LastModified"].timestamp()) * 10**9,
            tag=head.get("ETag", "").strip('"'),
            locality=self._locality(head),
            checksums=checksums_in(head),
        )

    def _locality(self, head: Reply) -> Locality:
        if head.get("StorageClass") not in self._options.archive_classes and "ArchiveStatus" not in head:
            return Locality.ONLINE
        restored = 'ongoing-request="false"' in head.get("Restore", "")
        return Locality.ONLINE_AND_NEARLINE if restored else Locality.NEARLINE
