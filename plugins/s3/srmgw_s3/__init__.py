"""A bucket, or a prefix of one, on Amazon S3 or a compatible service."""

from srmgw.contract import hookimpl


@hookimpl
def srmgw_backends() -> dict[str, str]:
    return {"s3": "srmgw_s3.backend:S3Backend"}
