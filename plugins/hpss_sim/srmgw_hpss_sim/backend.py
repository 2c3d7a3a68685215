"""A simulated tape library behind a real disk cache."""

from contextlib import suppress

from srmgw_hsm_cache import CacheBackend

from srmgw.contract import Context
from srmgw_hpss_sim.options import HpssSimOptions
from srmgw_hpss_sim.robot import Robot


class HpssSimBackend(CacheBackend[HpssSimOptions]):
    """A simulator of HPSS: cartridges, drives and faults, with real bytes on local disk."""

    Options = HpssSimOptions

    def __init__(self, options: HpssSimOptions, context: Context) -> None:
        # If this fails, the first call says why.
        with suppress(OSError):
            options.root.mkdir(parents=True, exist_ok=True)
        super().__init__(options, context, Robot(options))
