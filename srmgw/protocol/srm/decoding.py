"""SOAP to messages, whether values are inline (gSOAP, ARC) or behind `href` references (Axis).

Fields may come in any order and with any prefix. Unknown ones are passed over.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from typing import Any, cast

from srmgw.protocol import safe_xml
from srmgw.protocol.safe_xml import Element
from srmgw.protocol.srm.errors import InvalidField, SoapFault
from srmgw.protocol.srm.messages import Request, Response
from srmgw.protocol.srm.operations import OPERATIONS, Operation
from srmgw.protocol.srm.schema import ENVELOPE_NAMESPACE, SCALARS, Field, fields_of
from srmgw.protocol.srm.types import PermissionMode, Uri

MAX_REQUEST_BYTES = 32 * 2**20
MAX_REQUEST_ELEMENTS = 500_000
MAX_RESPONSE_BYTES = 128 * 2**20
MAX_RESPONSE_ELEMENTS = 2_000_000
MAX_DEPTH = 100  # structures within structures; a level of a recursive listing is one
MAX_EXPANSION = 4  # what references may make of a message, as a multiple of its size

_ENVELOPE, _HEADER, _BODY, _FAULT, _MUST_UNDERSTAND = (
    f"{{{ENVELOPE_NAMESPACE}}}{name}" for name in ("Envelope", "Header", "Body", "Fault", "mustUnderstand")
)
_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")


def decode_request(data: bytes) -> tuple[Operation, Request]:
    """Raises SoapFault if this is no SRM call, and InvalidField if it is one with a missing or impossible value."""
    body, call = _open_envelope(data, MAX_REQUEST_BYTES, MAX_REQUEST_ELEMENTS)
    name = _local(call.tag)
    operation = OPERATIONS.get(name)
    if operation is None:
        raise SoapFault(f"{_shown(name)} is not an SRM v2.2 operation")
    return operation, cast(Request, _Reader(body, len(data)).message(operation, operation.request, call))


def decode_response(operation: Operation, data: bytes) -> Response:
    """As `decode_request`. A fault from the server is raised too, with its own code and reason."""
    body, call = _open_envelope(data, MAX_RESPONSE_BYTES, MAX_RESPONSE_ELEMENTS)
    if call.tag == _FAULT:
        parts = {_local(child.tag): (child.text or "").strip() for child in call}
        code = parts.get("faultcode", "").rpartition(":")[2]
        raise SoapFault(parts.get("faultstring") or "the server gave no reason", code or "Server")
    if _local(call.tag) != f"{operation.name}Response":
        raise SoapFault(f"the answer to {operation.name} is {_shown(_local(call.tag))}")
    return cast(Response, _Reader(body, len(data)).message(operation, operation.response, call))


def _open_envelope(data: bytes, max_bytes: int, max_elements: int) -> tuple[Element, Element]:
    try:
        envelope = safe_xml.parse(data, max_bytes=max_bytes, max_elements=max_elements)
    except safe_xml.BadXml as error:
        raise SoapFault(str(error)) from None
    if envelope.tag != _ENVELOPE:
        code = "VersionMismatch" if _local(envelope.tag) == "Envelope" else "Client"
        raise SoapFault("the document is not a SOAP 1.1 envelope", code)
    for section in envelope:
        if section.tag == _HEADER:
            for entry in section:
                if _BOOLEANS.get(entry.get(_MUST_UNDERSTAND, "")):
                    raise SoapFault(f"the header {_shown(_local(entry.tag))} is not understood", "MustUnderstand")
        elif section.tag == _BODY:
            for call in section:
                if call.tag != "multiRef":
                    return section, call
    raise SoapFault("the SOAP body is missing or empty")


class _Invalid(Exception):
    """Gathers the field's path on its way up."""

    def __init__(self, problem: str, *path: str) -> None:
        self.problem = problem
        self.path = list(path)


_Read = Callable[["_Reader", Element], Any]


class _Reader:
    __slots__ = ("_allowance", "_body", "_depth", "_targets")

    def __init__(self, body: Element, size: int) -> None:
        self._body = body
        self._targets: dict[str, Element] | None = None
        self._allowance = MAX_EXPANSION * size + 2**16
        self._depth = 0

    def message(self, operation: Operation, cls: type, call: Element) -> Any:
        try:
            # A call with no part, or a nil one, has no fields. That is all that srmPing needs.
            part = self._resolve(call[0]) if len(call) else None
            return self.structure(cls, call.makeelement("absent") if part is None else part)
        except _Invalid as error:
            raise InvalidField(operation, ".".join(reversed(error.path)), error.problem) from None

    def structure(self, cls: type, element: Element) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise SoapFault(f"values are nested more than {MAX_DEPTH} deep")
        readers, required = _plan(cls)
        values: dict[str, Any] = {}
        for child in element:
            entry = readers.get(child.tag) or readers.get(_local(child.tag))
            if entry is None or (source := self._resolve(child)) is None:
                continue
            field, read = entry
            try:
                if field.name in values:
                    raise _Invalid("is given twice")
                value = read(self, source)
            except _Invalid as error:
                error.path.append(field.tag)
                raise
            if value is not None:
                values[field.name] = value
        for field in required:
            if field.name not in values:
                raise _Invalid("is required, and is missing or empty", field.tag)
        self._depth -= 1
        return cls(**values)

    def sequence(self, kind: Any, read: _Read, element: Element) -> tuple[Any, ...] | None:
        items = []
        if not len(element) and (element.text or "").strip():
            raise _Invalid("must hold elements, not text")
        for index, child in enumerate(element):
            source = self._resolve(child)
            try:
                item = None if source is None else read(self, source)
                if item is not None:
                    items.append(item)
                elif kind is Uri:
                    # To drop it could turn "these files" into "all the files of the request".
                    raise _Invalid("is empty")
            except _Invalid as error:
                error.path.append(f"{_local(child.tag)[:40]}[{index}]")
                raise
        return tuple(items) or None

    def _resolve(self, element: Element) -> Element | None:
        """The element that holds the value, or None if that is nil."""
        if not element.keys():
            return element
        while (reference := element.get("href")) is not None:
            if self._targets is None:
                self._targets = _reference_targets(self._body, self._allowance)
            element = self._targets[reference]
        return None if _BOOLEANS.get(element.get(_NIL, "")) else element


def _reference_targets(body: Element, allowance: int) -> dict[str, Element]:
    """The elements by `href`, once it is sure that every reference leads somewhere and that all can be followed."""
    targets = {f"#{name}": element for element in body.iter() if (name := element.get("id")) is not None}
    sizes: dict[str, int | None] = {}

    def expanded_size(root: Element, depth: int) -> int:
        if depth > 2 * MAX_DEPTH:
            raise SoapFault(f"references are nested more than {2 * MAX_DEPTH} deep")
        total = 0
        for element in root.iter():
            reference = element.get("href")
            total += _cost(element)
            if reference is None:
                continue
            if reference not in targets:
                raise SoapFault(f"the reference {_shown(reference)} leads to nothing in the message")
            if reference not in sizes:
                sizes[reference] = None
                sizes[reference] = expanded_size(targets[reference], depth + 1)
            size = sizes[reference]
            if size is None:
                raise SoapFault(f"the reference {_shown(reference)} is part of a cycle")
            total += size
            if total > allowance:
                raise SoapFault(f"references expand the message to more than {MAX_EXPANSION} times its size")
        return total

    expanded_size(next(call for call in body if call.tag != "multiRef"), 0)
    return targets


def _cost(element: Element) -> int:
    """About the bytes that are read each time the element is reached."""
    texts = (element.tag, element.text, element.get("href"), element.get(_NIL))
    return 5 + len(element.attrib) + sum(len(text) for text in texts if text)


@cache
def _plan(cls: type) -> tuple[dict[str, tuple[Field, _Read]], tuple[Field, ...]]:
    fields = fields_of(cls)
    return {field.tag: (field, _field_reader(field)) for field in fields}, tuple(f for f in fields if f.required)


def _field_reader(field: Field) -> _Read:
    kind = field.kind
    read = _value_reader(kind)
    return (lambda reader, element: reader.sequence(kind, read, element)) if field.item_tag else read


def _value_reader(kind: Any) -> _Read:
    if kind not in SCALARS and not issubclass(kind, str):
        return lambda reader, element: reader.structure(kind, element)
    is_text = kind in (str, Uri)
    convert = None if is_text else _CONVERTERS[SCALARS[kind]] if kind in SCALARS else _choice(kind)

    def read(_reader: _Reader, element: Element) -> Any:
        if len(element):
            raise _Invalid("must hold text, not elements")
        text = element.text
        if convert is None or text is None:
            return text or None  # spaces are kept: a name may end in one
        return convert(text) if (text := text.strip()) else None

    return read


def _choice(members: type[StrEnum]) -> Callable[[str], Any]:
    by_name = _one_of({str(member): member for member in members})
    if members is not PermissionMode:
        return by_name
    # gfal2 sends a mode as its octal digit.
    by_digit = {str(bits): member for bits, member in enumerate(members)}
    return lambda text: by_digit.get(text) or by_name(text)


def _one_of(values: dict[str, Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        if text not in values:
            raise _Invalid(f"is {_shown(text)}, and must be one of {', '.join(values)}")
        return values[text]

    return convert


def _integer(lowest: int, highest: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if _INTEGER.fullmatch(text) and lowest <= (number := int(text)) <= highest:
            return number
        raise _Invalid(f"is {_shown(text)}, and must be a whole number from {lowest} to {highest}")

    return convert


def _time(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise _Invalid(f"is {_shown(text)}, and must be a date and time") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


_CONVERTERS: dict[str, Callable[[str], Any]] = {
    "int": _integer(-(2**31), 2**31 - 1),
    "unsignedLong": _integer(0, 2**64 - 1),
    "boolean": _one_of(_BOOLEANS),
    "dateTime": _time,
}


def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


def _shown(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:60]}...")
