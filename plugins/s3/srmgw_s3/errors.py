"""The contract's error for each of the service's. They are worded from codes alone, so they hold no secret."""

import re

from botocore import exceptions
from urllib3.exceptions import HTTPError

from srmgw.contract import (
    InProgress,
    InvalidName,
    NoSpace,
    NotFound,
    NotOnline,
    NotSupported,
    PermissionDenied,
    StorageError,
    Unavailable,
)

FAILURES = (exceptions.ClientError, exceptions.BotoCoreError, HTTPError)


class ConditionFailed(Unavailable):
    """An If-Match or If-None-Match did not hold."""


class PastTheEnd(StorageError):
    """A range starts at or after the end of the object."""


class Unexplained(StorageError):
    """A 4xx reply without a body, as those to HEAD are."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the S3 service answered with status {status}")
        self.status = status


class Hiccup(Unavailable):
    """A failure that is worth another try straight away."""


_CODES: dict[str, tuple[type[StorageError], str]] = {
    "NoSuchKey": (NotFound, "no such file or directory"),
    "NoSuchUpload": (NotFound, "the service has dropped the upload"),
    "NoSuchBucket": (Unavailable, "the bucket does not exist"),
    "KeyTooLongError": (InvalidName, "the path is too long for S3"),
    "InvalidObjectName": (InvalidName, "the S3 service refuses this name"),
    "XMinioInvalidObjectName": (InvalidName, "the S3 service refuses this name"),
    "InvalidURI": (InvalidName, "the S3 service refuses this name"),
    "InvalidObjectState": (NotOnline, "the file is in an archive storage class, and must be restored first"),
    "ObjectNotInActiveTierError": (NotOnline, "the file is in an archive storage class, and must be restored first"),
    "RestoreAlreadyInProgress": (InProgress, "the file is being restored"),
    "InvalidRange": (PastTheEnd, "the range is past the end of the file"),
    "PreconditionFailed": (ConditionFailed, "the object changed meanwhile"),
    "EntityTooLarge": (NoSpace, "the file is larger than the S3 service allows"),
    "QuotaExceeded": (NoSpace, "the bucket's quota is used up"),
    "InsufficientCapacity": (NoSpace, "the S3 service is full"),
    "XMinioStorageFull": (NoSpace, "the S3 service is full"),
    "NotImplemented": (NotSupported, "the S3 service lacks this feature"),
    "MethodNotAllowed": (NotSupported, "the S3 service lacks this feature"),
    "AccessDenied": (PermissionDenied, "the S3 service refuses the gateway's account"),
    "InvalidAccessKeyId": (PermissionDenied, "the S3 service does not know the mount's access_key"),
    "SignatureDoesNotMatch": (PermissionDenied, "the S3 service does not accept the mount's secret_key"),
    "ExpiredToken": (Unavailable, "the gateway's S3 credentials have expired"),
    "TokenRefreshRequired": (Unavailable, "the gateway's S3 credentials have expired"),
    "RequestTimeTooSkewed": (Unavailable, "the clocks of the gateway and the S3 service disagree"),
    "PermanentRedirect": (Unavailable, "the bucket is in another region"),
    "AuthorizationHeaderMalformed": (Unavailable, "the bucket may be in another region"),
}
_HICCUPS = frozenset(
    {
        *("BadDigest", "ConditionalRequestConflict", "IncompleteBody", "InternalError", "OperationAborted"),
        *("RequestTimeout", "ServiceUnavailable", "SlowDown"),
    }
)
_STATUSES = {412: "PreconditionFailed", 416: "InvalidRange", 501: "NotImplemented", 507: "InsufficientCapacity"}


def reply_error(code: str, status: int) -> StorageError:
    if not re.fullmatch(r"[A-Za-z][\w.]{0,60}", code):
        code = _STATUSES.get(status, "")
    if code in _CODES:
        kind, cause = _CODES[code]
        return kind(f"{cause} ({code})")
    if code in _HICCUPS or status in (408, 429) or status >= 500:
        return Hiccup(f"the S3 service is unavailable ({code or status})")
    if not code and status >= 400:
        return Unexplained(status)
    kind = PermissionDenied if status == 403 else StorageError if status == 400 else Unavailable
    return kind(f"the S3 service refused the request ({code or status})")


def storage_error(error: Exception) -> StorageError:
    match error:
        case exceptions.ClientError():
            status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500)
            return reply_error(error.response.get("Error", {}).get("Code") or "", status)
        case exceptions.NoCredentialsError():
            return Unavailable("the gateway found no S3 credentials; set access_key and secret_key")
        case exceptions.SSLError():
            return Hiccup("TLS with the S3 service failed; if its CA is not a public one, set ca_bundle")
        case exceptions.ConnectTimeoutError() | exceptions.ReadTimeoutError():
            return Hiccup("the S3 service did not answer in time")
        case exceptions.ConnectionError() | exceptions.HTTPClientError() | exceptions.IncompleteReadError():
            return Hiccup("the connection to the S3 service failed")
    return Unavailable(f"the call to the S3 service failed ({type(error).__name__})")
