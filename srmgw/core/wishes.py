"""What the Storage Manager adds to the terms of a get or a put, and what a catalog is told of a new file."""

from srmgw.contract import Property, Wishes
from srmgw.core.terms import Terms

MANAGED = "managed"
"""The client makes no further call: its TURL is on a door, which finishes a put when the bytes have arrived."""
ONE_TIME = "one_time"
CHECKSUMS = "checksums"
PROPERTIES = "properties"
GUID = "guid"


def wishes_of(terms: Terms) -> Wishes:
    properties = tuple(map(Property._make, terms.extra.get(PROPERTIES, ())))
    return Wishes(properties=properties, guid=terms.extra.get(GUID))
