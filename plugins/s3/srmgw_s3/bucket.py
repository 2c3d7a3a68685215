"""Calls to one bucket, with retries that end within the mount's timeout."""

import base64
import functools
import hashlib
import itertools
import logging
import random
import re
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import boto3
import botocore.loaders
import botocore.session
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.exceptions import NoCredentialsError
from botocore.parsers import ResponseParserError

from srmgw.contract import NotFound, NotSupported, PermissionDenied, StorageError, Unavailable
from srmgw_s3.errors import FAILURES, Hiccup, Unexplained, reply_error, storage_error
from srmgw_s3.options import S3Options

Reply = dict[str, Any]

PAGE = 1000
"""The most keys in a page of a listing, or in one batch delete."""

_ATTEMPTS = 5
_FIRST_PAUSE = 0.1
_NOT_XML = re.compile("[\x00-\x1f\ufffe\uffff]")

# Reading the service's description takes most of a client's time and memory, so mounts share it.
_loader = functools.cache(botocore.loaders.create_loader)
_connecting = threading.Lock()


class Bucket:
    def __init__(self, options: S3Options, timeout: float) -> None:
        self.options = options
        # Half for retries, and half for the last of them to stay silent.
        self._patience = timeout / 2
        self._client: Any = None
        self._conditional = True

    def call(self, operation: str, **parameters: Any) -> Reply:
        try:
            return self._call(operation, parameters)
        except Unexplained as error:
            # Not from S3 itself, which names its errors: a proxy in front of it, or the wrong endpoint.
            raise Unavailable(f"{error}, and no S3 error code") from None

    def create(self, operation: str, *, overwrite: bool = False, **parameters: Any) -> Reply:
        """A call that makes an object. Raises ConditionFailed if the service can tell that it would replace one."""
        if overwrite or not self._conditional:
            return self.call(operation, **parameters)
        try:
            return self.call(operation, IfNoneMatch="*", **parameters)
        except NotSupported:
            reply = self.call(operation, **parameters)
            self._conditional = False
            return reply

    def head(self, key: str) -> Reply | None:
        """None also if the bucket is missing, which only a listing can tell."""
        try:
            return self._call("head_object", {"Key": key})
        except NotFound:
            return None
        except Unexplained as error:
            if error.status == 404:
                return None
            self.first_keys(key, 1)  # Fails with a reason, if the fault is not this object's alone.
            kind = PermissionDenied if error.status == 403 else Unavailable
            raise kind(str(error)) from None

    def put(self, key: str, body: bytes = b"", **parameters: Any) -> None:
        self.call("put_object", Key=key, Body=body, ContentMD5=content_md5(body), **parameters)

    def pages(self, prefix: str, **parameters: Any) -> Iterator[Reply]:
        parameters = {"Prefix": prefix, "MaxKeys": PAGE, **parameters}
        while True:
            page = self.call("list_objects_v2", **parameters)
            if "IsTruncated" not in page or (page["IsTruncated"] and not page.get("NextContinuationToken")):
                raise Unavailable("the endpoint did not answer with a version 2 S3 listing")
            yield page
            if not page["IsTruncated"]:
                return
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    def objects(self, prefix: str, **parameters: Any) -> Iterator[Reply]:
        for page in self.pages(prefix, **parameters):
            yield from page.get("Contents", ())

    def first_keys(self, prefix: str, count: int) -> list[str]:
        return [item["Key"] for item in itertools.islice(self.objects(prefix, MaxKeys=count), count)]

    def delete(self, key: str) -> None:
        self.call("delete_object", Key=key)

    def delete_all(self, keys: Sequence[str]) -> dict[str, StorageError]:
        """Delete in batches, and return the failures."""
        failures: dict[str, StorageError] = {}
        singly = [key for key in keys if _NOT_XML.search(key)]
        batched = [key for key in keys if not _NOT_XML.search(key)]
        for start in range(0, len(batched), PAGE):
            batch = batched[start : start + PAGE]
            try:
                reply = self.call("delete_objects", Delete={"Objects": [{"Key": key} for key in batch], "Quiet": True})
            except NotSupported:
                singly += batch
            except StorageError as error:
                return failures | dict.fromkeys([*batched[start:], *singly], error)
            else:
                failures |= {item["Key"]: reply_error(item.get("Code", ""), 400) for item in reply.get("Errors", ())}
        for index, key in enumerate(singly):
            try:
                self.delete(key)
            except Unavailable as error:
                return failures | dict.fromkeys(singly[index:], error)
            except StorageError as error:
                failures[key] = error
        return failures

    def source(self, key: str, etag: str) -> Reply:
        """The parameters that name one version of an object as the source of a copy."""
        return {"CopySource": {"Bucket": self.options.bucket, "Key": key}, "CopySourceIfMatch": etag}

    def presign(self, key: str, lifetime: int) -> str:
        try:
            parameters = {"Bucket": self.options.bucket, "Key": key}
            return str(self._connected().generate_presigned_url("get_object", parameters, lifetime))
        except FAILURES as error:
            raise storage_error(error) from None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def _call(self, operation: str, parameters: Reply) -> Reply:
        deadline = time.monotonic() + self._patience
        attempt = 0
        while True:
            if hasattr(parameters.get("Body"), "seek"):
                parameters["Body"].seek(0)
            try:
                reply: Reply = getattr(self._connected(), operation)(Bucket=self.options.bucket, **parameters)
            except (*FAILURES, ResponseParserError) as error:
                if isinstance(error, NoCredentialsError):
                    self._client = None  # A client looks for credentials only once.
                failure = storage_error(error)
            else:
                return reply
            attempt += 1
            pause = random.uniform(0.5, 1) * _FIRST_PAUSE * 2 ** (attempt - 1)
            if not isinstance(failure, Hiccup) or attempt == _ATTEMPTS or time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)

    def _connected(self) -> Any:
        client = self._client
        if client is None:
            with _connecting:
                client = self._client = self._client or _new_client(self.options, self._patience)
        return client


def content_md5(data: bytes) -> str:
    return base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()


def _new_client(options: S3Options, timeout: float) -> Any:
    # Its debug log quotes signed headers and session tokens.
    library_log = logging.getLogger("botocore")
    library_log.setLevel(library_log.level or logging.WARNING)
    core = botocore.session.Session()
    core.register_component("data_loader", _loader())
    client = boto3.Session(botocore_session=core).client(
        "s3",
        endpoint_url=options.endpoint_url,
        region_name=options.region,
        aws_access_key_id=options.access_key.get_secret_value() if options.access_key else None,
        aws_secret_access_key=options.secret_key.get_secret_value() if options.secret_key else None,
        verify=str(options.ca_bundle) if options.ca_bundle else None,
        config=Config(
            signature_version="s3v4",
            connect_timeout=timeout,
            read_timeout=timeout,
            retries={"total_max_attempts": 1},
            max_pool_connections=64,
            tcp_keepalive=True,
            # Every body has a signed Content-MD5, which all services check; many refuse the newer checksums.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
            s3={"addressing_style": options.addressing, "payload_signing_enabled": False},
        ),
    )
    client.meta.events.register("before-sign.s3", _sign_body)
    return client


def _sign_body(request: AWSRequest, **_: object) -> None:
    if isinstance(request.body, bytes) and request.body and "Content-MD5" not in request.headers:
        request.headers["Content-MD5"] = content_md5(request.body)
