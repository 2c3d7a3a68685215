"""The errors a backend raises. Their text reaches users, so it names the cause and holds no secret."""

from typing import ClassVar


class StorageError(Exception):
    """A final failure: the same call would fail again."""

    retryable: ClassVar[bool] = False


class NotFound(StorageError):
    """The storage answered, and the path or upload is not there. A path beneath a file is not there either."""


class AlreadyExists(StorageError):
    """Something already has that name."""


class NotEmpty(StorageError):
    """The directory still has entries."""


class NotADirectory(StorageError):
    """A directory was needed, and the path is a file."""


class IsADirectory(StorageError):
    """A file was needed, and the path is a directory."""


class InvalidName(StorageError):
    """The storage cannot hold exactly that name, or keeps it for itself."""


class PermissionDenied(StorageError):
    """The storage refuses the gateway's service account, or forbids the change."""


class NoSpace(StorageError):
    """The storage or its quota is full."""


class NotSupported(StorageError):
    """The storage cannot do this at all."""


class ChecksumMismatch(StorageError):
    """The bytes are not the ones that were stored or promised."""


class Lost(StorageError):
    """The file has a name, and no readable copy is left."""


class NotOnline(StorageError):
    """The file must be recalled before it can be read."""


class InvalidProperty(StorageError):
    """A catalog cannot hold that metadata, or keeps the property for itself."""


class ConditionFailed(StorageError):
    """The metadata is not as a change expected it to be."""


class Unavailable(StorageError):
    """The storage is down, slow or overloaded: try again."""

    retryable = True


class InProgress(Unavailable):
    """The storage has started a long recall by itself: ask again later."""
