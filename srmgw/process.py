"""Fits the interpreter's process to serving."""

import ctypes
import resource
from contextlib import suppress

from srmgw.contract import CHUNK_SIZE

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def allow_many_files() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def reuse_chunk_memory() -> None:
    """By default glibc gives freed chunks back to the kernel, and a transfer then faults each page in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 4 * CHUNK_SIZE)
        mallopt(_M_TRIM_THRESHOLD, 16 * CHUNK_SIZE)
