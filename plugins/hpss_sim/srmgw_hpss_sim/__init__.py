"""Registers the `hpss_sim` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"hpss_sim": "srmgw_hpss_sim.backend:HpssSimBackend"}
