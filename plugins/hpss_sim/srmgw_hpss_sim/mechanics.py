"""How long a drive takes. No I/O and no clock, so that benchmarks can use it too."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Head:
    """What a drive holds, and where on it."""

    volume: str | None = None
    position: int = 0


@dataclass(frozen=True, slots=True)
class Motion:
    mounts: int
    seeks: int
    seconds: float
    head: Head
    """Afterwards."""


@dataclass(frozen=True, slots=True)
class Mechanics:
    tape_size: int
    mount_seconds: float
    seek_seconds: float
    """From one end of a cartridge to the other."""
    rate: float

    def transfer(self, head: Head, volume: str, position: int, size: int) -> Motion:
        """Another cartridge is first rewound, and exchanged."""
        mounts = head.volume != volume
        start = 0 if mounts else head.position
        wound = abs(position - start) + (head.position if mounts else 0)
        seconds = mounts * self.mount_seconds + self.seek_seconds * wound / self.tape_size + size / self.rate
        return Motion(int(mounts), int(position != start), seconds, Head(volume, position + size))
