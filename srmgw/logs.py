"""The gateway's log: one line for each record, on standard error."""

import logging
import select
import sys
import time
from functools import lru_cache
from typing import cast

from twisted.logger import ILogObserver, STDLibLogObserver, globalLogBeginner

from srmgw.core import journal, paths


@lru_cache(1)
def _moment(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))


class _OneLine(logging.Formatter):
    """Nothing that a client sends can start a line of its own."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{_moment(int(record.created))} {record.levelname} {paths.speakable(record.message)}"

    def format(self, record: logging.LogRecord) -> str:
        return super().format(record).replace("\n", "\n    ")


class _Batching(logging.Handler):
    """Writes several of the journal's lines at once, but no more than a pipe keeps whole among other workers' lines."""

    def __init__(self) -> None:
        super().__init__()
        self._stream = sys.stderr
        self._held = ""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self.format(record) + "\n"
            if not line.isascii() or len(self._held) + len(line) > select.PIPE_BUF:
                self._write()
            self._held += line
            if not (line.isascii() and getattr(record, journal.MORE_FOLLOW, False)):
                self._write()
        except Exception:
            self.handleError(record)

    def _write(self) -> None:
        text, self._held = self._held, ""
        self._stream.write(text)
        self._stream.flush()


def start_logging(level: str) -> None:
    # No line shows these, and each record would look them up.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    handler = _Batching()
    handler.setFormatter(_OneLine())
    # Libraries stay at warnings, since their debug output holds credentials.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("srmgw").setLevel(level.upper())
    for name in list(sys.modules):
        if name.startswith("srmgw_"):
            logging.getLogger(name).setLevel(level.upper())
    globalLogBeginner.beginLoggingTo([cast("ILogObserver", STDLibLogObserver())], redirectStandardIO=False)
