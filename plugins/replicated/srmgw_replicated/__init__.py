"""Registers the `replicated` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"replicated": "srmgw_replicated.backend:ReplicatedBackend"}
