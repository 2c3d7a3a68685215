"""What the cache needs of a tape system."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from srmgw.contract import Unavailable
from srmgw_hsm_cache.catalogue import File, TapeCopy


class SystemDown(Unavailable):
    """No file can be moved for now. Any other error concerns one file alone."""


class Session(ABC):
    """A run of transfers, for which a drive may be kept."""

    @abstractmethod
    def store(self, file: File, source: Path, scratch: Path) -> TapeCopy:
        """Write the file and prove that the copy has `file.adler32`. `scratch` is an empty directory."""

    @abstractmethod
    def fetch(self, file: File, target: Path) -> None:
        """Raises Lost if the copy will never be readable. The cache verifies what arrives."""

    def close(self) -> None:  # noqa: B027
        """Let go of the drive."""


class TapeSystem(ABC):
    @abstractmethod
    def drives(self) -> int: ...

    @abstractmethod
    def session(self) -> Session: ...

    @abstractmethod
    def remove(self, key: str) -> None:
        """Does nothing if there is no such copy."""

    def relocate(self, files: Sequence[File]) -> Mapping[str, TapeCopy]:
        """Where files are now, by id, if the system may have moved them since they were written."""
        return {}

    def in_writing_order(self, paths: Sequence[str]) -> Sequence[str]:
        return paths

    def report(self) -> Mapping[str, object]:
        return {}

    def close(self) -> None:  # noqa: B027
        """End the transfers under way."""
