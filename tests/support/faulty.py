"""The backend `faulty`: posix, with whatever a test makes happen before or after each verb."""

import threading
from collections import defaultdict

from srmgw_posix.backend import PosixBackend

from srmgw.contract import hookimpl

VERBS = ("stat", "stat_many", "list", "mkdir", "delete", "delete_many", "move", "write", "commit", "abort", "copy")


class Faults:
    """A plugin. `before` and `after` map a verb to functions, each of which is called once."""

    def __init__(self, **attributes):
        self.before, self.after = defaultdict(list), defaultdict(list)
        self.answering = threading.Event()
        self.answering.set()
        self.backend = type("Faulty", (PosixBackend,), {verb: self._wrapped(verb) for verb in VERBS} | attributes)

    @hookimpl
    def srmgw_backends(self):
        return {"faulty": self.backend}

    def _wrapped(self, verb):
        def call(backend, *arguments, **keywords):
            self.answering.wait()
            if self.before[verb]:
                self.before[verb].pop(0)()
            result = getattr(PosixBackend, verb)(backend, *arguments, **keywords)
            if self.after[verb]:
                self.after[verb].pop(0)()
            return result

        return call


def raising(error):
    def fail():
        raise error

    return fail
