"""XML from and to strangers: the one parser that every door uses, and escaping that always gives well-formed text."""

import re
import threading
from typing import TypeAlias

from lxml import etree

Element: TypeAlias = etree._Element

MAX_BYTES = 32 * 2**20
MAX_ELEMENTS = 1_000_000
MAX_NAMESPACE = 512  # declared once, it is copied into the tag of every element that uses it


class BadXml(ValueError):
    """The document is malformed, or is of a kind or size that is never accepted."""


class _Parsers(threading.local):
    """A parser serves one thread at a time."""

    def __init__(self) -> None:
        self.by_encoding = {
            encoding: etree.XMLParser(
                encoding=encoding,
                resolve_entities=False,
                no_network=True,
                remove_comments=True,
                remove_pis=True,
                collect_ids=False,
            )
            for encoding in ("utf-8", "iso-8859-1")
        }


_parsers = _Parsers()
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}?encoding\s*=\s*["']([^"']{1,40})""")
_ENCODINGS = {b"utf-8": "utf-8", b"utf8": "utf-8", b"us-ascii": "utf-8", b"iso-8859-1": "iso-8859-1"}
_DOCTYPE = re.compile(rb"(?:\xef\xbb\xbf)?(?>(?:\s++|<\?.*?\?>|<!--.*?-->)*)<!DOCTYPE", re.DOTALL)
_LONG_NAMESPACE = re.compile(
    rb"""xmlns(?<=\sxmlns)[^\s=<>]*+\s*+=\s*+(?:"[^"<]{%d}|'[^'<]{%d})""" % (MAX_NAMESPACE + 1, MAX_NAMESPACE + 1)
)


def parse(data: bytes, *, max_bytes: int = MAX_BYTES, max_elements: int = MAX_ELEMENTS) -> Element:
    """The root of a UTF-8, UTF-16 or Latin-1 document that has no DTD and nests at most 256 deep.

    Comments and processing instructions are dropped, so every node is an element.
    """
    if len(data) > max_bytes:
        raise BadXml(f"the XML document is larger than {max_bytes} bytes")
    data, encoding = _ascii_compatible(data)
    # The parser is told the encoding, so it sees what these checks saw, and they come before it builds anything.
    if _DOCTYPE.match(data):
        raise BadXml("a DTD is not allowed in the XML document")
    if _LONG_NAMESPACE.search(data):
        raise BadXml(f"an XML namespace is longer than {MAX_NAMESPACE} bytes")
    if len(data) > max_elements and data.count(b"<") - data.count(b"</") > max_elements:
        raise BadXml(f"the XML document has more than {max_elements} elements")
    if len(data) > max_elements and data.count(b"=") > 5 * max_elements:
        raise BadXml(f"the XML document has more than {5 * max_elements} attributes")
    try:
        return etree.fromstring(data, _parsers.by_encoding[encoding])
    except etree.XMLSyntaxError as error:
        raise BadXml(f"malformed XML: {str(error.msg)[:200]}") from None


def _ascii_compatible(data: bytes) -> tuple[bytes, str]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        try:
            return data.decode("utf-16").encode(), "utf-8"
        except UnicodeError:
            raise BadXml("malformed XML: invalid UTF-16") from None
    declared = _DECLARED_ENCODING.match(data)
    name = declared[1].lower() if declared else b"utf-8"
    if name not in _ENCODINGS:
        raise BadXml(f"the XML encoding {name.decode('latin-1')!r} is not supported: use UTF-8")
    return data, _ENCODINGS[name]


_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_UNSAFE = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')


def escape(text: str) -> str:
    """`text` for an element or a double-quoted attribute. A character that XML cannot hold becomes U+FFFD."""
    return _UNSAFE.sub(_replacement, text)


def _replacement(match: re.Match[str]) -> str:
    return _ESCAPES.get(match[0], "\ufffd")
