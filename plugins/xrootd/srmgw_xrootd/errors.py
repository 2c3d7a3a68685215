"""The contract's error for each status of the XRootD client."""

from typing import Any

from srmgw.contract import (
    AlreadyExists,
    ChecksumMismatch,
    InvalidName,
    IsADirectory,
    NoSpace,
    NotEmpty,
    NotFound,
    NotSupported,
    PermissionDenied,
    StorageError,
    Unavailable,
)

_Meaning = tuple[type[StorageError], str]

_SERVER_ERROR = 400
_TOO_LARGE = (NoSpace, "the file is too large for the XRootD server")
_REFUSED_LOGIN = (PermissionDenied, "the XRootD server refused the gateway's credential")

# The numbers are those of XProtocol.hh. The server's own text is not passed on, since it names its paths and hosts.
_BY_SERVER: dict[int, _Meaning] = {
    3002: (InvalidName, "the name is too long for the XRootD server"),
    3003: (Unavailable, "the file is open for writing on the XRootD server"),
    3007: (Unavailable, "the XRootD server had an I/O error"),
    3009: (NoSpace, "the XRootD server's disk is full"),
    3010: (PermissionDenied, "the XRootD server denies the gateway access"),
    3011: (NotFound, "no such file or directory"),
    3013: (NotSupported, "the XRootD server cannot do that"),
    3014: (Unavailable, "the redirector has no data server for this"),
    3016: (IsADirectory, "it is a directory"),
    3018: (AlreadyExists, "that name is in use"),
    3019: (ChecksumMismatch, "the XRootD server found the file's checksum wrong"),
    3021: (NoSpace, "the gateway's quota on the XRootD server is used up"),
    3024: (Unavailable, "the XRootD server is overloaded"),
    3025: (PermissionDenied, "the XRootD server is read-only"),
    3030: _REFUSED_LOGIN,
}
# These errors have no number of their own.
_BY_ENDING: dict[str, _Meaning] = {
    "; not a directory": (NotFound, "a file stands where the path needs a directory"),
    "; directory not empty": (NotEmpty, "the directory has entries, counting those that are not listed"),
    "; invalid cross-device link": (NotSupported, "the two names are on different file systems of the server"),
    "; file too large": _TOO_LARGE,
    "; maximum allowed file size exceeded": _TOO_LARGE,
    " checksum not supported.": (NotSupported, "the XRootD server does not have that checksum"),
}
_BY_CLIENT: dict[int, _Meaning] = {
    101: (Unavailable, "the XRootD server's name cannot be resolved"),
    102: (Unavailable, "the connection to the XRootD server was lost"),
    108: (Unavailable, "the XRootD server cannot be reached"),
    110: (Unavailable, "TLS with the XRootD server failed"),
    204: _REFUSED_LOGIN,
    206: (Unavailable, "the XRootD server did not answer in time"),
}


def storage_error(status: Any) -> StorageError:
    if status.code == _SERVER_ERROR:
        text = status.message.rstrip("\0\n ").lower()
        meaning = next((meaning for ending, meaning in _BY_ENDING.items() if text.endswith(ending)), None)
        meaning = meaning or _BY_SERVER.get(status.errno)
        kind, cause = meaning or (Unavailable, f"the XRootD server failed with error {status.errno}")
    else:
        kind, cause = _BY_CLIENT.get(status.code, (Unavailable, f"the XRootD connection failed (code {status.code})"))
    return kind(cause)
