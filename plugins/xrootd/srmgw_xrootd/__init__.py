"""Registers the `xrootd` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"xrootd": "srmgw_xrootd.backend:XrootdBackend"}
