"""A checksum for each block of a file, so that no byte is handed on before it is verified."""

from collections.abc import Iterable, Iterator

from srmgw.contract import Digester

BLOCK_SIZE = 1 << 20
"""Part of the format on the elements."""

_WIDTH = 4


def block_sum(block: bytes) -> bytes:
    digester = Digester(["crc32c"])
    digester.update(block)
    return bytes.fromhex(digester.checksums()["crc32c"])


def sum_at(sums: bytes, index: int) -> bytes:
    return sums[index * _WIDTH : (index + 1) * _WIDTH]


def blocks_in(size: int) -> int:
    return -(-size // BLOCK_SIZE)


def reblocked(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in whole blocks, and then the rest. Chunks that are blocks already are not copied."""
    parts: list[memoryview] = []
    held = 0
    for chunk in chunks:
        if not held and len(chunk) == BLOCK_SIZE:
            yield bytes(chunk)
            continue
        rest = memoryview(chunk)
        while rest:
            part, rest = rest[: BLOCK_SIZE - held], rest[BLOCK_SIZE - held :]
            parts.append(part)
            held += len(part)
            if held == BLOCK_SIZE:
                yield b"".join(parts)
                parts, held = [], 0
    if held:
        yield b"".join(parts)


class Summer:
    """Sums a stream while it passes."""

    def __init__(self) -> None:
        self.whole = Digester()
        self.sums = bytearray()

    def blocks(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        for block in reblocked(chunks):
            self.whole.update(block)
            self.sums += block_sum(block)
            yield block
