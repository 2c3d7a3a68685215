"""How fast the tape system is, learnt from its recalls."""

from dataclasses import dataclass

_LEAST_WEIGHT = 0.3
_SHORTEST = 1e-4


@dataclass(frozen=True, slots=True)
class Rates:
    """Clients sleep for as long as they are told to, so the first guesses are hopeful."""

    rate: float
    """Bytes a second, while streaming."""
    mount_seconds: float = 1
    seek_seconds: float = 0.1
    last_overhead: float | None = None
    """What the latest mount took, beyond reading its first file."""
    samples: int = 0

    def seconds(self, size: int, files: int = 1, mounts: int = 0) -> float:
        return mounts * self.mount_seconds + files * self.seek_seconds + size / self.rate

    def after(self, size: int, seconds: float, *, mounted: bool) -> "Rates":
        """Having seen one file take `seconds`.

        Each cost takes the blame for the error in proportion to its share of the prediction. So tiny files teach
        little about the rate, and huge ones little about mounts.
        """
        expected = self.seconds(size, mounts=mounted)
        error = max(seconds, _SHORTEST) / expected
        weight = max(_LEAST_WEIGHT, 1 / (self.samples + 1))

        def correction(cost: float) -> float:
            return float(error ** (weight * cost / expected))

        return Rates(
            self.rate / correction(size / self.rate),
            self.mount_seconds * correction(self.mount_seconds * mounted),
            self.seek_seconds * correction(self.seek_seconds),
            max(0.0, seconds - size / self.rate) if mounted else self.last_overhead,
            self.samples + 1,
        )
