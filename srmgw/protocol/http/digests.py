"""Checksums in headers: Want-Digest and Digest (RFC 3230), Content-MD5, and Repr-Digest (RFC 9530)."""

import base64
import re
from collections.abc import Mapping

from srmgw.contract.checksums import ALGORITHMS, normalise_checksum

_WEIGHT = re.compile(r"\s*q\s*=\s*([01](?:\.[0-9]{0,3})?)\s*", re.IGNORECASE)
_ALIASES = {"adler": "adler32"}
_BYTES = {"adler32": 4, "crc32c": 4, "md5": 16}


def wanted_digest(header: str | None) -> str | None:
    """The algorithm that Want-Digest likes best, of those the gateway knows."""
    best, best_weight = None, 0.0
    for item in (header or "").split(","):
        name, _, parameter = item.partition(";")
        given = _WEIGHT.fullmatch(parameter)
        weight = float(given[1]) if given else 1.0
        if _algorithm(name) in ALGORITHMS and weight > best_weight:
            best, best_weight = _algorithm(name), weight
    return best


def format_digest(checksums: Mapping[str, str]) -> str:
    """A Digest header: md5 is in base64, and the others are in hex."""
    return ",".join(
        f"{name}={base64.b64encode(bytes.fromhex(value)).decode() if name == 'md5' else value}"
        for name, value in checksums.items()
    )


def parse_digest(header: str | None) -> dict[str, str]:
    """The known algorithms of a Digest header, in the gateway's hex. Raises ValueError for a malformed value."""
    items = (item.partition("=") for item in (header or "").split(","))
    named = ((_algorithm(name), value.strip()) for name, _, value in items)
    return {name: _to_hex(name, value) for name, value in named if name in ALGORITHMS}


def promised_checksums(headers: Mapping[str, str]) -> dict[str, str]:
    """What a request says its file's checksums are. Raises ValueError."""
    promised = parse_digest(headers.get("repr-digest")) | parse_digest(headers.get("digest"))
    if "content-md5" in headers:
        promised["md5"] = _to_hex("md5", headers["content-md5"])
    return promised


def _algorithm(name: str) -> str:
    name = name.strip().lower()
    return _ALIASES.get(name, name)


def _to_hex(algorithm: str, value: str) -> str:
    """Servers differ in which algorithms they write in hex and which in base64, so both are read."""
    if not value.endswith(("=", ":")):
        return normalise_checksum(algorithm, value)
    try:
        raw = base64.b64decode(value.strip(":"), validate=True)
    except ValueError:
        raw = b""
    if len(raw) != _BYTES[algorithm]:
        raise ValueError(f"{algorithm} is not {_BYTES[algorithm]} bytes in base64")
    return raw.hex()
