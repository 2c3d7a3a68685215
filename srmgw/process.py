"""Fits the interpreter's process to serving."""

import ctypes
import os
import platform
import resource
import struct
import sys
from contextlib import suppress

from srmgw.contract import CHUNK_SIZE

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
_NOT_INHERITED = 1
_SHORTEST_SLICE_NS = 100_000


def allow_many_files() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def reuse_chunk_memory(below: int = 4 * CHUNK_SIZE) -> None:
    """By default glibc gives freed chunks back to the kernel, and a transfer then faults each page in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, below)
        mallopt(_M_TRIM_THRESHOLD, 4 * below)


def wake_promptly() -> None:
    """From Linux 6.12 on, a thread that asks for short slices gets a core sooner, though no more often."""
    call = _SCHED_SETATTR.get(platform.machine())
    if sys.platform != "linux" or call is None or sys.maxsize < 2**32:
        return
    nice = os.getpriority(os.PRIO_PROCESS, 0)
    # New threads would lose a priority that the admin has raised.
    if nice >= 0 and os.sched_getscheduler(0) == os.SCHED_OTHER:
        wish = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, _NOT_INHERITED, nice, 0, _SHORTEST_SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), ctypes.c_long(0), wish, ctypes.c_long(0))
