"""Registers the `sftp` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"sftp": "srmgw_sftp.backend:SftpBackend"}
