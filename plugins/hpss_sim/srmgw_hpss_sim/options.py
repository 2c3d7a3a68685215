"""The options of the `hpss_sim` backend."""

from typing import Annotated

from pydantic import Field
from srmgw_hsm_cache import CacheOptions

from srmgw.contract import Size
from srmgw_hpss_sim.mechanics import Mechanics

Seconds = Annotated[float, Field(ge=0, le=86400)]


class HpssSimOptions(CacheOptions):
    tape_size: Annotated[Size, Field(gt=0)] = 10**9
    """What one cartridge holds. The library never runs out of blank ones."""
    drives: Annotated[int, Field(ge=1, le=256)] = 2
    """How many cartridges can be mounted at once."""
    mount_seconds: Seconds = 2
    """To put a cartridge into a drive."""
    seek_seconds: Seconds | None = None
    """To wind from one end of a cartridge to the other. By default, as long as a mount."""
    rate: Annotated[Size, Field(gt=0)] = 400 * 10**6
    """Bytes a second, while streaming."""
    time_scale: Annotated[float, Field(ge=0, le=1000)] = 1
    """Real seconds for each simulated one. With 0 nothing waits, and the time is still counted."""
    families: dict[Annotated[str, Field(pattern="^/")], str] = Field(default_factory=dict)
    """The family of the files under each directory of the mount. Families never share a cartridge."""

    @property
    def mechanics(self) -> Mechanics:
        seek_seconds = self.mount_seconds if self.seek_seconds is None else self.seek_seconds
        return Mechanics(self.tape_size, self.mount_seconds, seek_seconds, self.rate)

    def family_of(self, path: str) -> str:
        above = [directory for directory in self.families if path.startswith(directory.rstrip("/") + "/")]
        return self.families[max(above, key=len)] if above else "default"
