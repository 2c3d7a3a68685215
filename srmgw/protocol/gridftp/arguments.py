"""The arguments of commands, and the addresses in replies. No I/O. Bad input raises FtpError."""

import re
import reprlib
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from srmgw.protocol.gridftp.errors import FtpError

MAX_OFFSET = (1 << 63) - 1
MAX_RANGES = 1024

_SIX_NUMBERS = re.compile(",".join([" *([0-9]{1,3})"] * 6))
_EXTENDED = re.compile(r"([!-/;-@\[-`{-~])([0-9]?)\1([0-9A-Fa-f:.]{0,45})\1([0-9]{1,5})\1")


class Address(NamedTuple):
    host: str
    """Numeric, so that what is judged is what is dialled."""
    port: int


class Span(NamedTuple):
    start: int
    end: int


def plain_host(host: str) -> str:
    """An IPv4 address as itself, also when a dual-stack socket reports it."""
    address = ip_address(host)
    return str(getattr(address, "ipv4_mapped", None) or address)


def parse_number(text: str) -> int:
    if not re.fullmatch("[0-9]{1,19}", text) or int(text) > MAX_OFFSET:
        raise FtpError(501, f"{reprlib.repr(text)} is not a number from 0 to 2^63-1")
    return int(text)


def parse_length(text: str) -> int | None:
    """None, written -1, is all the rest."""
    return None if text == "-1" else parse_number(text)


def split_words(text: str, usage: str) -> list[str]:
    """As many as `usage` has. The last keeps its spaces, since it may be a path."""
    count = len(usage.split())
    words = text.split(" ", count - 1)
    if len(words) < count or not all(words):
        raise FtpError(501, f"the arguments are {usage}")
    return words


def parse_port(text: str) -> Address:
    """h1,h2,h3,h4,p1,p2"""
    match = _SIX_NUMBERS.fullmatch(text.strip())
    if match is None or max(numbers := list(map(int, match.groups()))) > 255:
        raise FtpError(501, "an address is six numbers from 0 to 255, with commas between")
    return Address(str(IPv4Address(bytes(numbers[:4]))), numbers[4] << 8 | numbers[5])


def format_port(address: Address) -> str:
    return ",".join(map(str, (*IPv4Address(address.host).packed, *divmod(address.port, 256))))


def parse_extended(text: str, default_host: str | None = None) -> Address:
    """|1|192.0.2.1|2811| of RFC 2428. Only a reply may leave the host out."""
    match = _EXTENDED.fullmatch(text.strip())
    if match is None or int(match[4]) > 65535:
        raise FtpError(501, "an address is |1|IPV4|PORT| or |2|IPV6|PORT|")
    if not match[3] and default_host:
        return Address(default_host, int(match[4]))
    if match[2] not in ("1", "2"):
        raise FtpError(522, "Network protocol not supported, use (1,2)")
    try:
        host = IPv4Address(match[3]) if match[2] == "1" else IPv6Address(match[3])
    except ValueError as error:
        raise FtpError(501, str(error)) from None
    return Address(plain_host(str(host)), int(match[4]))


def parse_passive_reply(text: str, control_host: str) -> Address:
    """The address in the answer to PASV or EPSV."""
    if match := _SIX_NUMBERS.search(text):
        address = parse_port(match[0])
        return address._replace(host=control_host) if address.host == "0.0.0.0" else address
    return parse_extended(text.partition("(")[2].partition(")")[0], control_host)


def parse_restart(text: str) -> list[Span]:
    """What the receiver already has: all before an offset, or the ranges of GFD.20."""
    if "-" not in text:
        return [Span(0, parse_number(text.strip()))]
    if text.count(",") >= MAX_RANGES:
        raise FtpError(501, f"a restart marker has at most {MAX_RANGES} ranges")
    pairs = (one.strip().partition("-") for one in text.split(","))
    spans = [Span(parse_number(start), parse_number(end)) for start, _, end in pairs]
    if any(span.start > span.end for span in spans):
        raise FtpError(501, "a range ends before it starts")
    return spans


def missing_spans(had: Sequence[Span], size: int) -> list[Span]:
    missing, position = [], 0
    for start, end in (*sorted(span for span in had if span.start < span.end), (size, size)):
        if position < min(start, size):
            missing.append(Span(position, min(start, size)))
        position = max(position, end)
    return missing


def parse_options(text: str) -> dict[str, str]:
    """Name=value;name=value; with the names in lower case."""
    pairs = (option.partition("=") for option in text.split(";") if option.strip())
    return {name.strip().lower(): value.strip() for name, _, value in pairs}
