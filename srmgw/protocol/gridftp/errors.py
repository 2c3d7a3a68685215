"""Failures, and the FTP reply for each."""

import re

from srmgw.core.errors import Reason, Refusal


class FtpError(Exception):
    """Ends a command with this reply. Not an OSError, so that no backend takes it for its own."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code
        self.text = text


class Hangup(Exception):
    """The control connection is of no more use. With a `code`, the peer may still be told why."""

    def __init__(self, text: str, code: int | None = None) -> None:
        super().__init__(text)
        self.code = code
        self.text = text


_MISSING = "No such file or directory"
_DENIED = "Permission denied"
_FULL = "Disk quota exceeded"

REPLIES = {
    Reason.FAILED: (451, "Failed"),
    Reason.INVALID_REQUEST: (501, "Invalid argument"),
    Reason.NOT_SUPPORTED: (504, "Operation not supported"),
    Reason.TOO_MANY_RESULTS: (550, "Too many results"),
    Reason.TIMED_OUT: (451, "Timed out"),
    Reason.ABORTED: (550, "The operation was aborted"),
    Reason.RELEASED: (550, "Released"),
    Reason.UNAVAILABLE: (451, "Try again"),
    Reason.UNAUTHENTICATED: (530, "Login incorrect"),
    Reason.DENIED: (550, _DENIED),
    Reason.INVALID_PATH: (553, "Invalid name"),
    Reason.NOT_FOUND: (550, _MISSING),
    Reason.NO_PARENT: (550, _MISSING),
    Reason.NOT_A_DIRECTORY: (550, "Not a directory"),
    Reason.IS_A_DIRECTORY: (550, "Is a directory"),
    Reason.EXISTS: (550, "File exists"),
    Reason.NOT_EMPTY: (550, "Directory not empty"),
    Reason.BUSY: (450, "File busy"),
    Reason.LOST: (550, "File lost"),
    Reason.NOT_ONLINE: (550, "Not online"),
    Reason.LAST_COPY: (550, "Last copy"),
    Reason.EXPIRED: (550, "Expired"),
    Reason.SIZE_MISMATCH: (550, "Wrong size"),
    Reason.CHECKSUM_MISMATCH: (550, "Wrong checksum"),
    Reason.NO_SPACE: (552, _FULL),
    Reason.NO_USER_SPACE: (552, _FULL),
    Reason.OVER_ALLOCATION: (552, _FULL),
    Reason.SPACE_EXPIRED: (552, "Space expired"),
}

# FTP's codes say little, so clients search the text. These are gfal2's phrases, in its order.
_PHRASES = {
    Reason.NOT_FOUND: re.compile("no such file|not found|error 3011", re.I),
    Reason.DENIED: re.compile("permission denied|credential", re.I),
    Reason.EXISTS: re.compile("exists|error 3006", re.I),
    Reason.NOT_A_DIRECTORY: re.compile("not a direct", re.I),
    Reason.NOT_SUPPORTED: re.compile("operation not supported", re.I),
    Reason.IS_A_DIRECTORY: re.compile("is a directory", re.I),
    Reason.NO_SPACE: re.compile("disk quota exceeded|no space left", re.I),
}


def reason_in(text: str) -> Reason | None:
    """What a client makes of a reply's words."""
    return next((reason for reason, phrase in _PHRASES.items() if phrase.search(text)), None)


def error_for(refusal: Refusal) -> FtpError:
    code, phrase = REPLIES[refusal.reason]
    text = f"{phrase}: {refusal.message}"
    # A file called "not found" must not turn a denial into an absence.
    return FtpError(code, text if reason_in(text) is reason_in(phrase) else phrase)
