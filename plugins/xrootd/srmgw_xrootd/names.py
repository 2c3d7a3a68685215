"""The names that XRootD can carry."""

import re

from srmgw.contract import InvalidName, Upload

HIDDEN = "/.srmgw"
PARTIAL = ".part"
UPLOAD_ID = re.compile("[0-9a-f]{32}")

# The server stores a name of 255 bytes, but cuts it short in listings.
_LONGEST_NAME = 254
_LONGEST_PATH = 1024
# XRootD decodes nothing, and has no way to escape the start of a query or the line end between a listing's names.
_UNSPELLABLE = re.compile(r"[?\x00-\x1f\x7f\ud800-\udfff]")


def check(path: str) -> str:
    names = path.split("/")[1:] if path != "/" else []
    if not path.startswith("/") or {"", ".", ".."} & set(names):
        raise InvalidName("the path is not absolute and normalised")
    if _UNSPELLABLE.search(path):
        raise InvalidName("XRootD cannot hold a name with a question mark, a control character or invalid UTF-8")
    if f"{path}/".startswith(f"{HIDDEN}/"):
        raise InvalidName(f"the gateway keeps the name {HIDDEN[1:]} for uploads")
    if len(path.encode()) > _LONGEST_PATH or any(len(name.encode()) > _LONGEST_NAME for name in names):
        raise InvalidName(f"a name takes at most {_LONGEST_NAME} bytes, and a path {_LONGEST_PATH}")
    return path


def is_valid(path: str) -> bool:
    try:
        check(path)
    except InvalidName:
        return False
    return True


def parent_of(path: str) -> str:
    return path.rpartition("/")[0] or "/"


def child_of(path: str, name: str) -> str:
    return f"{path.rstrip('/')}/{name}"


def place_of(upload: Upload) -> str:
    """Where the upload is once it is whole."""
    if not UPLOAD_ID.fullmatch(upload.id):
        raise InvalidName("an upload's id is 32 hex digits")
    return f"{HIDDEN}/{upload.id}"
