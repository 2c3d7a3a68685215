"""Registers the `s3` backend."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"s3": "srmgw_s3.backend:S3Backend"}
