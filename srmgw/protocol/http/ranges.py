"""The Range header (RFC 9110, section 14)."""

import re
from typing import NamedTuple

from srmgw.protocol.http.errors import HttpError

MAX_RANGES = 2048
_RANGE = re.compile(r"([0-9]{1,30})-([0-9]{0,30})|-([0-9]{1,30})")


class Span(NamedTuple):
    offset: int
    length: int

    def content_range(self, size: int) -> str:
        return f"bytes {self.offset}-{self.offset + self.length - 1}/{size}"


def parse_ranges(header: str | None, size: int) -> list[Span] | None:
    """The parts of a file that were asked for, in that order, or None for the whole file.

    A malformed header is ignored, and so is one that asks for the file more than twice over.
    """
    unit, _, ranges = (header or "").partition("=")
    wanted = [text.strip(" \t") for text in ranges.split(",") if text.strip(" \t")]
    if unit.lower() != "bytes" or not wanted or size == 0:
        return None
    unsatisfiable = {"Content-Range": f"bytes */{size}"}
    if len(wanted) > MAX_RANGES:
        raise HttpError(416, f"ask for at most {MAX_RANGES} ranges at a time", unsatisfiable)
    spans = []
    for text in wanted:
        match = _RANGE.fullmatch(text)
        if match is None:
            return None
        first, last, suffix = match.groups()
        if last and int(last) < int(first):
            return None
        start = max(0, size - int(suffix)) if suffix else int(first)
        end = min(size, int(last) + 1) if last else size
        if start < end:
            spans.append(Span(start, end - start))
    if not spans:
        raise HttpError(416, f"the file has only {size} bytes", unsatisfiable)
    return spans if sum(span.length for span in spans) <= 2 * size else None
