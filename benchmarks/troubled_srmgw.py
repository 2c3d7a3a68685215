"""`srmgw` whose posix storage hangs while a file named ROOT.hang exists.

It also dawdles around each change, so that many kills fall between the storage's change and the store's record of it.
"""

import os
import random
import runpy
import time

from srmgw_posix.backend import PosixBackend

CHANGES = ("commit", "delete", "move", "mkdir", "abort")


def troubled(verb):
    work = getattr(PosixBackend, verb)

    def pause(backend):
        while os.path.exists(f"{backend.options.root}.hang"):
            time.sleep(0.05)
        if verb in CHANGES:
            time.sleep(random.uniform(0, 0.03))

    def call(backend, *arguments, **keywords):
        pause(backend)
        result = work(backend, *arguments, **keywords)
        pause(backend)
        return result

    return call


if __name__ == "__main__":
    for verb in (*CHANGES, "stat", "list", "read", "write"):
        setattr(PosixBackend, verb, troubled(verb))
    runpy.run_module("tests.support.checked_srmgw", run_name="__main__")
