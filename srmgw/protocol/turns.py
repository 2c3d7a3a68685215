"""Transfers take turns at TLS, so that however many there are, a core is left for requests.

With every core busy the kernel often stops a thread that holds the GIL, and all the others then wait with it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from srmgw.protocol.security.memory_tls import RECORD_BYTES


class Turns:
    """Hold one only over calls that cannot block. Up to a record needs none, so small requests never queue."""

    def __init__(self, cores: int) -> None:
        self._cores = threading.Semaphore(max(1, cores - 1))
        # Each record gives up the GIL. Threads that took records at once would hand it over at every one, at more cost
        # than the decryption's.
        self._decrypting = threading.Lock()

    def to_encrypt(self, size: int) -> AbstractContextManager[object]:
        return self._cores if size > RECORD_BYTES else nullcontext()

    def to_decrypt(self, most: int) -> AbstractContextManager[object]:
        return self._alone_on_a_core() if most > RECORD_BYTES else nullcontext()

    @contextmanager
    def _alone_on_a_core(self) -> Iterator[None]:
        with self._decrypting, self._cores:
            yield


turns = Turns(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
