"""A directory on a local or network file system."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"posix": "srmgw_posix.backend:PosixBackend"}
