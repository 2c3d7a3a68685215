"""PROPFIND's question and its multistatus answer (RFC 4918), with no I/O."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from srmgw.core import acl, paths
from srmgw.core.places import Info
from srmgw.protocol import safe_xml
from srmgw.protocol.http.digests import format_digest
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.files import OCTETS, etag, http_date
from srmgw.protocol.http.messages import quote_path
from srmgw.protocol.safe_xml import escape

MAX_QUESTION_BYTES = 16 * 1024
_MAX_ELEMENTS = 100

DAV = "{DAV:}"
QUOTA_USED = f"{DAV}quota-used-bytes"
QUOTA_AVAILABLE = f"{DAV}quota-available-bytes"

Property: TypeAlias = Callable[[Info], str | None]
"""Gives XML content, or None for an entry that lacks the property."""


def _of_files(value: Property) -> Property:
    return lambda info: None if info.is_dir else value(info)


def _mode(info: Info) -> str:
    rules = info.acl
    mode = acl.unix_mode(rules)
    return f"0{(0o40000 | mode) if info.is_dir else (0o100000 | mode & 0o666):o}"


_USUAL: dict[str, Property] = {
    f"{DAV}displayname": lambda info: escape(paths.name(info.path)),
    f"{DAV}resourcetype": lambda info: "<D:collection/>" if info.is_dir else "",
    f"{DAV}getcontentlength": lambda info: str(info.size),
    f"{DAV}getlastmodified": lambda info: http_date(info.modified_at),
    f"{DAV}creationdate": lambda info: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(info.created_at)),
    f"{DAV}getcontenttype": _of_files(lambda info: OCTETS),
    f"{DAV}getetag": _of_files(lambda info: escape(etag(info))),
}
# The names by which grid clients already ask other storage elements.
_KNOWN: dict[str, Property] = _USUAL | {
    f"{DAV}iscollection": lambda info: str(int(info.is_dir)),
    "{LCGDM:}mode": _mode,
    "{http://srm.lbl.gov/StorageResourceManager}FileLocality": _of_files(lambda info: info.locality.value),
    "{http://www.dcache.org/2013/webdav}Checksums": _of_files(lambda info: format_digest(info.checksums) or None),
}


@dataclass(frozen=True, slots=True)
class Question:
    named: tuple[str, ...] = ()
    """As `{namespace}name`."""
    usual: bool = True
    names_only: bool = False


def parse_question(body: bytes) -> Question:
    if not body.strip():
        return Question()
    try:
        root = safe_xml.parse(body, max_elements=_MAX_ELEMENTS)
    except safe_xml.BadXml as error:
        raise HttpError(400, str(error)) from None
    parts = {str(child.tag): child for child in root} if root.tag == f"{DAV}propfind" else {}
    if f"{DAV}propname" in parts:
        return Question(tuple(_KNOWN), names_only=True)
    usual = f"{DAV}allprop" in parts
    if not usual and f"{DAV}prop" not in parts:
        raise HttpError(400, "the body must be a DAV:propfind with prop, allprop or propname")
    named = parts.get(f"{DAV}include" if usual else f"{DAV}prop", ())
    return Question(tuple(dict.fromkeys(str(element.tag) for element in named)), usual)


def multistatus(question: Question, entries: Iterable[tuple[Info, Mapping[str, str]]]) -> Iterator[str]:
    """Each entry comes with the values of any properties that its Info does not hold."""
    names = list(dict.fromkeys([*(_USUAL if question.usual else ()), *question.named]))
    tags = {name: _tags(name) for name in names}
    yield '<?xml version="1.0" encoding="utf-8"?>\n<D:multistatus xmlns:D="DAV:">\n'
    for info, further in entries:
        found, lacking = [], []
        for name, (opening, closing) in tags.items():
            value = _KNOWN[name](info) if name in _KNOWN else further.get(name)
            if value is not None:
                found.append(f"<{opening}/>" if question.names_only else f"<{opening}>{value}</{closing}>")
            elif name in question.named and not question.names_only:
                lacking.append(f"<{opening}/>")
        statuses = _propstat(found, "200 OK") if found or not lacking else ""
        statuses += _propstat(lacking, "404 Not Found") if lacking else ""
        yield f"<D:response><D:href>{href(info)}</D:href>{statuses}</D:response>\n"
    yield "</D:multistatus>\n"


def href(info: Info) -> str:
    return quote_path(info.path.rstrip("/") + "/" if info.is_dir else info.path)


def _tags(name: str) -> tuple[str, str]:
    namespace, _, local = name.removeprefix("{").rpartition("}")
    if namespace == "DAV:":
        return f"D:{local}", f"D:{local}"
    if namespace == "http://www.w3.org/XML/1998/namespace":
        return f"xml:{local}", f"xml:{local}"
    return (f'P:{local} xmlns:P="{escape(namespace)}"', f"P:{local}") if namespace else (local, local)


def _propstat(properties: list[str], status: str) -> str:
    return f"<D:propstat><D:prop>{''.join(properties)}</D:prop><D:status>HTTP/1.1 {status}</D:status></D:propstat>"
