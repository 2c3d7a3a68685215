"""The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02), with no I/O."""

import stat
import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from srmgw.contract import InvalidName, NotFound, NotSupported, PermissionDenied, StorageError, Unavailable


class Kind(IntEnum):
    INIT = 1
    VERSION = 2
    OPEN = 3
    CLOSE = 4
    READ = 5
    WRITE = 6
    LSTAT = 7
    FSTAT = 8
    SETSTAT = 9
    OPENDIR = 11
    READDIR = 12
    REMOVE = 13
    MKDIR = 14
    RMDIR = 15
    STAT = 17
    RENAME = 18
    STATUS = 101
    HANDLE = 102
    DATA = 103
    NAME = 104
    ATTRS = 105
    EXTENDED = 200
    EXTENDED_REPLY = 201


class Open(IntFlag):
    READ = 0x01
    WRITE = 0x02
    CREATE = 0x08
    EXCLUSIVE = 0x20


HAS_SIZE, HAS_OWNER, HAS_MODE, HAS_TIMES, HAS_MORE = 1, 2, 4, 8, 1 << 31
NO_ATTRIBUTES = 0


class Failure(Unavailable):
    """The protocol's one answer for most errors. Callers look at the storage to learn more."""


class EndOfFile(Unavailable):
    pass


class Garbled(Unavailable):
    def __init__(self) -> None:
        super().__init__("the server's answer is not SFTP; a login script that prints text has this effect")


# Worded from the code alone, since the server's text may name its own paths.
_ERRORS: dict[int, tuple[type[StorageError], str]] = {
    1: (EndOfFile, "the file shrank while it was being read"),
    2: (NotFound, "no such file or directory"),
    3: (PermissionDenied, "the SFTP server denies the gateway's account access"),
    5: (InvalidName, "the SFTP server cannot take that name"),
    8: (NotSupported, "the SFTP server cannot do that"),
}


class Long(int):
    """A number that is sent in 64 bits."""


Field = int | str | bytes | memoryview


def pack(kind: Kind, *fields: Field) -> bytes:
    parts: list[bytes | memoryview] = []
    for field in fields:
        if isinstance(field, int):
            parts.append(field.to_bytes(8 if isinstance(field, Long) else 4))
        else:
            data = field.encode() if isinstance(field, str) else field
            parts += len(data).to_bytes(4), data
    return b"".join([struct.pack(">IB", 1 + sum(map(len, parts)), kind), *parts])


@dataclass(frozen=True, slots=True)
class Attributes:
    size: int
    mode: int
    mtime: int

    @property
    def is_dir(self) -> bool:
        return stat.S_ISDIR(self.mode)

    @property
    def is_file(self) -> bool:
        return stat.S_ISREG(self.mode)


class Reply:
    """A packet without its length, to be read field by field."""

    def __init__(self, packet: bytes) -> None:
        self._rest = memoryview(packet)
        self.kind = self.number(1)

    def __bool__(self) -> bool:
        return bool(self._rest)

    def expect(self, kind: Kind) -> "Reply":
        """Raise the error that the reply reports, if it does."""
        if self.kind == Kind.STATUS and (code := self.number()):
            error, text = _ERRORS.get(code, (Failure, "the SFTP server failed, and gave no cause"))
            raise error(text)
        if self.kind != kind:
            raise Garbled
        return self

    def number(self, width: int = 4) -> int:
        return int.from_bytes(self._take(width))

    def data(self) -> memoryview:
        return self._take(self.number())

    def attributes(self) -> Attributes:
        flags = self.number()
        size = self.number(8) if flags & HAS_SIZE else 0
        self._take(8 if flags & HAS_OWNER else 0)
        mode = self.number() if flags & HAS_MODE else 0
        mtime = self.number(8) & 0xFFFFFFFF if flags & HAS_TIMES else 0
        for _ in range(2 * self.number() if flags & HAS_MORE else 0):
            self.data()
        return Attributes(size, mode, mtime)

    def _take(self, count: int) -> memoryview:
        if count > len(self._rest):
            raise Garbled
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken
