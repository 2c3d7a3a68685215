"""The checksums the gateway knows, as lower-case hex of a fixed width."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping

import google_crc32c
from zlib_ng import zlib_ng

from srmgw.contract.errors import ChecksumMismatch

_WIDTHS = {"adler32": 8, "crc32c": 8, "md5": 32}
ALGORITHMS = tuple(_WIDTHS)


def normalise_checksum(algorithm: str, value: str) -> str:
    """Restore the leading zeros that some clients drop."""
    width = _WIDTHS[algorithm]
    if not re.fullmatch(f"[0-9a-fA-F]{{1,{width}}}", value):
        raise ValueError(f"{algorithm} needs up to {width} hex digits")
    return value.lower().zfill(width)


def compare_checksums(expected: Mapping[str, str], found: Mapping[str, str]) -> None:
    """Raise ChecksumMismatch if any algorithm that both have differs."""
    for algorithm in sorted(expected.keys() & found.keys()):
        if expected[algorithm] != found[algorithm]:
            raise ChecksumMismatch(f"{algorithm} is {found[algorithm]}, and should be {expected[algorithm]}")


_RUNNING: dict[str, tuple[int, Callable[[bytes, int], int]]] = {
    "adler32": (1, zlib_ng.adler32),
    "crc32c": (0, lambda data, value: google_crc32c.extend(value, bytes(data))),
}


class Digester:
    """Counts and hashes a stream."""

    def __init__(self, algorithms: Iterable[str] = ("adler32",)) -> None:
        wanted = set(algorithms)
        self.size = 0
        self._md5 = hashlib.md5(usedforsecurity=False) if "md5" in wanted else None
        self._values = {name: _RUNNING[name][0] for name in wanted - {"md5"}}

    def update(self, data: bytes) -> None:
        self.size += len(data)
        for name, value in self._values.items():
            self._values[name] = _RUNNING[name][1](data, value)
        if self._md5 is not None:
            self._md5.update(data)

    def checksums(self) -> dict[str, str]:
        found = {name: f"{value:08x}" for name, value in self._values.items()}
        if self._md5 is not None:
            found["md5"] = self._md5.hexdigest()
        return found
