"""Registers the `hsm_command` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"hsm_command": "srmgw_hsm_command.backend:HsmCommandBackend"}
