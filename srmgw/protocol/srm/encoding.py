"""Messages to SOAP, in the plain form that gSOAP, ARC and Axis all read: inline values, with no type attributes."""

from collections.abc import Callable
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from typing import Any

from srmgw.protocol.safe_xml import escape
from srmgw.protocol.srm.errors import SoapFault
from srmgw.protocol.srm.messages import Request, Response
from srmgw.protocol.srm.operations import operation_of
from srmgw.protocol.srm.schema import ENVELOPE_NAMESPACE, SCALARS, SRM_NAMESPACE, fields_of

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<SOAP-ENV:Envelope xmlns:SOAP-ENV="{ENVELOPE_NAMESPACE}" xmlns:srm="{SRM_NAMESPACE}"><SOAP-ENV:Body>'
)
_CLOSING = "</SOAP-ENV:Body></SOAP-ENV:Envelope>"


def encode_request(request: Request) -> bytes:
    name = operation_of(request).name
    return _envelope(name, f"{name}Request", request)


def encode_response(response: Response) -> bytes:
    name = f"{operation_of(response).name}Response"
    return _envelope(name, name, response)


def encode_fault(fault: SoapFault) -> bytes:
    return (
        f"{_OPENING}<SOAP-ENV:Fault><faultcode>SOAP-ENV:{escape(fault.code)}</faultcode>"
        f"<faultstring>{escape(fault.reason)}</faultstring></SOAP-ENV:Fault>{_CLOSING}"
    ).encode()


def _envelope(call: str, part: str, message: Request | Response) -> bytes:
    return f"{_OPENING}<srm:{call}><{part}>{_structure(message)}</{part}></srm:{call}>{_CLOSING}".encode()


def _structure(value: Any) -> str:
    parts: list[str] = []
    for name, opening, write, closing, is_sequence in _plan(value.__class__):
        member = getattr(value, name)
        if member is not None and (not is_sequence or member):
            parts += (opening, write(member), closing)
    return "".join(parts)


@cache
def _plan(cls: type) -> tuple[tuple[str, str, Callable[[Any], str], str, bool], ...]:
    return tuple(
        (field.name, f"<{field.tag}>", _writer(field.kind, field.item_tag), f"</{field.tag}>", bool(field.item_tag))
        for field in fields_of(cls)
    )


def _writer(kind: Any, item_tag: str | None) -> Callable[[Any], str]:
    write: Callable[[Any], str]
    if kind in SCALARS:
        write = _SCALAR_WRITERS[SCALARS[kind]]
    elif issubclass(kind, StrEnum):
        write = str
    else:
        write = _structure
    if item_tag is None:
        return write
    opening, closing = f"<{item_tag}>", f"</{item_tag}>"
    between = closing + opening
    return lambda items: f"{opening}{between.join(map(write, items))}{closing}"


def _clamped(lowest: int, highest: int) -> Callable[[int], str]:
    """A client rejects the whole message for one number out of range, such as a lifetime of a century."""
    return lambda number: str(int(number) if lowest <= number <= highest else lowest if number < lowest else highest)


def _time(moment: datetime) -> str:
    # Whole seconds in UTC: the one form that every client reads.
    return moment.astimezone(UTC).isoformat()[:19] + "Z"


_SCALAR_WRITERS: dict[str, Callable[[Any], str]] = {
    "string": escape,
    "anyURI": escape,
    "int": _clamped(-(2**31), 2**31 - 1),
    "unsignedLong": _clamped(0, 2**64 - 1),
    "boolean": lambda flag: "true" if flag else "false",
    "dateTime": _time,
}
