"""Distinguished names in one spelling, `/DC=org/DC=example/CN=José`, so that they compare as text."""

import re
import unicodedata
from collections.abc import Iterable

# The first spelling of each attribute is ours.
_SPELLINGS = {
    "2.5.4.3": "CN commonName",
    "2.5.4.4": "SN surname",
    "2.5.4.5": "serialNumber",
    "2.5.4.6": "C countryName",
    "2.5.4.7": "L localityName",
    "2.5.4.8": "ST S SP stateOrProvinceName",
    "2.5.4.9": "street streetAddress",
    "2.5.4.10": "O organizationName",
    "2.5.4.11": "OU organizationalUnitName",
    "2.5.4.12": "title T",
    "2.5.4.13": "description",
    "2.5.4.15": "businessCategory",
    "2.5.4.17": "postalCode",
    "2.5.4.41": "name",
    "2.5.4.42": "GN G givenName",
    "2.5.4.43": "initials",
    "2.5.4.44": "generationQualifier",
    "2.5.4.45": "x500UniqueIdentifier",
    "2.5.4.46": "dnQualifier DNQ",
    "2.5.4.65": "pseudonym",
    "2.5.4.97": "organizationIdentifier",
    "0.9.2342.19200300.100.1.1": "UID USERID",
    "0.9.2342.19200300.100.1.25": "DC domainComponent",
    "1.2.840.113549.1.9.1": "emailAddress Email E",
    "1.2.840.113549.1.9.2": "unstructuredName",
    "1.2.840.113549.1.9.8": "unstructuredAddress",
}
_NAMES = {oid: spellings.split()[0] for oid, spellings in _SPELLINGS.items()}
_OIDS = {name.lower(): oid for oid, spellings in _SPELLINGS.items() for name in spellings.split()}

_KEY = rf"(?i:{'|'.join(_OIDS)}|(?:oid\.)?[0-9]+(?:\.[0-9]+)+)"
# A slash starts an attribute only before a known name, so that `CN=host/se.example.org` is one value.
_SEPARATOR = re.compile(rf"[/+](?={_KEY}=)")
_SLASH_ATTRIBUTE = re.compile(rf"[/+]({_KEY})=((?:\\.|(?!{_SEPARATOR.pattern}).)*)", re.DOTALL)
_SLASH_ESCAPE = re.compile(rb"\\(?:x([0-9A-Fa-f]{2})|([/+\\]))")
_COMMA_ATTRIBUTE = re.compile(
    rf'\s*({_KEY})\s*=\s*+(?:"((?:\\.|[^"\\])*)"\s*|((?>(?:\\.|[^\\,+]|[,+](?!\s*[\w.]+\s*=))*)))([,+]|\Z)', re.DOTALL
)
_COMMA_ESCAPE = re.compile(rb"\\(?:x?([0-9A-Fa-f]{2})|(.))", re.DOTALL)
_EXAMPLE = "write it as /DC=org/DC=example/CN=Alice"


def format_dn(attributes: Iterable[tuple[str, str]]) -> str:
    """Spell (dotted OID, value) pairs, most general first. No value can pass for several attributes."""
    return "".join(f"/{_NAMES.get(oid, oid)}={_escape(value)}" for oid, value in attributes)


def canonical_dn(text: str) -> str:
    """Our spelling of a DN in OpenSSL's slash form or in RFC 2253's. Raises ValueError."""
    text = text.strip()
    if not text:
        raise ValueError(f"the DN is empty; {_EXAMPLE}")
    return format_dn(_parse_slashes(text) if text.startswith("/") else _parse_commas(text))


def _parse_slashes(text: str) -> list[tuple[str, str]]:
    if not _SLASH_ATTRIBUTE.match(text):
        raise ValueError(f"the DN {text!r} does not start with a known attribute; {_EXAMPLE}")
    return [(_oid(key), _unescape(value, _SLASH_ESCAPE)) for key, value in _SLASH_ATTRIBUTE.findall(text)]


def _parse_commas(text: str) -> list[tuple[str, str]]:
    groups: list[list[tuple[str, str]]] = [[]]
    position = 0
    while position < len(text):
        match = _COMMA_ATTRIBUTE.match(text, position)
        if not match:
            raise ValueError(f"the DN {text!r} has no known attribute at {text[position:].strip()!r}; {_EXAMPLE}")
        key, quoted, bare, separator = match.groups()
        groups[-1].append((_oid(key), _unescape(bare if quoted is None else quoted, _COMMA_ESCAPE)))
        if separator == ",":
            groups.append([])
        position = match.end()
    return [attribute for group in reversed(groups) for attribute in sorted(group, key=_der_order)]


def _der_order(attribute: tuple[str, str]) -> tuple[int, list[int]]:
    """Attributes joined by `+` have no order in text; a certificate sorts their encodings, shortest first."""
    oid, value = attribute
    arcs = [int(arc) for arc in oid.split(".")]
    return sum(max(1, -(-arc.bit_length() // 7)) for arc in arcs) + len(value.encode()), arcs


def _oid(key: str) -> str:
    key = key.lower()
    return _OIDS.get(key) or key.removeprefix("oid.")


def _unescape(value: str, escapes: re.Pattern[bytes]) -> str:
    raw = value.encode(errors="surrogateescape")
    raw = escapes.sub(lambda match: bytes.fromhex(match[1].decode()) if match[1] else match[2], raw)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # OpenSSL prints the bytes of an old certificate's T61String as they are.
        return raw.decode("latin-1")


def _escape(value: str) -> str:
    value = unicodedata.normalize("NFC", value.strip(" ")).replace("\\", "\\\\")
    value = _SEPARATOR.sub(r"\\\g<0>", value)
    if value.isprintable():
        return value
    return "".join(char if char.isprintable() else _hex(char) for char in value)


def _hex(char: str) -> str:
    return "".join(f"\\x{byte:02X}" for byte in char.encode(errors="surrogatepass"))
