"""Reads text files as editors save them."""

import codecs
import logging
from pathlib import Path

log = logging.getLogger(__name__)

MAX_BYTES = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path) -> str:
    """Raises ValueError with the cause."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than {MAX_BYTES >> 20} MiB")
    try:
        text = _decode(path, data)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is damaged or not text, on line {_line(error)}; save it as UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{path} is not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        # A stray byte in UTF-8: any other reading would garble the accents that are right.
        if not data.decode(errors="ignore").isascii():
            raise
        log.warning("%s is not UTF-8 on line %d, so it is read as Windows-1252; save it as UTF-8", path, _line(error))
        return data.decode("cp1252")


def _line(error: UnicodeDecodeError) -> int:
    return error.object.count(b"\n", 0, error.start) + 1
