"""The contract's error for each errno."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from srmgw.contract import (
    AlreadyExists,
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

# Any other, such as ESTALE, EIO, ENOTCONN or EMFILE, says nothing about the file and may pass.
_FINAL: dict[int, type[StorageError]] = {
    errno.ENOENT: NotFound,
    errno.ENOTDIR: NotFound,
    errno.EEXIST: AlreadyExists,
    errno.ENOTEMPTY: NotEmpty,
    errno.EISDIR: IsADirectory,
    errno.ENAMETOOLONG: InvalidName,
    errno.EILSEQ: InvalidName,
    errno.EINVAL: InvalidName,
    errno.EACCES: PermissionDenied,
    errno.EPERM: PermissionDenied,
    errno.EROFS: PermissionDenied,
    errno.ELOOP: PermissionDenied,
    errno.EBUSY: PermissionDenied,
    errno.ENOSPC: NoSpace,
    errno.EDQUOT: NoSpace,
    errno.EFBIG: NoSpace,
    errno.EMLINK: NoSpace,
    errno.EXDEV: NotSupported,
    errno.EOPNOTSUPP: NotSupported,
    errno.ENOSYS: NotSupported,
}
_CLEARER = {
    errno.ENOTDIR: "a file stands where the path needs a directory",
    errno.EXDEV: "the two names are on different file systems or quota projects; copy the file instead",
    errno.EBUSY: "it is a mount point, or in use by the system",
}


def storage_error(error: OSError) -> StorageError:
    """Worded from the errno alone, since the error's own text may name a path on this host."""
    number = error.errno or errno.EIO
    cause = _CLEARER.get(number) or os.strerror(number).lower()
    kind = _FINAL.get(number)
    return kind(cause) if kind else Unavailable(f"the file system is unavailable: {cause}")


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise storage_error(error) from error
