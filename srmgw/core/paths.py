"""Paths in the namespace: absolute, with single slashes and no dots."""

import re
import reprlib

from srmgw.core.errors import Reason, Refusal

MAX_NAME_BYTES = 255
MAX_PATH_BYTES = 2048

# What XML, FTP replies or SQL cannot carry. Surrogates stand for bytes that were not UTF-8.
_UNSPEAKABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
# The usual path: printable ASCII, with no name that is empty or starts with a dot.
_PLAIN = re.compile("(?:/[ -\\-0-~][ -.0-~]*+)+")


def is_speakable(text: str) -> bool:
    return _UNSPEAKABLE.search(text) is None


def speakable(text: str) -> str:
    return _UNSPEAKABLE.sub("\ufffd", text)


def normalise(path: str) -> str:
    if len(path) <= MAX_NAME_BYTES and _PLAIN.fullmatch(path):
        return path
    if not is_speakable(path):
        raise Refusal(Reason.INVALID_PATH, f"{reprlib.repr(path)} has a control character, or is not UTF-8")
    if len(path.encode()) > MAX_PATH_BYTES:
        raise Refusal(Reason.INVALID_PATH, f"the path is longer than {MAX_PATH_BYTES} bytes")
    if not path.startswith("/"):
        raise Refusal(Reason.INVALID_PATH, f"{path!r} is not an absolute path")
    names = [name for name in path.split("/") if name not in ("", ".")]
    if ".." in names:
        raise Refusal(Reason.INVALID_PATH, f"{path} contains '..'")
    if any(len(name.encode()) > MAX_NAME_BYTES for name in names):
        raise Refusal(Reason.INVALID_PATH, f"a name in the path is longer than {MAX_NAME_BYTES} bytes")
    return "/" + "/".join(names)


def parent(path: str) -> str:
    return path.rpartition("/")[0] or "/"


def name(path: str) -> str:
    return path.rpartition("/")[2]


def join(directory: str, child: str) -> str:
    return f"{directory.rstrip('/')}/{child}"


def is_within(path: str, directory: str) -> bool:
    """Whether `path` is `directory` or lies beneath it."""
    return path == directory or path.startswith(directory.rstrip("/") + "/")


def rebase(path: str, old: str, new: str) -> str:
    return (new.rstrip("/") + path[len(old.rstrip("/")) :]).rstrip("/") or "/"


def lineage(path: str, top: str = "/") -> list[str]:
    """`top`, each directory on the way down, and `path`."""
    chain = [path]
    while len(path) > len(top):
        path = parent(path)
        chain.append(path)
    return chain[::-1]
