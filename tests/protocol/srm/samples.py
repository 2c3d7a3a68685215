"""Messages of every kind: random ones, and one of each with every field filled in."""

import itertools
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from hypothesis import strategies as st

from srmgw.protocol.srm.schema import SCALARS, fields_of

_XML_TEXT = st.text(st.characters(min_codepoint=32, codec="utf-8", exclude_characters="\ufffe\uffff"), min_size=1)
_TEXT = _XML_TEXT | st.sampled_from([" ", "a\r\nb\t", "]]>", "&amp;", "<a href='#x'/>"])
_RANDOM = {
    "string": _TEXT,
    "anyURI": _TEXT,
    "int": st.integers(-(2**31), 2**31 - 1),
    "unsignedLong": st.integers(0, 2**64 - 1),
    "boolean": st.booleans(),
    "dateTime": st.datetimes(timezones=st.just(UTC)).map(lambda moment: moment.replace(microsecond=0)),
}
_NUMBERED = {
    "string": lambda n: f"é <&> 日 {n}",
    "anyURI": lambda n: f"srm://se.example.org:8443/srm/managerv2?SFN=/a%20b&{n}",
    "int": lambda n: n - 3,
    "unsignedLong": lambda n: 2**40 + n,
    "boolean": lambda n: n % 2 == 0,
    "dateTime": lambda n: datetime(2024, 2, 29, tzinfo=UTC) + timedelta(seconds=n),
}


def random_values(kind, depth=0):
    if kind in SCALARS:
        return _RANDOM[SCALARS[kind]]
    if issubclass(kind, StrEnum):
        return st.sampled_from(kind)
    required, optional = {}, {}
    for field in fields_of(kind):
        if field.kind is not kind or depth < 3:
            values = random_values(field.kind, depth + 1)
            if field.item_tag:
                values = st.lists(values, min_size=1, max_size=2).map(tuple)
            (required if field.required else optional)[field.name] = values
    return st.fixed_dictionaries(required, optional=optional).map(lambda fields: kind(**fields))


def filled(kind, numbers=None, depth=0):
    """Values differ from field to field, so that two fields cannot be swapped unnoticed."""
    numbers = numbers or itertools.count()
    if kind in SCALARS:
        return _NUMBERED[SCALARS[kind]](next(numbers))
    if issubclass(kind, StrEnum):
        return list(kind)[next(numbers) % len(kind)]
    values = {}
    for field in fields_of(kind):
        if field.kind is not kind or depth < 3:
            items = tuple(filled(field.kind, numbers, depth + 1) for _ in range(2 if field.item_tag else 1))
            values[field.name] = items if field.item_tag else items[0]
    return kind(**values)
